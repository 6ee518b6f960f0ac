#include "control/daemon.h"

#include <netinet/in.h>
#include <sched.h>
#include <sys/signalfd.h>

#include <csignal>

#include <spdlog/spdlog.h>

#include "common/text.h"
#include "control/commands.h"
#include "control/control_server.h"
#include "control/resolver.h"

namespace weir::control {
namespace {

constexpr size_t fetches_remembered = 100;

Result<Descriptor> listen_on(const Endpoint& endpoint) {
  SocketAddress address = endpoint.to_socket();
  Descriptor socket(::socket(address.storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  const int off = 0;
  setsockopt(socket.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);  // "[::]" takes both families.
  if (!socket || bind(socket.get(), address.get(), address.size) != 0 || listen(socket.get(), SOMAXCONN) != 0) {
    return failure("cannot listen on {}: {}", endpoint.text(), error_text());
  }
  return socket;
}

Descriptor catch_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP, SIGCHLD}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::signal(SIGPIPE, SIG_IGN);  // A log that no one reads any more must not stop the cache.
  return Descriptor(signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK));
}

/// Training and the contest must not take a worker's core from it, if there is any other.
void keep_off(const FixedVector<uint16_t, 64>& cores) {
  cpu_set_t others;
  sched_getaffinity(0, sizeof others, &others);
  for (const uint16_t core : cores) CPU_CLR(core, &others);
  if (CPU_COUNT(&others) > 0) sched_setaffinity(0, sizeof others, &others);
}

/// weird's main thread: everything that is too slow or too clever for the packet path.
class Daemon : Pinned {
 public:
  Daemon(const Configuration& configuration, DataplaneParts parts, AccessLog* log)
      : configuration_(&configuration),
        steering_(configuration),
        supervisor_(configuration.settings, std::move(parts), steering_),
        tuning_(configuration, supervisor_),
        log_(log) {}

  Result<> run(ControlServer& server) {
    const auto address_watch = AddressWatch::open();
    if (!address_watch) return std::unexpected(address_watch.error());
    auto resolver = Resolver::open(configuration_->dns_servers, [this](const NameAnswer& answer) { deliver(answer); });
    if (!resolver) return std::unexpected(resolver.error());
    resolver_ = std::move(*resolver);
    if (auto read = read_addresses(); !read) return read;

    const Overview overview{*configuration_, supervisor_, steering_, fetches_, purges_, tuning_, log_, now()};
    for (Time tick_at = now(); !stopping_;) {
      if (auto supervised = supervisor_.supervise(now()); !supervised) return supervised;
      if (supervisor_.process() == nullptr) purges_.fail_all();
      if (now() >= tick_at) {
        tick_at = now() + Supervisor::tick_interval;
        supervisor_.check_heartbeat();
        steering_.expire(now());
        resolver_->check_timeouts();
        tuning_.tick();
      }

      Poller poller;
      poller.watch(signals_.get(), POLLIN, [this](short) { on_signal(); });
      if (const DataplaneProcess* process = supervisor_.process()) {
        poller.watch(process->bell(), POLLIN, [process](short) { silence_bell(process->bell()); });
      }
      address_watch->watch(poller, [this] {
        if (const auto read = read_addresses(); !read) spdlog::error("{}", read.error());
      });
      resolver_->watch(poller);
      server.watch(poller, [&](const std::string& request, const ControlServer::Respond& respond) {
        read_reports();
        answer_command(overview, request, respond);
      });
      poller.wait(tick_at - now());
      read_reports();
    }
    spdlog::info("stopping");
    if (DataplaneProcess* process = supervisor_.process()) process->stop();
    read_reports();  // For the log's last lines.
    return {};
  }

 private:
  void on_signal() {
    for (signalfd_siginfo signal{}; read(signals_.get(), &signal, sizeof signal) == sizeof signal;) {
      stopping_ |= signal.ssi_signo == SIGTERM || signal.ssi_signo == SIGINT;
      if (signal.ssi_signo != SIGHUP) continue;
      if (log_ != nullptr) log_->reopen();
      spdlog::info("SIGHUP reopens the access log and nothing else: restart weird to apply a changed configuration");
    }
  }

