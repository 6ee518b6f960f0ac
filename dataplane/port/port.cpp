#include "dataplane/port/port.h"

#include <rte_bus_vdev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <sched.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>

namespace weir {
namespace {

/// Each mbuf fills one page. A NIC in zero-copy mode then never meets a frame that crosses a page boundary, which it
/// could not use without hugepages.
constexpr unsigned page_size = 4_KiB;
/// The driver keeps 2,048 in its fill ring, and up to twice that may be on their way out.
constexpr unsigned mbuf_count = 8191;
constexpr unsigned pool_flags = RTE_MEMPOOL_F_NO_SPREAD | RTE_MEMPOOL_F_NO_IOVA_CONTIG;
constexpr uint16_t ring_size = 2048;

/// The driver does not give out its sockets, but a worker needs them to sleep on.
std::vector<int> xdp_sockets() {
  std::vector<int> found;
  for (int descriptor = 0; descriptor < 1024; ++descriptor) {
    int domain = 0;
    socklen_t size = sizeof domain;
    if (getsockopt(descriptor, SOL_SOCKET, SO_DOMAIN, &domain, &size) == 0 && domain == AF_XDP)
      found.push_back(descriptor);
  }
  return found;
}

}  // namespace

Result<> start_dpdk() {
  // DPDK binds the thread to a core. Which cores it may run on is not DPDK's decision, so that is undone.
  cpu_set_t allowed;
  sched_getaffinity(0, sizeof allowed, &allowed);
  std::vector<std::string> words{"weir-dataplane",
                                 "--no-huge",
                                 "-m",
                                 "32",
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

Port::Port(Counters& counters)
    : counters_(&counters), memory_(Mapping::preferring_hugepages(size_t{mbuf_count + 1} * page_size)) {}

Result<std::unique_ptr<Port>> Port::open(const std::string& interface, const std::string& program_path,
                                         Counters& counters) {
  const std::string name = fmt::format("net_af_xdp{}", rte_eth_dev_count_avail());
  const std::vector<int> sockets_before = xdp_sockets();
  std::unique_ptr<Port> port(new Port(counters));
  auto started = port->create_pool(name);
  if (started) started = port->start(name, fmt::format("iface={},xdp_prog={}", interface, program_path));
  if (!started) return failure("cannot open {} for AF_XDP: {}", interface, started.error());
  for (const int socket : xdp_sockets()) {
    if (std::ranges::count(sockets_before, socket) == 0) port->descriptor_ = socket;
  }
  return port;
}

/// The driver registers the pool with the kernel as one range, so it is laid out here and not by DPDK's allocator.
Result<> Port::create_pool(const std::string& name) {
  rte_mempool_objsz sizes{};
  rte_mempool_calc_obj_size(RTE_CACHE_LINE_SIZE, pool_flags, &sizes);
  const unsigned element_size = page_size - (sizes.total_size - sizes.elt_size);
  pool_ = rte_mempool_create_empty(name.c_str(), mbuf_count, element_size, 256, sizeof(rte_pktmbuf_pool_private),
                                   SOCKET_ID_ANY, pool_flags);
  if (pool_ == nullptr) return failure("no memory for a packet pool: {}", rte_strerror(rte_errno));
  rte_pktmbuf_pool_init(pool_, nullptr);
  const int count =
      rte_mempool_populate_iova(pool_, memory_.as<char>(), RTE_BAD_IOVA, memory_.size(), nullptr, nullptr);
  if (count < 0) return failure("cannot fill a packet pool: {}", rte_strerror(-count));
  rte_mempool_obj_iter(pool_, rte_pktmbuf_init, nullptr);
  return {};
}

Result<> Port::start(const std::string& name, const std::string& arguments) {
  if (rte_vdev_init(name.c_str(), arguments.c_str()) != 0 || rte_eth_dev_get_port_by_name(name.c_str(), &id_) != 0) {
    return failure("DPDK could not create the device. Is its driver installed (librte-net-af-xdp23)?");
  }
  const rte_eth_conf configuration{};
  int error = rte_eth_dev_configure(id_, 1, 1, &configuration);
  if (error == 0) error = rte_eth_rx_queue_setup(id_, 0, ring_size, rte_socket_id(), nullptr, pool_);
  if (error == 0) error = rte_eth_tx_queue_setup(id_, 0, ring_size, rte_socket_id(), nullptr);
  if (error == 0) error = rte_eth_dev_start(id_);
  if (error == 0) return {};
  id_ = UINT16_MAX;  // Closing would free the driver's memory twice, and detach a program that may not be ours.
  return failure("{}", rte_strerror(-error));
}

Port::~Port() {
  if (id_ == UINT16_MAX) return;
  rte_eth_dev_stop(id_);
  rte_eth_dev_close(id_);
}

std::span<const Bytes> Port::receive() {
  if (received_count_ > 0) rte_pktmbuf_free_bulk(received_.data(), received_count_);
  received_count_ = rte_eth_rx_burst(id_, 0, received_.data(), burst_size);
  for (size_t i = 0; i < received_count_; ++i) {
    frames_[i] = {rte_pktmbuf_mtod(received_[i], const uint8_t*), rte_pktmbuf_data_len(received_[i])};
    rte_prefetch0(frames_[i].data());
  }
  counters_->add(Counter::packets_received, received_count_);
  return std::span(frames_).first(received_count_);
}

MutableBytes Port::reserve() {
  if (reserved_ == nullptr) reserved_ = rte_pktmbuf_alloc(pool_);
  if (reserved_ == nullptr) {
    rte_eth_tx_burst(id_, 0, queued_.data(), 0);  // The driver takes back sent mbufs only when asked to send.
    return {};
  }
  return {rte_pktmbuf_mtod(reserved_, uint8_t*), max_frame_size};
}

void Port::commit(size_t size) {
  rte_pktmbuf_append(reserved_, static_cast<uint16_t>(size));
  queued_[queued_count_++] = std::exchange(reserved_, nullptr);
  if (queued_count_ == burst_size) flush();
}

void Port::flush() {
  if (queued_count_ == 0) return;
  const uint16_t sent = rte_eth_tx_burst(id_, 0, queued_.data(), queued_count_);
  const auto unsent = static_cast<unsigned>(queued_count_ - sent);
  if (unsent > 0) rte_pktmbuf_free_bulk(&queued_[sent], unsent);
  counters_->add(Counter::packets_sent, sent);
  counters_->add(Counter::packets_unsent, unsent);
  queued_count_ = 0;
}

}  // namespace weir
