#include "control/commands.h"

#include <nlohmann/json.hpp>

#include "common/text.h"
#include "control/tuning_commands.h"

namespace weir::control {
namespace {

using Json = nlohmann::ordered_json;

Json bypasses(const Steering& steering) {
  Json list = Json::array();
  for (const auto& [address, bypass] : steering.bypasses()) {
    list.push_back(
        {{"address", address.text()},
         {"kind", bypass.reason == BypassRequest::Reason::no_reply_from_destination ? "destination" : "client"},
         {"seconds_left", std::chrono::ceil<Seconds>(bypass.until - now()).count()}});
  }
  return list;
}

Json disks(const Settings& settings, const DataplaneProcess* process) {
  Json list = Json::array();
  for (const DiskSettings& disk : settings.disks) {
    const int error = process != nullptr ? process->shared().disk_errors[list.size()].load() : 0;
    list.push_back({{"path", view(disk.path)},
                    {"size_bytes", disk.size},
                    {"state", error == 0 ? "working" : "retired"},
                    {"error", error == 0 ? Json() : Json(error_text(error))}});
  }
  return list;
}

Json status(const Overview& overview) {
  constexpr std::array<std::string_view, 3> states{"starting", "running", "restarting"};
  const Settings& settings = overview.configuration.settings;
  const NetworkSettings& network = settings.network;
  const DataplaneProcess* process = overview.supervisor.process();
  const CounterValues counters = overview.supervisor.counters();
  const auto counter = [&](Counter id) { return counters.at(static_cast<size_t>(id)); };
  const Tuning& tuning = overview.tuning.tuner().directions().tuning;
  const bool intercepts = network.mode != Mode::none;
  return {
      {"state", name_in(states, overview.supervisor.state())},
      {"version", WEIR_VERSION},
      {"instance", view(settings.instance)},
      {"pid", getpid()},
      {"uptime_seconds", std::chrono::floor<Seconds>(now() - overview.started_at).count()},
      {"mode", name_in(mode_names, network.mode)},
      {"lan", intercepts ? Json(view(network.lan)) : Json()},
      {"wan", network.mode == Mode::bridge ? Json(view(network.wan)) : Json()},
      {"ports", intercepts ? Json(network.ports) : Json::array()},
      {"listen", settings.listen ? Json(settings.listen->text()) : Json()},
      {"dataplane",
       {{"pid", process != nullptr ? Json(process->pid()) : Json()},
        {"restarts", overview.supervisor.restarts()},
        {"hugepages", process != nullptr && process->shared().hugepages},
        {"workers", settings.workers()}}},
      {"cache",
       {{"memory_bytes", settings.cache.memory},
        {"used_bytes", counter(Counter::cache_bytes)},
        {"objects", counter(Counter::objects)},
        {"objective", name_in(objective_names, settings.cache.objective)},
        {"policy", view(tuning.policy)},
        {"filter", name_in(filter_names, tuning.filter)}}},
      {"disks", disks(settings, process)},
      {"store", {{"objects", counter(Counter::disk_objects)}, {"recovering", counter(Counter::disk_recovering) > 0}}},
      {"bypassed", bypasses(overview.steering)}};
}

Json stats(const Overview& overview, bool describe) {
  Json result;
  CounterValues counters = overview.supervisor.counters();
  if (overview.log != nullptr)
    counters[static_cast<size_t>(Counter::log_lines_dropped)] += overview.log->lines_dropped();
  for (size_t i = 0; i < counters.size(); ++i) {
    result[std::string(counter_table[i].name)] = describe ? Json(counter_table[i].help) : Json(counters[i]);
  }
  const VerdictCounts verdicts = overview.steering.verdicts();
  for (size_t i = 0; i < verdicts.size(); ++i) {
    result[fmt::format("xdp_{}", verdict_table[i].name)] = describe ? Json(verdict_table[i].help) : Json(verdicts[i]);
  }
  return result;
}

Json fetches(const Overview& overview) {
  Json list = Json::array();
  for (const FetchReport& fetch : overview.fetches) {
    list.push_back({{"client", fetch.client.text()},
                    {"url", printable(view(fetch.url))},
                    {"status", fetch.status},
                    {"bytes", fetch.bytes},
                    {"connect_ms", in_milliseconds(fetch.times.connect)},
                    {"first_byte_ms", in_milliseconds(fetch.times.first_byte)},
                    {"transfer_ms", in_milliseconds(fetch.times.transfer)},
                    {"rating", fetch.rating},
                    {"outcome", view(fetch.outcome)}});
  }
  return list;
}

Json retune(const Overview& overview, decltype(policy_command) command, const Json& request) try {
  const Result<Json> answer = command(overview.tuning, request);
  return answer ? *answer : Json{{"error", answer.error()}};
} catch (const Json::type_error& error) {
  return {{"error", error.what()}};
}

std::string text_at(const Json& request, const char* name) {
  return request.is_object() && request.contains(name) && request[name].is_string() ? request[name].get<std::string>()
                                                                                    : "";
}

}  // namespace

void answer_command(const Overview& overview, const std::string& request, const ControlServer::Respond& respond) {
  const auto reply = [respond](const Json& answer) {
    respond(answer.dump(-1, ' ', false, Json::error_handler_t::replace));
  };
  const Json parsed = Json::parse(request, nullptr, false);
  const std::string command = text_at(parsed, "command");
  if (command == "status") return reply(status(overview));
  if (command == "stats" || command == "stats-help") return reply(stats(overview, command != "stats"));
  if (command == "fetches") return reply(fetches(overview));
  if (command == "policy" || command == "filter")
    return reply(retune(overview, command == "policy" ? policy_command : filter_command, parsed));
  if (command != "purge") {
    return reply(
        {{"error",
          R"(expected a line such as {"command": "status"}, with status, stats, stats-help, fetches, policy, filter or purge)"}});
  }
  const auto order = purge_order(text_at(parsed, "by"), text_at(parsed, "pattern"));
  if (!order) return reply({{"error", order.error()}});
  overview.purges.start(overview.supervisor.process(), *order, [reply](const Result<uint64_t>& count) {
    reply(count ? Json{{"purged", *count}} : Json{{"error", count.error()}});
  });
}

}  // namespace weir::control
