#pragma once

#include "dataplane/proxy/cache_key.h"
#include "dataplane/proxy/exchange.h"
#include "dataplane/proxy/shared_body.h"
#include "dataplane/proxy/stored_response.h"

namespace weir::proxy {

struct AwaitingVerdict;

/// Why and how to fetch.
struct Order {
  Route route;
  Destination destination;
  Scope scope;
  std::optional<http::NotStorable> excluded;
  storage::ObjectRef stored;   ///< What the cache has for the request, and cannot use as it is.
  bool in_background = false;  ///< No client is waiting for it.
};

/// An exchange with an origin, and what the cache makes of it.
///
/// It belongs to the object and not to the client that started it, its leader. Others may read along, and while the
/// response is being stored it goes on with no reader at all. It destroys itself when it is of no more use.
class Fetch final : public Task, public ListHook<AwaitingVerdict> {
 public:
  enum class State : uint8_t {
    pending,
    answered,   ///< `response()`, with `body()`.
    confirmed,  ///< `response()`, with the body of `stored()`.
    foreign,    ///< The connection must become a tunnel, behind `response()` if that is a 101.
    failed,
  };

  Fetch(Context& context, const http::Request& request, Order order, StreamPtr idle);

  State state() const { return state_; }
  Problem problem() const { return problem_; }
  const http::Request& request() const { return request_; }
  const Order& order() const { return order_; }
  storage::Key key() const { return {key_, key_hash_}; }
  Exchange& exchange() { return *exchange_; }
  SharedBody& body() { return body_; }
  storage::Object* stored() const { return order_.stored.get(); }

  /// The head for the leader.
  const http::Response& response() const { return response_; }
  /// 1xx responses that the leader has yet to send on.
  std::vector<http::Response> take_interim() { return std::exchange(interim_, {}); }
  void lose_leader() {
    has_leader_ = false;
    interim_.clear();
  }
  uint16_t origin_status() const { return origin_status_; }
  const std::optional<http::NotStorable>& not_stored() const { return not_stored_; }
  /// The origin has been asked with our validators in place of the client's.
  bool is_validating() const { return validating_; }
  bool authenticates_connection() const { return authenticates_connection_; }

  /// Whether a request for the same key does well to wait for this fetch.
  bool is_worth_joining(const http::Request& other) const;
  /// Whether the response can be given to a request that has waited.
  bool can_answer(const http::Request& other) const;

  /// The resource has changed, so whatever this fetch brings is not to be kept.
  void withdraw() { not_stored_ = not_stored_.value_or(http::NotStorable::invalidated); }
  /// The admission filter's turn, at the end of the burst.
  void judge();

 private:
  void start(StreamPtr idle, bool validate);
  void run() override;
  void await_head();
  void on_head(const http::Head& head);
  void on_not_modified(const http::Head& head);
  void ask_again_plainly();
  void on_head_answered(const http::Head& head);
  std::unique_ptr<http::Head> refresh(const http::Head& update, std::string& text);
  void begin_storing(const http::Head& head);
  void invalidate(const http::Head& head);
  void receive_body();
  void stop_storing(http::NotStorable reason);
  void publish(storage::Object& object);
  void fail(Problem problem);
  void report();
  bool is_wanted();

  http::Exchange moments() const { return {exchange_->requested_at(), context_->loop.wall_time()}; }
  uint32_t server() const;

  Context* context_;
  http::OwnedRequest request_;
  Order order_;
  std::string key_;
  uint64_t key_hash_;
  std::unique_ptr<Exchange> exchange_;
  SharedBody body_;

  State state_ = State::pending;
  Problem problem_ = Problem::bad_response;
  http::Response response_;
  std::vector<http::Response> interim_;
  uint16_t origin_status_ = 0;
  std::optional<http::NotStorable> not_stored_;
  Time abandon_at_ = never;
  bool validating_ = false;
  bool has_leader_;
  bool authenticates_connection_;
  bool admitted_ = false;
  bool reported_ = false;
  bool unattended_ = false;
};

}  // namespace weir::proxy
