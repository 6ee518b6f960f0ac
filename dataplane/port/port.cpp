#include "dataplane/port/port.h"

#include <rte_bus_vdev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <sched.h>

#include <vector>

namespace weir {

Result<> start_dpdk(size_t queues) {
  // DPDK binds the thread to a core. Which cores it may run on is not DPDK's decision, so that is undone.
  cpu_set_t allowed;
  sched_getaffinity(0, sizeof allowed, &allowed);
  std::vector<std::string> words{"weir-dataplane",
                                 "--no-huge",
                                 "-m",
                                 std::to_string(16 + 2 * queues),
                                 "--no-pci",
                                 "--no-shconf",
                                 "--no-telemetry",
                                 "--iova-mode=va",
                                 "--log-level=*:error",
                                 fmt::format("--lcores=0@{}", sched_getcpu())};
  std::vector<char*> arguments;
  arguments.reserve(words.size());
  for (std::string& word : words) arguments.push_back(word.data());
  if (rte_eal_init(static_cast<int>(arguments.size()), arguments.data()) < 0) {
    return failure("DPDK did not start: {}", rte_strerror(rte_errno));
  }
  sched_setaffinity(0, sizeof allowed, &allowed);
  return {};
}

void join_dpdk() { rte_thread_register(); }

Result<std::unique_ptr<Port>> Port::open(const std::string& interface, const std::string& program_path,
                                         std::span<Counters* const> counters) {
  std::unique_ptr<Port> port(new Port);
  for (Counters* own : counters) port->queues_.emplace_back(*own);
  const auto started =
      port->start(fmt::format("iface={},xdp_prog={},queue_count={}", interface, program_path, counters.size()));
  if (!started) return failure("cannot open {} for AF_XDP: {}", interface, started.error());
  return port;
}

Result<> Port::start(const std::string& arguments) {
  const std::string name = fmt::format("net_af_xdp{}", rte_eth_dev_count_avail());
  uint16_t id = 0;
  if (rte_vdev_init(name.c_str(), arguments.c_str()) != 0 || rte_eth_dev_get_port_by_name(name.c_str(), &id) != 0) {
    return failure("DPDK could not create the device. Is its driver installed (librte-net-af-xdp23)?");
  }
  const rte_eth_conf configuration{};
  const auto count = static_cast<uint16_t>(queues_.size());
  int error = rte_eth_dev_configure(id, count, count, &configuration);
  for (uint16_t number = 0; error == 0 && number < count; ++number) {
    if (auto ready = queues_[number].set_up(id, number); !ready) return ready;
  }
  if (error == 0) error = rte_eth_dev_start(id);
  if (error != 0) return failure("{}", rte_strerror(-error));
  // Only now: closing a port that failed would free the driver's memory twice, and detach a program that may not be
  // ours.
  id_ = id;
  return {};
}

Port::~Port() {
  if (!id_) return;
  rte_eth_dev_stop(*id_);
  rte_eth_dev_close(*id_);
}

}  // namespace weir
