// weirctl: asks a running weird, or reads a stopped store.
#include <CLI/CLI.hpp>

#include "common/control_socket.h"
#include "common/settings.h"
#include "storage/disk/store_check.h"
#include "tools/weirctl/render.h"

namespace weir::ctl {
namespace {

enum ExitCode : uint8_t { success = 0, failed = 1, misused = 2, unwell = 3 };

struct Options {
  std::string socket = default_control_socket();
  bool json = false;
  Json request = Json::object();  ///< What weird is sent beside the command.
  std::string store;
};

Result<Json> check_store(const std::string& path) {
  const auto report = storage::check_store(path);
  if (!report) return std::unexpected(report.error());
  return Json{{"path", path},
              {"ok", report->segments_damaged == 0 && report->records_damaged == 0 && !report->is_void},
              {"format", report->format},
              {"size_bytes", report->size},
              {"segment_bytes", report->segment_size},
              {"segments", report->segments},
              {"segments_used", report->segments_used},
              {"segments_unsealed", report->segments_unsealed},
              {"segments_damaged", report->segments_damaged},
              {"objects", report->objects},
              {"blocks", report->blocks},
              {"live_bytes", report->live_bytes},
              {"records_dead", report->records_dead},
              {"records_damaged", report->records_damaged},
              {"void", report->is_void}};
}

Result<Json> answer_to(const std::string& command, const Options& options) {
  if (command == "store") return check_store(options.store);
  Json request = options.request;
  request["command"] = command;
  return ask(options.socket, request, command == "purge");
}

int run(const std::string& command, const Options& options) {
  const auto answer = answer_to(command, options);
  if (!answer) {
    fmt::print(stderr, "weirctl: {}\n", answer.error());
    return failed;
  }
  if (options.json) {
    fmt::print("{}\n", answer->dump(2, ' ', false, Json::error_handler_t::replace));
  } else if (command == "status") {
    print_status(*answer);
  } else if (command == "stats") {
    print_stats(*answer, ask(options.socket, {{"command", "stats-help"}}).value_or(Json::object()));
  } else if (command == "fetches") {
    print_fetches(*answer);
  } else if (command == "policy") {
    print_policy(*answer);
  } else if (command == "filter") {
    print_filter(*answer);
  } else if (command == "store") {
    print_store(*answer);
  } else {
    fmt::print("Purged {} object{}.\n", answer->at("purged").dump(), answer->at("purged") == 1 ? "" : "s");
  }
  const bool is_unwell =
      (command == "status" && answer->at("state") != "running") || (command == "store" && answer->at("ok") != true);
  return is_unwell ? unwell : success;
}

void add_purge(CLI::App& app, Options& options) {
  CLI::App* purge = app.add_subcommand("purge", "Remove objects. Once it returns, no crash can bring them back");
  const auto add = [&](const std::string& name, const std::string& by, const std::string& help) {
    const auto note = [&options, by](const std::string& pattern) {
      options.request = {{"by", by}, {"pattern", pattern}};
    };
    purge->add_option_function<std::string>(name, note, help);
  };
  add("URL,--url", "url", "All the variants of this URL");
  add("--prefix", "prefix", "Every URL that begins with this");
  add("--host", "host", "Every URL on this host, or with \"*.\" on all below a domain");
  add("--regex", "regex", "Every URL in which this RE2 expression finds a match");
  purge->require_option(1);
}

/// Gives `command` its "set", "pin" and "auto", and returns the first two.
std::array<CLI::App*, 2> add_verbs(CLI::App& command, const std::string& what, Options& options) {
  command.require_subcommand(0, 1)->footer(
      "Changes last until weird stops. The configuration has settings for the same.");
  CLI::App* set = command.add_subcommand("set", "Change " + what + " now");
  CLI::App* pin = command.add_subcommand("pin", "The same, and have weird leave " + what + " alone");
  pin->callback([&options] { options.request["pinned"] = true; });
  command.add_subcommand("auto", "Let weird choose " + what)->callback([&options] {
    options.request["pinned"] = false;
  });
  return {set, pin};
}

void add_policy(CLI::App& app, Options& options) {
  CLI::App& policy = *app.add_subcommand("policy", "The replacement policy, the contest for it, and the classifiers");
  for (CLI::App* verb : add_verbs(policy, "the policy", options)) {
    const auto note = [&options](const std::string& name) { options.request["name"] = name; };
    verb->add_option_function<std::string>("NAME", note, "Such as lru or gdsf. What is stored stays")
        ->required(verb->get_name() == "set");
  }
}

void add_filter(CLI::App& app, Options& options) {
  CLI::App& filter = *app.add_subcommand("filter", "The admission filter, its weights, and the trials of others");
  for (CLI::App* verb : add_verbs(filter, "the weights", options)) {
    verb->require_option(verb->get_name() == "set" ? 1 : 0, 0);
    verb->add_option_function<std::string>(
        "MODE", [&options](const std::string& mode) { options.request["mode"] = mode; }, "off, fixed or adaptive");
    for (const FilterWeightName& weight : filter_weight_names) {
      const std::string name(weight.name);
      std::string flag = "--" + name;
      std::ranges::replace(flag, '_', '-');
      verb->add_option_function<double>(
          flag,
          [&options, name, flag](double value) {
            if (!std::isfinite(value)) throw CLI::ValidationError(flag, "expected a number");
            options.request["weights"][name] = value;
          },
          name == "size" ? "Its weight, per byte" : "Its weight, per millisecond");
    }
  }
}

}  // namespace
}  // namespace weir::ctl

int main(int argc, char** argv) try {
  CLI::App app("Manages Weir.", "weirctl");
  weir::ctl::Options options;
  app.add_option("-s,--socket", options.socket, "weird's control socket")
      ->type_name("PATH")
      ->envname("WEIR_SOCKET")
      ->capture_default_str();
  app.add_flag("--json", options.json, "Print JSON");
  app.set_version_flag("--version", "Weir " WEIR_VERSION);
  app.footer("Exit status: 0 done, 1 failed, 2 misused, 3 the dataplane is not running or the store is damaged.");
  app.fallthrough()->require_subcommand(1);
  app.add_subcommand("status", "Whether Weir is running, and how it is set up");
  app.add_subcommand("stats", "Every counter, since weird started");
  app.add_subcommand("fetches", "The latest fetches, each with its three times, its rating and what became of it");
  weir::ctl::add_policy(app, options);
  weir::ctl::add_filter(app, options);
  weir::ctl::add_purge(app, options);
  app.add_subcommand("store", "Work on a store that is not in use")
      ->require_subcommand(1)
      ->add_subcommand("check", "Read all of it, verify every checksum, and report")
      ->add_option("PATH", options.store, "The file or block device")
      ->required();
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? weir::ctl::success : weir::ctl::misused;
  }
  return weir::ctl::run(app.get_subcommands().front()->get_name(), options);
} catch (const std::exception& error) {
  std::fprintf(stderr, "weirctl: %s\n", error.what());
  return weir::ctl::failed;
}
