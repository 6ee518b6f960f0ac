#pragma once

#include <array>
#include <string>

#include "common/counters.h"
#include "common/error.h"
#include "common/mapping.h"
#include "common/pinned.h"
#include "dataplane/port/wire.h"

struct rte_mbuf;
struct rte_mempool;

namespace weir {

/// One receive and one transmit queue of a port, with their packet memory. Only one worker uses it.
class Queue final : public Wire, Pinned {
 public:
  static constexpr size_t burst_size = 64;

  /// `counters` are that worker's.
  explicit Queue(Counters& counters);

  /// The next burst of frames, valid until the next call.
  std::span<const Bytes> receive();

  MutableBytes reserve() override;
  void commit(size_t size) override;
  void flush();

  bool uses_hugepages() const { return memory_.hugepages(); }
  /// Readable while frames are waiting.
  int descriptor() const { return descriptor_; }

 private:
  friend class Port;
  Result<> set_up(uint16_t port, uint16_t number);

  Counters* counters_;
  Mapping memory_;
  rte_mempool* pool_ = nullptr;
  uint16_t port_ = 0;
  uint16_t number_ = 0;
  int descriptor_ = -1;

  std::array<rte_mbuf*, burst_size> received_{};
  std::array<Bytes, burst_size> frames_;
  uint16_t received_count_ = 0;
  std::array<rte_mbuf*, burst_size> queued_{};
  uint16_t queued_count_ = 0;
  rte_mbuf* reserved_ = nullptr;
};

}  // namespace weir
