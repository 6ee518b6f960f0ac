#include "dataplane/interception.h"

#include "bpf/program.h"
#include "common/channel.h"

namespace weir {
namespace {

constexpr Duration beat_interval = 1ms;
/// Enough to empty a receive ring, and few enough that a flood cannot keep us catching up for ever.
constexpr int max_late_bursts = 64;

}  // namespace

Interception::Interception(Loop& loop, const Settings& settings, BufferPool& buffers, Counters& counters)
    : loop_(&loop), memory_(buffers, counters, settings.limits.connections) {}

Result<std::unique_ptr<Interception>> Interception::open(Loop& loop, const Settings& settings, BufferPool& buffers,
                                                         Counters& counters) {
  std::unique_ptr<Interception> self(new Interception(loop, settings, buffers, counters));
  const bool bridge = settings.network.mode == Mode::bridge;
  Result<> opened = start_dpdk();
  if (opened) opened = self->add_side(settings.network.lan.c_str(), settings);
  if (opened && bridge) opened = self->add_side(settings.network.wan.c_str(), settings);
  if (!opened) return std::unexpected(opened.error());
  if (bridge) {
    self->sides_[0].interface->forward_to(*self->sides_[1].port);
    self->sides_[1].interface->forward_to(*self->sides_[0].port);
  }
  return self;
}

Result<> Interception::add_side(const std::string& name, const Settings& settings) {
  auto port = Port::open(name, fmt::format("/proc/self/fd/{}", inherited::xdp_program), memory_.counters);
  if (!port) return std::unexpected(port.error());
  const auto program = bpf::Program::ours_on(name);
  if (!program) return std::unexpected(program.error());
  auto pulse = program->map_memory("pulse", sizeof(weir_pulse));
  auto claims = program->map_memory("claims", stack::Steering::claims_size);
  if (!pulse || !claims) return std::unexpected(pulse ? claims.error() : pulse.error());

  const stack::Steering steering(*pulse->as<weir_pulse>(), claims->as<weir_claim_bucket>());
  auto interface = std::make_unique<stack::Interface>(*loop_, memory_, settings, **port, steering);
  sides_.push_back({std::move(*port), std::move(*pulse), std::move(*claims), std::move(interface)});
  return {};
}

bool Interception::receive() {
  // If we were stopped, XDP has been passing SYNs. One that it queued for us before that has been sent again since,
  // and answered by the origin. So the backlog is cleared before the heartbeat resumes.
  const bool late = loop_->now() - last_beat_ > Duration(WEIR_LATE_NS);
  bool any = false;
  for (Side& side : sides_) {
    for (int burst = 0; burst < (late ? max_late_bursts : 1); ++burst) {
      const auto frames = side.port->receive();
      if (frames.empty()) break;
      any = true;
      for (const Bytes frame : frames) side.interface->receive(frame, late);
    }
  }
  if (loop_->now() - last_beat_ >= beat_interval) {
    last_beat_ = loop_->now();
    for (Side& side : sides_) side.interface->beat();
  }
  return any;
}

void Interception::flush() {
  size_t flows = 0;
  for (Side& side : sides_) {
    side.port->flush();
    flows += side.interface->flow_count();
  }
  memory_.counters.set(Counter::flows, flows);
}

void Interception::abort_all() {
  for (Side& side : sides_) side.interface->abort_all();
}

std::vector<int> Interception::descriptors() const {
  std::vector<int> descriptors;
  descriptors.reserve(sides_.size());
  for (const Side& side : sides_) descriptors.push_back(side.port->descriptor());
  return descriptors;
}

}  // namespace weir
