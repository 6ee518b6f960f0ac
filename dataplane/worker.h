#pragma once

#include <poll.h>

#include "dataplane/disks.h"
#include "dataplane/interception.h"
#include "dataplane/loop/clock.h"
#include "dataplane/proxy/proxy.h"
#include "dataplane/socket/listener.h"

namespace weir {

/// What the workers have in common.
struct Commons {
  SharedState& shared;
  Disks disks;
  std::vector<OpenPort> ports;
  crossing::Mesh mesh;
  std::atomic<unsigned> quiet_workers{0};  ///< Those that are stopping, and have sent their last frame.
};

/// One core's whole dataplane. Each turn takes a burst from every source and runs it to completion.
class Worker : Pinned {
 public:
  static Result<std::unique_ptr<Worker>> open(Commons& commons, unsigned index);

  /// Until `stop` is set. Then it resets its connections, so that no client is left waiting, and finishes its writes.
  void run(const std::atomic<bool>& stop);

 private:
  Worker(Commons& commons, unsigned index, storage::DiskTier::Setup disk);
  Result<> open_transports();

  /// Returns whether there was anything to do.
  bool turn();
  bool read_messages();
  void take_up(const Settings& settings);
  void sleep();
  void reset_connections();
  void finish_writing();

  Commons* commons_;
  Channel* channel_;
  Settings settings_;
  Clock clock_;
  Loop loop_;
  ControlLink control_;
  crossing::Seat seat_;
  BufferPool buffers_;
  storage::Shard shard_;
  crossing::Switchboard switchboard_;

  std::unique_ptr<Interception> interception_;
  std::unique_ptr<socket::Ring> ring_;
  std::unique_ptr<socket::Transport> sockets_;
  std::deque<socket::Listener> listeners_;
  proxy::Proxy proxy_;
  bool shares_core_ = false;    ///< With another worker, which spinning would hold up.
  std::vector<pollfd> wakers_;  ///< Our bell first.
};

}  // namespace weir
