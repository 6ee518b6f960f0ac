#include "dataplane/worker.h"

namespace weir {
namespace {

/// A worker that has found nothing to do for this long sleeps until something arrives.
constexpr Duration spin_time = 200us;
/// Far less than the silence after which XDP gives up on it.
constexpr Duration longest_sleep = 20ms;

}  // namespace

Worker::Worker(Channel& channel)
    : channel_(&channel),
      settings_(&channel.settings),
      loop_(clock_.now()),
      control_(channel, inherited::weird_bell),
      buffers_(settings_->limits.buffer_memory),
      shard_(settings_->cache, channel.counters),
      proxy_(loop_, *settings_, channel.counters, buffers_, control_, shard_),
      wakers_{{.fd = inherited::worker_bell, .events = POLLIN}} {}

Result<std::unique_ptr<Worker>> Worker::open(Channel& channel) {
  std::unique_ptr<Worker> worker(new Worker(channel));
  if (const auto opened = worker->open_transports(); !opened) return std::unexpected(opened.error());
  return worker;
}

Result<> Worker::open_transports() {
  proxy::Context& context = proxy_.context();
  const Mode mode = settings_->network.mode;
  if (mode != Mode::none) {
    auto interception = Interception::open(loop_, *settings_, buffers_, channel_->counters);
    if (!interception) return std::unexpected(interception.error());
    interception_ = std::move(*interception);
    interception_->lan().accept_with(proxy_);
    context.dialer_for_intercepted = interception_->wan();
    channel_->hugepages = interception_->uses_hugepages();
    for (const int descriptor : interception_->descriptors()) wakers_.push_back({.fd = descriptor, .events = POLLIN});
  }
  if (mode == Mode::bridge && !settings_->listen) return {};

  auto ring = socket::Ring::open();
  if (!ring) return std::unexpected(ring.error());
  ring_ = std::move(*ring);
  wakers_.push_back({.fd = ring_->descriptor(), .events = POLLIN});
  sockets_ = std::make_unique<socket::Transport>(loop_, *ring_, buffers_, channel_->counters, settings_->limits);
  context.dialer_for_listened = sockets_.get();
  if (mode == Mode::router) context.dialer_for_intercepted = sockets_.get();
  if (settings_->listen) listener_ = std::make_unique<socket::Listener>(*sockets_, inherited::listener, proxy_);
  return {};
}

void Worker::run(const volatile std::sig_atomic_t& stop) {
  turn();
  ring_bell(inherited::weird_bell);  // The first heartbeat tells weird that the ports are open.
  for (Time busy_at = loop_.now(); stop == 0;) {
    if (turn()) {
      busy_at = loop_.now();
    } else if (!settings_->network.spin && loop_.now() - busy_at >= spin_time) {
      sleep();
    }
  }

  proxy_.abort_all();
  if (!interception_) return;
  interception_->abort_all();
  for (const Time limit = clock_.now() + 1s; loop_.run(Loop::Stage::transport) && clock_.now() < limit;) {
    interception_->flush();
  }
}

bool Worker::turn() {
  const Time now = clock_.now();
  loop_.advance(now, clock_.wall(now));

  bool busy = read_messages();
  if (interception_) busy |= interception_->receive();
  if (ring_) busy |= ring_->poll();

  busy |= loop_.run(Loop::Stage::proxy);
  proxy_.end_burst();
  busy |= loop_.run(Loop::Stage::transport);

  if (interception_) interception_->flush();
  if (ring_) ring_->submit();
  control_.flush();
  channel_->counters.set(Counter::buffer_bytes, buffers_.used_bytes());
  channel_->heartbeat.store(now, std::memory_order_release);
  return busy;
}

bool Worker::read_messages() {
  proxy::Context& context = proxy_.context();
  channel_->own_addresses.consume_all([&](const OwnAddresses& own) { context.own_addresses = own.prefixes; });
  return channel_->answers.consume_all([&](const NameAnswer& answer) { context.names.learn(answer); }) > 0;
}

void Worker::sleep() {
  const Duration duration = loop_.quiet_until(loop_.now() + longest_sleep) - loop_.now();
  if (duration <= Duration::zero()) return;
  const timespec timeout{.tv_nsec = duration.count()};
  if (ppoll(wakers_.data(), wakers_.size(), &timeout, nullptr) > 0 && wakers_.front().revents != 0) {
    silence_bell(inherited::worker_bell);
  }
}

}  // namespace weir
