#pragma once

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "common/counters.h"
#include "common/error.h"
#include "common/mapping.h"
#include "common/pinned.h"
#include "dataplane/port/wire.h"

struct rte_mbuf;
struct rte_mempool;

namespace weir {

/// Starts DPDK's environment on the calling thread. It shares nothing with other processes and touches no device.
Result<> start_dpdk();

/// A network interface, through DPDK's AF_XDP driver.
class Port final : public Wire, Pinned {
 public:
  static constexpr size_t burst_size = 64;

  /// Attaches the XDP program in `program_path` to the interface, which must have none.
  static Result<std::unique_ptr<Port>> open(const std::string& interface, const std::string& program_path,
                                            Counters& counters);
  /// Detaches the program.
  ~Port();

  /// The next burst of frames, valid until the next call.
  std::span<const Bytes> receive();

  MutableBytes reserve() override;
  void commit(size_t size) override;
  void flush();

  bool uses_hugepages() const { return memory_.hugepages(); }
  /// Readable while frames are waiting.
  int descriptor() const { return descriptor_; }

 private:
  explicit Port(Counters& counters);
  Result<> create_pool(const std::string& name);
  Result<> start(const std::string& name, const std::string& arguments);

  Counters* counters_;
  Mapping memory_;
  rte_mempool* pool_ = nullptr;
  uint16_t id_ = UINT16_MAX;
  int descriptor_ = -1;

  std::array<rte_mbuf*, burst_size> received_{};
  std::array<Bytes, burst_size> frames_;
  uint16_t received_count_ = 0;
  std::array<rte_mbuf*, burst_size> queued_{};
  uint16_t queued_count_ = 0;
  rte_mbuf* reserved_ = nullptr;
};

}  // namespace weir
