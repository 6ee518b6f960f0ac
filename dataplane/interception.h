#pragma once

#include <vector>

#include "dataplane/port/port.h"
#include "dataplane/stack/interface.h"

namespace weir {

/// The XDP and DPDK path: the LAN's port, in bridge mode the WAN's too, and Weir's TCP on each.
class Interception : Pinned {
 public:
  static Result<std::unique_ptr<Interception>> open(Loop& loop, const Settings& settings, BufferPool& buffers,
                                                    Counters& counters);

  stack::Interface& lan() { return *sides_.front().interface; }
  /// Null in router mode.
  stack::Interface* wan() { return sides_.size() > 1 ? sides_.back().interface.get() : nullptr; }

  /// Takes a burst from each port. Returns whether there were any frames.
  bool receive();
  /// Sends what the burst has produced.
  void flush();
  /// Resets every connection.
  void abort_all();

  bool uses_hugepages() const { return sides_.front().port->uses_hugepages(); }
  std::vector<int> descriptors() const;

 private:
  struct Side {
    std::unique_ptr<Port> port;
    Mapping pulse;
    Mapping claims;
    std::unique_ptr<stack::Interface> interface;
  };

  Interception(Loop& loop, const Settings& settings, BufferPool& buffers, Counters& counters);
  Result<> add_side(const std::string& name, const Settings& settings);

  Loop* loop_;
  tcp::Memory memory_;
  std::vector<Side> sides_;
  Time last_beat_{};
};

}  // namespace weir