  Result<> read_addresses() {
    auto addresses = interface_addresses();
    if (!addresses) return std::unexpected(addresses.error());
    supervisor_.set_addresses(*addresses);
    steering_.set_addresses(std::move(*addresses));
    return {};
  }

  void read_reports() {
    const DataplaneProcess* process = supervisor_.process();
    if (process == nullptr) return;
    for (Channel& channel : process->channels()) {
      channel.reports.consume_all(
          [this](const Report& report) { std::visit([this](const auto& one) { act_on(one); }, report); });
      channel.purges_done.consume_all([this](const PurgeDone& done) { purges_.on_done(done); });
      channel.fetches.consume_all([this](const FetchReport& fetch) {
        if (fetches_.size() == fetches_remembered) fetches_.pop_front();
        fetches_.push_back(fetch);
      });
      // No more than a ringful, or a fast worker could keep us here.
      for (size_t left = channel.accesses.read_available(); left > 0 && log_ != nullptr; --left)
        channel.accesses.consume_one([this](const AccessRecord& record) { log_->add(record); });
    }
    if (log_ != nullptr) log_->flush();
    for (size_t disk = 0; disk < configuration_->settings.disks.size(); ++disk) {
      const int error = process->shared().disk_errors[disk];
      if (std::exchange(retired_[disk], error != 0) || error == 0) continue;
      spdlog::error("{} is retired: {}. It is not used until the next start, and then starts empty",
                    view(configuration_->settings.disks[disk].path), error_text(error));
    }
  }

  static void act_on(const Notice& notice) { spdlog::warn("{}", view(notice.text)); }
  void act_on(const NameQuery& query) { resolver_->look_up(std::string(view(query.name))); }
  void act_on(const BypassRequest& request) { steering_.bypass(request, now()); }
  void act_on(const LoopReport& loop) {
    if (now() < quiet_about_loops_until_) return;
    quiet_about_loops_until_ = now() + 1s;
    spdlog::warn("forwarding loop: our own request for {} came back from {}. Bypass that address, or mend the route",
                 printable(view(loop.url)), loop.client.text());
  }

  void deliver(const NameAnswer& answer) {
    const DataplaneProcess* process = supervisor_.process();
    if (process == nullptr) return;
    for (Channel& channel : process->channels()) channel.answers.push(answer);  // So that all the workers agree.
    process->wake();
  }

  const Configuration* configuration_;
  Descriptor signals_ = catch_signals();
  Steering steering_;
  Supervisor supervisor_;
  SelfTuning tuning_;
  AccessLog* log_;
  std::unique_ptr<Resolver> resolver_;
  std::deque<FetchReport> fetches_;
  Purges purges_;
  std::array<bool, max_disks> retired_{};
  Time quiet_about_loops_until_{};
  bool stopping_ = false;
};

}  // namespace

Result<> run_daemon(const Configuration& configuration) {
  keep_off(configuration.settings.network.cores);
  const auto server = ControlServer::open(configuration.control_socket);
  if (!server) return failure("{}: {}.", configuration.place_of("control.socket"), server.error());
  auto parts = DataplaneParts::gather();
  if (!parts) return std::unexpected(parts.error());
  if (const auto& address = configuration.settings.listen) {
    auto listener = listen_on(*address);
    if (!listener) return failure("{}: {}.", configuration.place_of("listen.address"), listener.error());
    parts->listener = std::move(*listener);
  }
  Result<std::unique_ptr<AccessLog>> log;
  if (!configuration.access_log.empty()) log = AccessLog::open(configuration.access_log, configuration.log_format);
  if (!log) return failure("{}: {}.", configuration.place_of("log.access"), log.error());
  return Daemon(configuration, std::move(*parts), log->get()).run(**server);
}

}  // namespace weir::control
