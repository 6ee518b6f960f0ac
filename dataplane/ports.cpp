#include "dataplane/ports.h"

#include "bpf/program.h"
#include "dataplane/stack/steering.h"

namespace weir {
namespace {

Result<OpenPort> open_port(const std::string& name, std::span<Channel> channels) {
  std::vector<Counters*> counters;
  for (Channel& channel : channels) counters.push_back(&channel.counters);
  auto port = Port::open(name, fmt::format("/proc/self/fd/{}", inherited::xdp_program), counters);
  if (!port) return std::unexpected(port.error());
  const auto program = bpf::Program::ours_on(name);
  if (!program) return std::unexpected(program.error());
  auto pulse = program->map_memory("pulse", sizeof(weir_pulse));
  auto claims = program->map_memory("claims", stack::Steering::claims_size);
  if (!pulse || !claims) return std::unexpected(pulse ? claims.error() : pulse.error());
  stack::Steering::choose_hash_key(*pulse->as<weir_pulse>());
  return OpenPort{std::move(*port), std::move(*pulse), std::move(*claims)};
}

}  // namespace

Result<std::vector<OpenPort>> open_ports(SharedState& shared) {
  const NetworkSettings& network = shared.settings.network;
  std::vector<OpenPort> ports;
  if (network.mode == Mode::none) return ports;
  if (const auto started = start_dpdk(network.queues[0] + network.queues[1]); !started)
    return std::unexpected(started.error());
  for (size_t side = 0; side < (network.mode == Mode::bridge ? 2 : 1); ++side) {
    auto opened =
        open_port((side == 0 ? network.lan : network.wan).c_str(), shared.channels().first(network.queues.at(side)));
    if (!opened) return std::unexpected(opened.error());
    ports.push_back(std::move(*opened));
  }
  shared.hugepages = ports.front().port->queues().front().uses_hugepages();
  return ports;
}

}  // namespace weir
