#pragma once

#include <deque>
#include <memory>
#include <optional>

#include "dataplane/port/queue.h"

namespace weir {

/// Starts DPDK's environment on the calling thread. It shares nothing with other processes and touches no device.
Result<> start_dpdk(size_t queues);
/// For each other thread that will use a queue.
void join_dpdk();

/// A network interface, through DPDK's AF_XDP driver.
class Port : Pinned {
 public:
  /// Attaches the XDP program in `program_path` to the interface, which must have none. There is a queue for each of
  /// `counters`.
  static Result<std::unique_ptr<Port>> open(const std::string& interface, const std::string& program_path,
                                            std::span<Counters* const> counters);
  /// Detaches the program.
  ~Port();

  std::deque<Queue>& queues() { return queues_; }

 private:
  Port() = default;
  Result<> start(const std::string& arguments);

  std::deque<Queue> queues_;
  std::optional<uint16_t> id_;
};

}  // namespace weir
