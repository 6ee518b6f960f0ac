#pragma once

#include "dataplane/proxy/plan.h"
#include "dataplane/proxy/responder.h"
#include "dataplane/proxy/tunnel.h"

namespace weir::proxy {

class Proxy;

/// One client connection. It reads a request, follows the plan for it, sends the answer, and only then reads the
/// next, so pipelined requests are answered in order.
///
/// A request's head stays in the input until the session commits to an answer. So waiting, for the resolver or for
/// someone else's fetch, takes no memory: the session just reads the request again when it is woken.
class Session final : public Task, public ListHook<Session> {
 public:
  Session(Proxy& proxy, Context& context, StreamPtr client, const Route& route);

  const Route& route() const { return route_; }
  /// Carries the connection without reading it.
  void pass_through();
  void abort() { part(client_, Parting::reset); }

 private:
  enum class Phase : uint8_t { reading, awaiting_origin, sending, tunnelling };
  /// What a step leaves to do.
  enum class Next : uint8_t { go_on, wait };

  void run() override;
  Next step();

  Next read_request();
  Next await_request();
  Next on_silence();
  Next on_unreadable(Problem problem);
  void check_idle_origin();
  bool rejoin(const http::Request& request);

  Next follow(const http::Request& request, const plan::Refuse& plan);
  Next follow(const http::Request& request, const plan::PassThrough& plan);
  Next follow(const http::Request& request, const plan::Connect& plan);
  Next follow(const http::Request& request, const plan::AwaitName& plan);
  Next follow(const http::Request& request, const plan::Serve& plan);
  Next follow(const http::Request& request, const plan::Join& plan);
  Next follow(const http::Request& request, const plan::Forward& plan);
  void commit(const http::Request& request, Phase phase);

  Next await_origin();
  bool upload(Fetch& fetch);
  bool cover_error(Fetch& fetch);
  Next send();
  void leave_fetch();
  Next tunnel();
  void begin_tunnel(std::unique_ptr<Tunnel> tunnel);

  Next refuse(Problem problem, const http::Request* request = nullptr);
  Next end(Parting parting);
  void note_progress() { progress_at_ = now(); }
  Next wait_for_progress();

  Proxy* proxy_;
  Context* context_;
  StreamPtr client_;
  Route route_;
  http::HeadReader head_reader_;
  Names::Waiter name_waiter_;
  Responder responder_;
  std::unique_ptr<Tunnel> tunnel_;

  /// The connection that the last fetch left open. It is never given to another client, whose address the origin
  /// would not see and whose identity it might mistake.
  StreamPtr idle_origin_;
  Destination idle_destination_;
  std::unique_ptr<Connector> early_connector_;  ///< For a client that has yet to speak.

  Time deadline_;
  Time progress_at_{};
  Time waiting_since_;  ///< For the next request, or for the rest of its head.
  Phase phase_ = Phase::reading;
  History history_;
  CacheStatus::Forward forwarded_because_ = CacheStatus::Forward::no;
  uint8_t joins_ = 0;
  bool has_begun_head_ = false;
  bool has_spoken_ = false;
};

}  // namespace weir::proxy
