// weirctl: asks a running weird.
#include <CLI/CLI.hpp>

#include "common/control_socket.h"
#include "tools/weirctl/render.h"

namespace weir::ctl {
namespace {

enum ExitCode : uint8_t { success = 0, failed = 1, misused = 2, not_running = 3 };

int run(const std::string& socket, const std::string& command, bool json) {
  const auto answer = ask(socket, {{"command", command}});
  if (!answer) {
    fmt::print(stderr, "weirctl: {}\n", answer.error());
    return failed;
  }
  if (json) {
    fmt::print("{}\n", answer->dump(2));
  } else if (command == "status") {
    print_status(*answer);
  } else if (command == "stats") {
    print_stats(*answer, ask(socket, {{"command", "stats-help"}}).value_or(Json::object()));
  } else {
    print_fetches(*answer);
  }
  return command == "status" && answer->at("state") != "running" ? not_running : success;
}

}  // namespace
}  // namespace weir::ctl

int main(int argc, char** argv) try {
  CLI::App app("Asks a running Weir.", "weirctl");
  std::string socket = weir::default_control_socket();
  bool json = false;
  app.add_option("-s,--socket", socket, "weird's control socket")
      ->type_name("PATH")
      ->envname("WEIR_SOCKET")
      ->capture_default_str();
  app.add_flag("--json", json, "Print JSON");
  app.set_version_flag("--version", "Weir " WEIR_VERSION);
  app.footer("Exit status: 0 done, 1 failed, 2 misused, 3 weird answers but its dataplane is not running.");
  app.fallthrough()->require_subcommand(1);
  app.add_subcommand("status", "Whether Weir is running, and how it is set up");
  app.add_subcommand("stats", "Every counter, since weird started");
  app.add_subcommand("fetches", "The latest fetches, each with its three times, its rating and what became of it");
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? weir::ctl::success : weir::ctl::misused;
  }
  return weir::ctl::run(socket, app.get_subcommands().front()->get_name(), json);
} catch (const std::exception& error) {
  std::fprintf(stderr, "weirctl: %s\n", error.what());
  return weir::ctl::failed;
}
