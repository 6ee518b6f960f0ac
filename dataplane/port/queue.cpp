#include "dataplane/port/queue.h"

#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>
#include <vector>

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

Queue::Queue(Counters& counters)
    : counters_(&counters), memory_(Mapping::preferring_hugepages(size_t{mbuf_count + 1} * page_size)) {}

Result<> Queue::set_up(uint16_t port, uint16_t number) {
  port_ = port;
  number_ = number;
  // The driver registers the pool with the kernel as one range, so it is laid out here and not by DPDK's allocator.
  const std::string name = fmt::format("frames_{}_{}", port, number);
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

  const std::vector<int> sockets_before = xdp_sockets();
  int error = rte_eth_rx_queue_setup(port, number, ring_size, rte_socket_id(), nullptr, pool_);
  if (error == 0) error = rte_eth_tx_queue_setup(port, number, ring_size, rte_socket_id(), nullptr);
  if (error != 0) return failure("queue {}: {}", number, rte_strerror(-error));
  for (const int socket : xdp_sockets()) {
    if (std::ranges::count(sockets_before, socket) == 0) descriptor_ = socket;
  }
  return {};
}

std::span<const Bytes> Queue::receive() {
  if (received_count_ > 0) rte_pktmbuf_free_bulk(received_.data(), received_count_);
  received_count_ = rte_eth_rx_burst(port_, number_, received_.data(), burst_size);
  for (size_t i = 0; i < received_count_; ++i) {
    frames_[i] = {rte_pktmbuf_mtod(received_[i], const uint8_t*), rte_pktmbuf_data_len(received_[i])};
    rte_prefetch0(frames_[i].data());
  }
  counters_->add(Counter::packets_received, received_count_);
  return std::span(frames_).first(received_count_);
}

MutableBytes Queue::reserve() {
  if (reserved_ == nullptr) reserved_ = rte_pktmbuf_alloc(pool_);
  if (reserved_ == nullptr) {
    rte_eth_tx_burst(port_, number_, queued_.data(), 0);  // The driver takes back sent mbufs only when asked to send.
    return {};
  }
  return {rte_pktmbuf_mtod(reserved_, uint8_t*), max_frame_size};
}

void Queue::commit(size_t size) {
  rte_pktmbuf_append(reserved_, static_cast<uint16_t>(size));
  queued_[queued_count_++] = std::exchange(reserved_, nullptr);
  if (queued_count_ == burst_size) flush();
}

void Queue::flush() {
  if (queued_count_ == 0) return;
  const uint16_t sent = rte_eth_tx_burst(port_, number_, queued_.data(), queued_count_);
  const auto unsent = static_cast<unsigned>(queued_count_ - sent);
  if (unsent > 0) rte_pktmbuf_free_bulk(&queued_[sent], unsent);
  counters_->add(Counter::packets_sent, sent);
  counters_->add(Counter::packets_unsent, unsent);
  queued_count_ = 0;
}

}  // namespace weir
