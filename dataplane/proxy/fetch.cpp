#include "dataplane/proxy/fetch.h"

#include <xxhash.h>

#include "dataplane/http/forwarding.h"
#include "dataplane/http/vary.h"
#include "dataplane/proxy/fetches.h"

namespace weir::proxy {
namespace {

using http::Name;
using http::NotStorable;
using Phase = Exchange::Phase;

/// A body that reaches this size is judged by its projected cost, before it displaces anything.
constexpr uint64_t early_verdict_size = 1_MiB;
constexpr Duration abandoned_patience = 3s;
constexpr size_t max_interim_waiting = 8;

/// Whether the reason lies with this one request, and says nothing of what others will get.
bool is_about_request(NotStorable reason, const http::Request& request) {
  return reason == NotStorable::authorized || reason == NotStorable::cookie || reason == NotStorable::odd_request ||
         request.control.no_store;
}

}  // namespace

Fetch::Fetch(Context& context, const http::Request& request, Order order, StreamPtr idle)
    : Task(context.loop, Loop::Stage::proxy),
      context_(&context),
      request_(request),
      order_(std::move(order)),
      key_(CacheKey(request_.authority, request_.path, order_.scope).text()),
      key_hash_(context.shard.key(key_).hash),
      body_(context.buffers, context.shard),
      not_stored_(order_.excluded),
      has_leader_(!order_.in_background),
      authenticates_connection_(http::authenticates_connection(request_.head)) {
  const bool gets = request_.is_get();
  if (!gets) not_stored_ = NotStorable::method;
  start(std::move(idle), gets && stored() != nullptr && StoredResponse::of(*stored()).response.validators.any());
}

void Fetch::start(StreamPtr idle, bool validate) {
  validating_ = validate;
  const http::Rewrite rewrite{.via = view(context_->settings.instance),
                              .validators = validate ? &StoredResponse::of(*stored()).response.validators : nullptr,
                              .whole = order_.in_background};
  exchange_ = std::make_unique<Exchange>(*context_, *this, order_.route, order_.destination, std::move(idle), request_,
                                         http::forwarded_request(request_, rewrite));
  wake();
}

bool Fetch::is_worth_joining(const http::Request& other) const {
  if (not_stored_) return false;
  if (state_ == State::answered) return body_.is_storing() && can_answer(other);
  // The answer to a range, to the client's own conditions or to credentials is unlikely to suit anyone else.
  const bool plain =
      order_.in_background || (!request_.head.has(Name::range) &&
                               (validating_ || !request_.head.has_any({Name::if_none_match, Name::if_modified_since})));
  return state_ == State::pending && plain && !request_.head.has(Name::authorization) && !request_.control.no_store;
}

bool Fetch::can_answer(const http::Request& other) const {
  const storage::Object* object = body_.object();
  return state_ == State::answered && exchange_->phase() != Phase::failed && object != nullptr &&
         not_stored_ != NotStorable::invalidated && http::selects(other.head, object->variant()) &&
         http::reusability(StoredResponse::of(*object).freshness, other, context_->loop.wall_time()) ==
             http::Reuse::fresh;
}

void Fetch::run() {
  const auto progress = [&] { return std::tuple(state_, exchange_->phase(), body_.size(), interim_.size()); };
  const auto before = progress();
  if (state_ == State::pending) await_head();
  Time trim_at = body_.trim(now());
  if (state_ == State::answered && !reported_) {
    receive_body();
    trim_at = body_.trim(now());
  }
  // The leader uploads, and so must hear of room at the origin too.
  if (progress() != before || exchange_->upload_state() == http::BodyDecoder::State::reading) body_.wake_readers();

  // While interim responses wait for the leader, the origin is not being read, and so cannot be late.
  const bool timed = !reported_ && state_ != State::foreign && interim_.size() < max_interim_waiting;
  if (is_wanted()) return wake_at(std::min({trim_at, abandon_at_, timed ? exchange_->deadline() : never}));
  if (!reported_ && state_ == State::answered) {
    not_stored_ = not_stored_.value_or(NotStorable::incomplete);
    report();
  }
  context_->fetches.destroy(*this);
}

bool Fetch::is_wanted() {
  Fetches& fetches = context_->fetches;
  if (std::exchange(unattended_, false)) fetches.count_unattended(false);
  if (body_.has_readers() || state_ != State::pending) abandon_at_ = never;
  if (body_.has_readers() || ListHook<AwaitingVerdict>::is_linked()) return true;
  // If it is a long poll that was given up, the origin should learn that soon.
  if (state_ == State::pending && !order_.in_background)
    abandon_at_ = std::min(abandon_at_, now() + abandoned_patience);
  unattended_ = !not_stored_ && !reported_ && state_ != State::foreign && now() < abandon_at_ &&
                fetches.has_room_for_unattended();
  if (unattended_) fetches.count_unattended(true);
  return unattended_;
}

void Fetch::await_head() {
  while (state_ == State::pending && interim_.size() < max_interim_waiting) {
    const auto head = exchange_->poll_head();
    if (!head) break;
    if (head->status() >= 200 || head->status() == 101) {
      on_head(*head);
    } else if (has_leader_) {
      interim_.push_back(http::Response::to_relay(*head, {}, context_->loop.wall_time()));
    }
  }
  if (state_ != State::pending) return;
  if (exchange_->phase() == Phase::failed) fail(exchange_->problem());
  if (exchange_->phase() != Phase::foreign) return;
  if (validating_) return ask_again_plainly();
  // An intercepted client can be given the origin's own bytes, if they answer its own question.
  const bool rechunking = request_.framing.kind == http::Framing::Kind::chunked &&
                          exchange_->upload_state() != http::BodyDecoder::State::complete;
  if (!order_.route.intercepted || rechunking) return fail(Problem::bad_response);
  state_ = State::foreign;
}

void Fetch::on_head(const http::Head& head) {
  origin_status_ = head.status();
  authenticates_connection_ |= http::authenticates_connection(head);
  if (head.status() == 304 && validating_) return on_not_modified(head);

  response_ = http::Response::to_relay(head, exchange_->framing(), context_->loop.wall_time());
  if (head.status() == 101) {
    if (!request_.asks_to_upgrade() && !order_.route.intercepted) return fail(Problem::bad_response);
    state_ = State::foreign;
    return;
  }
  state_ = State::answered;
  if (!request_.is_safe() && head.status() < 400) invalidate(head);
  if (request_.is_head()) return on_head_answered(head);
  // An error leaves what is stored in place, and is not kept instead of it: it may be needed for stale-if-error.
  if (stored() != nullptr && head.status() >= 500) not_stored_ = not_stored_.value_or(NotStorable::status);
  if (!not_stored_) begin_storing(head);
}

/// RFC 9111 section 4.3.4.
void Fetch::on_not_modified(const http::Head& head) {
  std::string text;
  const auto merged = refresh(head, text);
  if (!merged) return ask_again_plainly();  // It confirms some other version than ours.
  response_ = http::Response::to_relay(*merged, {http::Framing::Kind::length}, context_->loop.wall_time());
  state_ = State::confirmed;
  context_->counters.add(Counter::revalidated);
  report();
}

void Fetch::ask_again_plainly() {
  context_->shard.erase(*stored());
  order_.stored.reset();
  start(exchange_->is_reusable() ? exchange_->take_stream() : nullptr, false);
}

/// RFC 9111 section 4.3.5.
void Fetch::on_head_answered(const http::Head& head) {
  if (stored() == nullptr || head.status() != 200) return;
  const auto length = head.find(Name::content_length);
  std::string text;
  const http::Response& ours = StoredResponse::of(*stored()).response;
  // Unlike a 304, it has not been compared with anything of ours, so a tag that we do not have is a change.
  const bool same = ours.status == 200 && (!head.has(Name::etag) || !ours.validators.etag.empty()) &&
                    (!length || parse_number<uint64_t>(*length) == stored()->size()) && refresh(head, text);
  if (!same) context_->shard.erase(*stored());
}

/// Brings the stored response up to date, and returns its new head, which lies in `text`. Null if `update` is about
/// another version.
std::unique_ptr<http::Head> Fetch::refresh(const http::Head& update, std::string& text) {
  const StoredResponse& old = StoredResponse::of(*stored());
  const Address& client = order_.route.client.address;
  const WallTime received = context_->loop.wall_time();
  if (!http::speaks_of(update, old.response.validators, received)) return nullptr;
  text = http::updated_head(old.response.text + std::string(old.cookies_for(client, request_.head)), update, received);
  auto merged = std::make_unique<http::Head>();
  if (!merged->parse(http::Kind::response, text)) return nullptr;

  const auto freshness = http::storability(request_, *merged, moments());
  if (freshness && http::variant_of(request_.head, *merged) == stored()->variant()) {
    context_->fetches.note_sharing(key(), freshness->age(received) < freshness->lifetime, now());
    context_->shard.describe(
        *stored(), std::make_unique<StoredResponse>(*merged, *freshness, received, identity_of(client, request_.head)));
    context_->shard.touch(*stored());
  } else {
    not_stored_ = freshness ? NotStorable::invalidated : freshness.error();
    if (!is_about_request(*not_stored_, request_)) context_->shard.erase(*stored());
  }
  return merged;
}

void Fetch::begin_storing(const http::Head& head) {
  storage::Shard& shard = context_->shard;
  const WallTime received = context_->loop.wall_time();
  const auto length = exchange_->framing().known_length();
  const auto& endpoint = exchange_->endpoint();

  auto freshness = http::storability(request_, head, moments());
  if (exchange_->framing().ambiguous) freshness = std::unexpected(NotStorable::ambiguous_framing);
  if (freshness && length > shard.largest_object()) freshness = std::unexpected(NotStorable::too_large);
  if (endpoint && any_contains(view(context_->settings.bypass.destinations), endpoint->address)) {
    freshness = std::unexpected(NotStorable::bypassed);
  }

  const bool tells_of_resource = freshness || !is_about_request(freshness.error(), request_);
  if (tells_of_resource && head.status() != 304 && (head.status() != 206 || validating_)) {
    if (stored() != nullptr) shard.erase(*stored());
    context_->fetches.note_sharing(key(), freshness && freshness->age(received) < freshness->lifetime, now());
  }
  if (!freshness && freshness.error() == NotStorable::cookie) context_->fetches.note_sharing(key(), false, now());
  if (!freshness) return stop_storing(freshness.error());

  auto description = std::make_unique<StoredResponse>(head, *freshness, received,
                                                      identity_of(order_.route.client.address, request_.head));
  storage::ObjectRef object =
      shard.create(key(), http::variant_of(request_.head, head), std::move(description), length);
  if (!object) return stop_storing(NotStorable::no_memory);
  body_.store_in(std::move(object));
}

/// RFC 9111 section 4.4. An address that is not verified for the host can invalidate only what came from itself.
void Fetch::invalidate(const http::Head& head) {
  const auto remove = [&](std::string_view path) {
    for (const Scope& scope : {order_.scope, Scope::of_address(order_.route)}) {
      const CacheKey text(request_.authority, path, scope);
      const storage::Key changed = context_->shard.key(text.text());
      context_->counters.add(Counter::invalidated, context_->shard.erase(changed));
      context_->fetches.withdraw(changed);
    }
  };
  remove(request_.path);
  for (const Name name : {Name::location, Name::content_location}) {
    const auto reference = head.find(name);
    if (!reference || !request_.authority) continue;
    const std::string_view base = request_.path.starts_with('/') ? request_.path : "/";
    if (const auto path = http::resolve_within(*request_.authority, base, *reference)) remove(*path);
  }
}

void Fetch::receive_body() {
  exchange_->read_body(body_.inlet(), body_.room());
  if (!body_.absorb()) stop_storing(NotStorable::no_memory);
  if (body_.is_storing() && body_.size() > context_->shard.largest_object()) stop_storing(NotStorable::too_large);
  if (not_stored_ && !body_.is_shared()) body_.stop_storing();

  if (exchange_->phase() == Phase::failed) {
    stop_storing(NotStorable::incomplete);
    context_->counters.add(Counter::fetches_failed);
    report();
  } else if (exchange_->phase() == Phase::complete) {
    if (not_stored_) return report();
    context_->fetches.submit(*this);
  } else {
    if (!not_stored_ && !admitted_ && body_.size() >= early_verdict_size) context_->fetches.submit(*this);
    if (exchange_->has_unread_input() && body_.room() > 0) wake();
  }
}

void Fetch::stop_storing(NotStorable reason) {
  not_stored_ = not_stored_.value_or(reason);
  body_.stop_storing();
}

void Fetch::judge() {
  wake();
  storage::Object* object = body_.object();
  if (!not_stored_ && !admitted_) {
    const uint64_t size = exchange_->framing().known_length().value_or(body_.size());
    const FetchTimes times = policy::projected(exchange_->times(), body_.size(), size);
    const double rating = policy::rating(context_->settings.cache.weights, size, times);
    admitted_ = context_->fetches.filter().admits(key_hash_, rating, context_->shard.has_room(size - body_.size()));
    context_->counters.add(admitted_ ? Counter::filter_admitted : Counter::filter_refused);
    if (admitted_) {
      context_->shard.admit(*object);
    } else {
      not_stored_ = NotStorable::filtered;
    }
  }
  if (exchange_->phase() != Phase::complete || reported_) return;
  report();  // First, so that the policy knows the server when it values the object.
  if (!not_stored_) publish(*object);
}

void Fetch::publish(storage::Object& object) {
  // Of two fetches at once, the one that was answered later has the newer version, whichever ends first.
  const auto is_newer = [&](const storage::Object& other) {
    return other.variant() == object.variant() &&
           StoredResponse::of(other).received > StoredResponse::of(object).received;
  };
  if (context_->shard.find(key(), is_newer) == nullptr)
    context_->shard.publish(object, server(), exchange_->times().total());
}

void Fetch::fail(Problem problem) {
  state_ = State::failed;
  problem_ = problem;
  context_->counters.add(Counter::fetches_failed);
  report();
}

void Fetch::report() {
  reported_ = true;
  FetchReport summary{.client = order_.route.client.address,
                      .status = origin_status_,
                      .bytes = body_.size(),
                      .times = exchange_->times()};
  summary.rating = policy::rating(context_->settings.cache.weights, summary.bytes, summary.times);
  assign(summary.url, url_of(request_.authority, request_.path, order_.route));
  assign(summary.outcome, state_ == State::confirmed ? "revalidated" : "stored");
  if (not_stored_) assign(summary.outcome, name_of(*not_stored_));
  if (state_ == State::failed) assign(summary.outcome, name_of(problem_));
  if (state_ == State::answered) context_->shard.observe(server(), summary.bytes, summary.times);
  context_->control.send(summary);
}

uint32_t Fetch::server() const {
  const Destination& to = order_.destination;
  return static_cast<uint32_t>(
      XXH3_64bits_withSeed(to.host.data(), to.host.size(), XXH3_64bits(&to.endpoint, sizeof to.endpoint)));
}

}  // namespace weir::proxy
