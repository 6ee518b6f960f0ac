#include "dataplane/proxy/session.h"

#include <fmt/core.h>

#include "dataplane/proxy/fetches.h"
#include "dataplane/proxy/proxy.h"

namespace weir::proxy {
namespace {

using DecoderState = http::BodyDecoder::State;

/// After this, an intercepted client that has said nothing may be waiting for its server to speak first.
constexpr Duration silence = 500ms;
/// How long a request waits for the head of someone else's fetch, and for how many fetches in turn.
constexpr Duration join_patience = 10s;
constexpr int max_joins = 3;
constexpr Duration hoarding_patience = 5s;
/// What one client may have done before the others get their turn.
constexpr int steps_per_turn = 64;

/// A client whose connection fails tries the host's next address, as from IPv6 to IPv4. It cannot while we accept.
bool hides_fallback(Context& context, const http::Request& request, const Route& route, Problem problem) {
  return problem == Problem::unreachable ||
         (problem == Problem::refused && request.authority &&
          context.names.knows_other_than(request.authority->host, route.dialled.address));
}

}  // namespace

Session::Session(Proxy& proxy, Context& context, StreamPtr client, const Route& route)
    : Task(context.loop, Loop::Stage::proxy),
      proxy_(&proxy),
      context_(&context),
      client_(std::move(client)),
      route_(route),
      name_waiter_(*this),
      responder_(context, *this),
      deadline_(never),
      waiting_since_(now()) {
  client_->notify(*this);
  wake();
}

void Session::run() {
  int steps = 0;
  while (client_ && step() == Next::go_on && client_) {
    if (++steps == steps_per_turn) return wake();
  }
  if (!client_) return proxy_->destroy(*this);
  wake_at(deadline_);
}

Session::Next Session::step() {
  if (phase_ == Phase::tunnelling) return tunnel();
  if (client_->failed()) return end(Parting::reset);
  if (phase_ == Phase::reading) return read_request();
  return phase_ == Phase::awaiting_origin ? await_origin() : send();
}

Session::Next Session::read_request() {
  check_idle_origin();
  if (!client_ || phase_ != Phase::reading) return Next::go_on;
  if (client_->input().empty()) return await_request();
  if (client_->room() == 0) {  // It asks for more without reading what it has been sent.
    return wait_for_progress();
  }
  if (!std::exchange(has_begun_head_, true)) waiting_since_ = now();
  early_connector_.reset();

  const auto head = head_reader_.read(http::Kind::request, client_->input(), context_->scratch);
  if (!head && head.error() == http::ParseError::incomplete) {
    deadline_ = waiting_since_ + context_->settings.limits.header_timeout;
    if (client_->input_ended()) return on_unreadable(Problem::bad_request);
    return now() >= deadline_ ? on_unreadable(Problem::slow_request) : Next::wait;
  }
  if (!head)
    return on_unreadable(head.error() == http::ParseError::too_large ? Problem::head_too_large : Problem::bad_request);
  const auto framing = http::request_framing(**head);
  if (!framing) return on_unreadable(Problem::bad_request);

  has_spoken_ = true;
  const http::Request request(**head, *framing);
  if (Fetch* fetch = responder_.fetch()) {
    if (fetch->state() == Fetch::State::pending && now() < deadline_) return Next::wait;
    if (rejoin(request)) return Next::go_on;
  }
  responder_.leave();
  const Plan plan = plan_for(*context_, request, route_, history_, name_waiter_);
  return std::visit([&](const auto& chosen) { return follow(request, chosen); }, plan);
}

Session::Next Session::await_request() {
  if (route_.intercepted && !has_spoken_) return on_silence();
  deadline_ = waiting_since_ + context_->settings.limits.idle_timeout;
  return client_->input_ended() || now() >= deadline_ ? end(Parting::close) : Next::wait;
}

/// Dials the origin to hear whether it speaks first. A client that only connected early, as browsers do, is still
/// served from the cache when it does speak.
Session::Next Session::on_silence() {
  const Time tunnel_at = waiting_since_ + context_->settings.limits.idle_timeout;
  if (client_->input_ended() || now() >= tunnel_at) return on_unreadable(Problem::slow_request);
  deadline_ = idle_origin_ ? tunnel_at : waiting_since_ + silence;
  if (now() < deadline_) return Next::wait;

  idle_destination_ = {.endpoint = route_.dialled};
  if (!early_connector_) early_connector_ = std::make_unique<Connector>(*context_, *this, route_, idle_destination_);
  auto connected = early_connector_->poll();
  if (!connected) return end(Parting::reset);
  deadline_ = early_connector_->deadline();
  if (!*connected) return Next::wait;
  idle_origin_ = std::move(*connected);
  early_connector_.reset();
  return Next::go_on;
}

/// An intercepted client did not ask for us, so what we cannot read goes on to the server that it did ask for.
Session::Next Session::on_unreadable(Problem problem) {
  if (!route_.intercepted) return refuse(problem);
  pass_through();
  return Next::go_on;
}

void Session::check_idle_origin() {
  if (!idle_origin_ || (idle_origin_->input().empty() && !idle_origin_->input_over())) return;
  if (!has_spoken_) return pass_through();
  idle_origin_.reset();
  // The client's login went with that connection, and it will log in again only on a new one of its own.
  if (history_.connection_is_authenticated && client_->input().empty()) end(Parting::close);
}

/// The fetch that this request waited for has its head, or has taken too long. Returns whether it gives the answer.
bool Session::rejoin(const http::Request& request) {
  Fetch& fetch = *responder_.fetch();
  if (!fetch.can_answer(request)) {
    // Another variant is worth another wait. Anything else releases all who waited, each to its own fetch.
    if (fetch.state() == Fetch::State::pending) context_->fetches.note_sharing(fetch.key(), false, now());
    history_.may_join = fetch.state() == Fetch::State::answered && !fetch.not_stored() && joins_ < max_joins;
    responder_.leave();
    return false;
  }
  context_->counters.add(Counter::collapsed);
  responder_.begin_stored(*client_, request, route_, *fetch.body().object(),
                          {.forward = forwarded_because_, .origin_status = fetch.origin_status(), .collapsed = true});
  commit(request, Phase::sending);
  return true;
}

Session::Next Session::follow(const http::Request& request, const plan::Refuse& plan) {
  context_->counters.add(Counter::requests);
  if (plan.problem == Problem::loop) {
    LoopReport report{.client = route_.client.address};
    assign(report.url, url_of(request.authority, request.path, route_));
    context_->control.send(report);
  }
  return refuse(plan.problem, &request);
}

Session::Next Session::follow(const http::Request& /*request*/, const plan::PassThrough& /*plan*/) {
  pass_through();
  return Next::go_on;
}

Session::Next Session::follow(const http::Request& request, const plan::Connect& /*plan*/) {
  std::string greeting =
      fmt::format("HTTP/1.1 200 Connection Established\r\nVia: 1.1 {}\r\nCache-Status: weir; fwd=method\r\n\r\n",
                  view(context_->settings.instance));
  idle_origin_.reset();
  begin_tunnel(
      std::make_unique<Tunnel>(*context_, *this, route_, destination_of(request, route_), std::move(greeting)));
  commit(request, Phase::tunnelling);
  return Next::go_on;
}

Session::Next Session::follow(const http::Request& /*request*/, const plan::AwaitName& plan) {
  deadline_ = plan.until;
  return Next::wait;
}

Session::Next Session::follow(const http::Request& request, const plan::Serve& plan) {
  const storage::ObjectRef object = plan.object;
  CacheStatus status;
  if (joins_ > 0) status = {.forward = forwarded_because_, .collapsed = true};
  context_->counters.add(joins_ > 0 ? Counter::collapsed : Counter::hits);
  if (plan.reuse != http::Reuse::fresh) context_->counters.add(Counter::stale_hits);
  if (plan.scope.dialled) context_->counters.add(Counter::hosts_unverified);
  responder_.begin_stored(*client_, request, route_, *object, status);

  Fetches& fetches = context_->fetches;
  if (plan.reuse == http::Reuse::stale_while_revalidating && request.is_get() && !fetches.any_under(object->key()) &&
      fetches.has_room_for_unattended()) {
    fetches.start(*context_, request,
                  {route_, destination_of(request, route_), plan.scope, std::nullopt, object, true});
  }
  commit(request, Phase::sending);
  return Next::go_on;
}

Session::Next Session::follow(const http::Request& request, const plan::Join& plan) {
  forwarded_because_ = plan.why;
  ++joins_;
  responder_.join(*plan.fetch, false);
  if (plan.fetch->state() != Fetch::State::pending) {
    rejoin(request);
    return Next::go_on;
  }
  deadline_ = now() + join_patience;
  return Next::wait;
}

Session::Next Session::follow(const http::Request& request, const plan::Forward& plan) {
  context_->counters.add(Counter::misses);
  if (plan.scope.dialled && !plan.excluded) context_->counters.add(Counter::hosts_unverified);
  forwarded_because_ = plan.why;
  Order order{route_, destination_of(request, route_), plan.scope, plan.excluded, plan.stored};
  if (order.destination != idle_destination_) idle_origin_.reset();
  responder_.join(context_->fetches.start(*context_, request, std::move(order), std::move(idle_origin_)), true);
  commit(request, Phase::awaiting_origin);
  return Next::go_on;
}

/// Takes the request's head out of the input. `request` is then no longer valid.
void Session::commit(const http::Request& request, Phase phase) {
  context_->counters.add(Counter::requests);
  client_->input().consume(request.head.text().size());
  client_->flush();
  phase_ = phase;
  joins_ = 0;
  history_.may_join = true;
  has_begun_head_ = false;
  note_progress();
}

Session::Next Session::await_origin() {
  Fetch& fetch = *responder_.fetch();
  const http::Request& request = fetch.request();
  const std::string_view via = view(context_->settings.instance);
  if (client_->room() == 0 && fetch.state() == Fetch::State::pending) return wait_for_progress();
  for (const http::Response& interim : fetch.take_interim()) {
    if (!request.head.is_http_1_0()) write_interim(client_->output(), interim, {}, via);  // RFC 9110 section 15.2
    client_->flush();
    fetch.wake();
  }
  if (fetch.state() != Fetch::State::foreign && !upload(fetch)) return refuse(Problem::bad_request, &request);
  deadline_ = never;  // The fetch keeps the time.
  if (fetch.state() == Fetch::State::pending) return Next::wait;

  history_.connection_is_authenticated |= fetch.authenticates_connection();
  note_progress();
  if (cover_error(fetch)) return Next::go_on;
  if (fetch.state() == Fetch::State::failed) {
    if (route_.intercepted && hides_fallback(*context_, request, route_, fetch.problem())) {
      context_->control.send(BypassRequest{BypassRequest::Reason::no_reply_from_destination, route_.dialled.address});
    }
    // Without us, the client would have met this close itself, and it knows best whether to ask again.
    return fetch.exchange().lost_race() ? end(Parting::close) : refuse(fetch.problem(), &request);
  }
  if (fetch.state() == Fetch::State::foreign) {
    if (fetch.origin_status() == 101)
      write_interim(client_->output(), fetch.response(), {forwarded_because_, 101}, via);
    client_->flush();
    begin_tunnel(std::make_unique<Tunnel>(*context_, *this, fetch.exchange().take_stream()));
    responder_.leave();
    return Next::go_on;
  }
  responder_.begin_fetched(*client_, {.forward = forwarded_because_});
  phase_ = Phase::sending;
  return Next::go_on;
}

/// Returns false if the request's body is malformed, or will never be finished.
bool Session::upload(Fetch& fetch) {
  Exchange& exchange = fetch.exchange();
  if (exchange.upload(*client_)) {
    note_progress();
    if (exchange.phase() == Exchange::Phase::failed) fetch.wake();
  }
  if (exchange.upload_state() != DecoderState::reading) return exchange.upload_state() == DecoderState::complete;
  return !client_->input_ended() || !client_->input().empty() || fetch.state() != Fetch::State::pending;
}

/// RFC 5861 section 4.
bool Session::cover_error(Fetch& fetch) {
  const storage::ObjectRef stale = fetch.stored();
  const uint16_t status = fetch.origin_status();
  const bool error = fetch.state() == Fetch::State::failed || status == 500 || (status >= 502 && status <= 504);
  if (!error || !stale || !stale->is_stored() ||
      !http::may_cover_error(StoredResponse::of(*stale).freshness, fetch.request(), context_->loop.wall_time())) {
    return false;
  }
  responder_.leave();  // The fetch, and its request, last until it next runs.
  context_->counters.add(Counter::stale_hits);
  responder_.begin_stored(*client_, fetch.request(), route_, *stale,
                          {.forward = forwarded_because_, .origin_status = status, .detail = "stale-if-error"});
  phase_ = Phase::sending;
  return true;
}

Session::Next Session::send() {
  Fetch* led = responder_.leads() ? responder_.fetch() : nullptr;
  if (led != nullptr && !upload(*led)) return end(Parting::cut);

  const Responder::Progress progress = responder_.pump(*client_);
  if (progress == Responder::Progress::cut) {
    // Where the framing shows the cut, a plain close loses none of the bytes before it.
    return end(responder_.reply().ends_by_closing ? Parting::cut : Parting::close);
  }
  if (progress == Responder::Progress::moved) note_progress();
  // An origin that has answered early may still want the rest of the request.
  const bool uploading = led != nullptr && led->exchange().upload_state() == DecoderState::reading &&
                         led->exchange().is_listening() && !(client_->input_ended() && client_->input().empty());
  if (progress != Responder::Progress::complete || (uploading && !responder_.reply().ends_by_closing)) {
    return wait_for_progress();
  }

  leave_fetch();
  if (responder_.reply().closes) return end(Parting::close);
  phase_ = Phase::reading;
  waiting_since_ = now();
  return Next::go_on;
}

/// While buffers are so short that others cannot receive, a client that reads nothing gets far less time.
Session::Next Session::wait_for_progress() {
  const Time give_up_at = progress_at_ + context_->settings.limits.stall_timeout;
  const bool hoards = now() >= progress_at_ + hoarding_patience && !client_->output().empty() &&
                      !context_->buffers.can_receive(64_KiB, false);
  deadline_ = std::min(give_up_at, now() + hoarding_patience);
  return hoards || now() >= give_up_at ? end(Parting::reset) : Next::wait;
}

void Session::leave_fetch() {
  Fetch* fetch = responder_.fetch();
  if (fetch != nullptr && responder_.leads() && fetch->exchange().is_reusable()) {
    idle_origin_ = fetch->exchange().take_stream();
    idle_origin_->notify(*this);
    idle_destination_ = fetch->order().destination;
  }
  responder_.leave();
}

void Session::pass_through() {
  early_connector_.reset();
  begin_tunnel(idle_origin_
                   ? std::make_unique<Tunnel>(*context_, *this, std::move(idle_origin_))
                   : std::make_unique<Tunnel>(*context_, *this, route_, Destination{.endpoint = route_.dialled}, ""));
}

void Session::begin_tunnel(std::unique_ptr<Tunnel> tunnel) {
  context_->counters.add(Counter::tunnels);
  tunnel_ = std::move(tunnel);
  phase_ = Phase::tunnelling;
}

Session::Next Session::tunnel() {
  const auto pumped = tunnel_->pump(client_);
  if (!pumped) return route_.intercepted ? end(Parting::cut) : refuse(pumped.error());
  deadline_ = tunnel_->deadline();
  return Next::wait;
}

Session::Next Session::refuse(Problem problem, const http::Request* request) {
  const std::string subject =
      request != nullptr ? fmt::format("{} {}", request->head.method(), request->head.target()) : "";
  answer_problem(*context_, *client_, problem, subject, request == nullptr || !request->is_head());
  return end(Parting::close);
}

Session::Next Session::end(Parting parting) {
  part(client_, parting);
  return Next::wait;
}

}  // namespace weir::proxy
