#include "control/commands.h"

#include <nlohmann/json.hpp>

#include "common/text.h"
#include "storage/policy/policy.h"

namespace weir::control {
namespace {

using Json = nlohmann::ordered_json;

template <typename Enum, size_t Count>
std::string_view name_in(const std::array<std::string_view, Count>& names, Enum value) {
  return names.at(static_cast<size_t>(value));
}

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

Json status(const Overview& overview) {
  constexpr std::array<std::string_view, 3> states{"starting", "running", "restarting"};
  const Settings& settings = overview.configuration.settings;
  const NetworkSettings& network = settings.network;
  const DataplaneProcess* process = overview.supervisor.process();
  const CounterValues counters = overview.supervisor.counters();
  const auto counter = [&](Counter id) { return counters.at(static_cast<size_t>(id)); };
  const bool intercepts = network.mode != Mode::none;
  return {{"state", name_in(states, overview.supervisor.state())},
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
            {"hugepages", process != nullptr && process->channel().hugepages}}},
          {"cache",
           {{"memory_bytes", settings.cache.memory},
            {"used_bytes", counter(Counter::cache_bytes)},
            {"objects", counter(Counter::objects)},
            {"objective", name_in(objective_names, settings.cache.objective)},
            {"policy", policy::chosen_policy(view(settings.cache.policy))},
            {"filter", name_in(filter_names, settings.cache.filter)}}},
          {"bypassed", bypasses(overview.steering)}};
}

Json stats(const Overview& overview, bool describe) {
  Json result;
  const CounterValues counters = overview.supervisor.counters();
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

Json answer(const Overview& overview, const Json& request) {
  const Json command = request.is_object() ? request.value("command", Json()) : Json();
  if (command == "status") return status(overview);
  if (command == "stats") return stats(overview, false);
  if (command == "stats-help") return stats(overview, true);
  if (command == "fetches") return fetches(overview);
  return {{"error", R"(expected a line such as {"command": "status"}, with status, stats, stats-help or fetches)"}};
}

}  // namespace

std::string answer_command(const Overview& overview, const std::string& request) {
  return answer(overview, Json::parse(request, nullptr, false)).dump(-1, ' ', false, Json::error_handler_t::replace);
}

}  // namespace weir::control
