#pragma once

#include "dataplane/proxy/fetches.h"
#include "dataplane/proxy/session.h"

namespace weir::proxy {

/// One worker's HTTP cache: takes clients from any transport, and decides which get a session.
class Proxy final : public Acceptor, Pinned {
 public:
  Proxy(Loop& loop, const Settings& settings, Counters& counters, BufferPool& buffers, ControlLink& control,
        storage::Shard& shard);
  ~Proxy() { abort_all(); }

  Context& context() { return context_; }

  void accept(StreamPtr client, const Route& route) override;
  void destroy(Session& session);
  /// Runs the admission filter over the fetches that this burst finished.
  void end_burst() { fetches_.judge_submitted(); }
  /// Resets every client, and abandons every fetch.
  void abort_all();

 private:
  uint32_t& connections_of(const Address& client);
  std::optional<Problem> objection_to(const Route& route);

  Names names_;
  Fetches fetches_;
  Context context_;
  Pool<Session> pool_;
  List<Session, Session> sessions_;
  uint64_t seed_;
  std::vector<uint32_t> connections_;  ///< By a hash of the client's address. The few that collide share a limit.
};

}  // namespace weir::proxy
