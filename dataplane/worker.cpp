#include "dataplane/worker.h"

#include <thread>

#include "storage/disk/uring_device.h"

namespace weir {
namespace {

/// A worker that has found nothing to do for this long sleeps until something arrives.
constexpr Duration spin_time = 200us;
/// Far less than the silence after which XDP gives up on it.
constexpr Duration longest_sleep = 20ms;
/// Nothing wakes a worker when a frame comes to a DPDK device.
constexpr Duration longest_nap = 50us;
constexpr Duration time_to_finish_writing = 8s;

}  // namespace

Worker::Worker(Commons& commons, unsigned index, storage::DiskTier::Setup disk)
    : commons_(&commons),
      channel_(&commons.shared.channels()[index]),
      settings_(commons.shared.settings),
      loop_(clock_.now()),
      control_(*channel_, inherited::weird_bell),
      seat_(commons.mesh, index),
      buffers_(settings_.limits.buffer_memory / seat_.workers()),
      shard_(settings_.cache, channel_->counters,
             {seat_.workers(), proxy::StoredResponse::decode, seat_.workers() > 1 ? &commons.mesh.generations : nullptr,
              std::move(disk)}),
      switchboard_(loop_, seat_, buffers_, settings_.limits.connections + 4096),
      proxy_(loop_, settings_, channel_->counters, buffers_, control_, shard_, switchboard_),
      wakers_{{.fd = commons.mesh.member(index).bell, .events = POLLIN}} {
  const auto& cores = settings_.network.cores;
  shares_core_ = !cores.empty() && std::ranges::count(cores, cores[index]) > 1;
}

Result<std::unique_ptr<Worker>> Worker::open(Commons& commons, unsigned index) {
  storage::DiskTier::Setup disk{.volume = commons.disks.volume.get(), .shard = index};
  const storage::UringDevice* device = nullptr;
  if (disk.volume != nullptr) {
    auto opened = storage::UringDevice::open(commons.disks.descriptors());
    if (!opened) return std::unexpected(opened.error());
    device = opened->get();
    disk.device = std::move(*opened);
  }
  std::unique_ptr<Worker> worker(new Worker(commons, index, std::move(disk)));
  if (device != nullptr) worker->wakers_.push_back({.fd = device->descriptor(), .events = POLLIN});
  if (device != nullptr && !device->has_registered_memory() && index == 0) {
    worker->control_.send(
        Notice{"the disks' buffers cannot be locked, which costs a little speed. Raise ulimit -l to 64 MiB a worker"});
  }
  if (const auto opened = worker->open_transports(); !opened) return std::unexpected(opened.error());
  return worker;
}

Result<> Worker::open_transports() {
  proxy::Context& context = proxy_.context();
  const Mode mode = settings_.network.mode;
  if (mode != Mode::none) {
    interception_ =
        std::make_unique<Interception>(loop_, settings_, buffers_, channel_->counters, seat_, commons_->ports);
    interception_->lan().accept_with(proxy_);
    context.dialer_for_intercepted = interception_->wan();
    for (const int descriptor : interception_->descriptors()) wakers_.push_back({.fd = descriptor, .events = POLLIN});
  }

  auto ring = socket::Ring::open();
  if (!ring) return std::unexpected(ring.error());
  ring_ = std::move(*ring);
  wakers_.push_back({.fd = ring_->descriptor(), .events = POLLIN});
  sockets_ = std::make_unique<socket::Transport>(loop_, *ring_, buffers_, channel_->counters, settings_.limits);
  context.dialer_for_listened = sockets_.get();
  if (mode == Mode::router) context.dialer_for_intercepted = sockets_.get();
  for (size_t number = 0; number < door_count; ++number) {
    const auto door = static_cast<Door>(number);
    if (is_weirds(door) || std::ranges::count(settings_.doors, door) > 0)
      listeners_.emplace_back(*sockets_, inherited::first_door + static_cast<int>(door), door, proxy_);
  }
  return {};
}

void Worker::run(const std::atomic<bool>& stop) {
  turn();
  ring_bell(inherited::weird_bell);  // The first heartbeat tells weird that the ports are open.
  for (Time busy_at = loop_.now(); !stop.load(std::memory_order_relaxed);) {
    if (turn()) {
      busy_at = loop_.now();
    } else if (!settings_.network.spin && loop_.now() - busy_at >= spin_time) {
      sleep();
    } else if (shares_core_) {
      std::this_thread::yield();
    }
  }
  reset_connections();
  finish_writing();
}

bool Worker::turn() {
  const Time now = clock_.now();
  loop_.advance(now, clock_.wall(now));

  bool busy = read_messages();
  if (interception_) busy |= interception_->receive();
  busy |= ring_->poll();
  busy |= switchboard_.poll();

  busy |= loop_.run(Loop::Stage::proxy);
  proxy_.end_burst();
  busy |= shard_.poll(now);
  busy |= loop_.run(Loop::Stage::transport);

  if (interception_) busy |= !interception_->flush();
  ring_->submit();
  seat_.flush();
  control_.flush();
  channel_->counters.set(Counter::buffer_bytes, buffers_.used_bytes());
  if (settings_.is_draining) channel_->is_drained = !proxy_.has_clients() && buffers_.is_unused();
  channel_->heartbeat.store(now, std::memory_order_release);
  return busy;
}

bool Worker::read_messages() {
  proxy::Context& context = proxy_.context();
  channel_->settings.consume_all([&](const Settings& settings) { take_up(settings); });
  channel_->own_addresses.consume_all([&](const OwnAddresses& own) { context.own_addresses = own.prefixes; });
  channel_->bypasses.consume_all([&](const AutomaticBypasses& latest) { interception_->bypasses() = latest; });
  channel_->directions.consume_all([&](const Directions& directions) { shard_.direct(directions); });
  channel_->group.consume_all([&](const Group& group) { context.peers.take_up(group); });
  channel_->advice.consume_all([&](const Advice& advice) { context.lifetimes.take(shard_, advice); });
  return channel_->inquiries.consume_all([&](const Inquiry& inquiry) { proxy_.answer(inquiry); }) +
             channel_->answers.consume_all([&](const NameAnswer& answer) { context.names.learn(answer); }) >
         0;
}

/// weird never changes what things were built from, such as the ports and the sizes.
void Worker::take_up(const Settings& settings) {
  if (settings.is_draining && !settings_.is_draining) proxy_.wake_all();
  settings_ = settings;
}

void Worker::sleep() {
  const Duration duration =
      loop_.quiet_until(loop_.now() + (settings_.network.uses_devices() ? longest_nap : longest_sleep)) - loop_.now();
  const timespec timeout{.tv_nsec = duration.count()};
  if (duration > Duration::zero() && seat_.may_sleep() &&
      ppoll(wakers_.data(), wakers_.size(), &timeout, nullptr) > 0 && wakers_.front().revents != 0) {
    silence_bell(wakers_.front().fd);
  }
  seat_.woke();
}

void Worker::reset_connections() {
  proxy_.abort_all();
  if (!interception_) return;
  interception_->stop();
  // Those with a queue stay until the others have sent their resets through it.
  bool is_quiet = false;
  for (const Time limit = clock_.now() + 1s; clock_.now() < limit; std::this_thread::yield()) {
    const bool all_were_quiet = commons_->quiet_workers == seat_.workers();
    const bool sent_for_others = interception_->receive();
    const bool ran = loop_.run(Loop::Stage::transport);
    const bool has_all_left = interception_->flush();
    if (!ran && has_all_left && !std::exchange(is_quiet, true)) ++commons_->quiet_workers;
    if (all_were_quiet && !sent_for_others && has_all_left) break;
  }
}

void Worker::finish_writing() {
  for (const Time limit = clock_.now() + time_to_finish_writing; !shard_.wind_down() && clock_.now() < limit;) {
    if (!shard_.poll(clock_.now())) std::this_thread::sleep_for(100us);
  }
}

}  // namespace weir
