#pragma once

#include <poll.h>

#include <csignal>

#include "dataplane/interception.h"
#include "dataplane/loop/clock.h"
#include "dataplane/proxy/proxy.h"
#include "dataplane/socket/listener.h"

namespace weir {

/// One core's whole dataplane. Each turn takes a burst from every source and runs it to completion.
class Worker : Pinned {
 public:
  static Result<std::unique_ptr<Worker>> open(Channel& channel);

  /// Until `stop` is set. Then it resets its connections, so that no client is left waiting.
  void run(const volatile std::sig_atomic_t& stop);

 private:
  explicit Worker(Channel& channel);
  Result<> open_transports();

  /// Returns whether there was anything to do.
  bool turn();
  bool read_messages();
  void sleep();

  Channel* channel_;
  const Settings* settings_;
  Clock clock_;
  Loop loop_;
  ControlLink control_;
  BufferPool buffers_;
  storage::Shard shard_;

  std::unique_ptr<Interception> interception_;
  std::unique_ptr<socket::Ring> ring_;
  std::unique_ptr<socket::Transport> sockets_;
  std::unique_ptr<socket::Listener> listener_;
  proxy::Proxy proxy_;
  std::vector<pollfd> wakers_;
};

}  // namespace weir
