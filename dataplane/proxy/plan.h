#pragma once

#include <variant>

#include "dataplane/proxy/fetch.h"
#include "dataplane/proxy/reply.h"

namespace weir::proxy {

/// What a session has already tried for the request in hand, and knows of its connection.
struct History {
  bool connection_is_authenticated = false;
  bool may_join = true;
};

/// The ways of dealing with a request.
namespace plan {

struct Refuse {
  Problem problem;
};
/// Hand the connection to the origin as it is, this request included.
struct PassThrough {};
/// Open the tunnel that a CONNECT asks for.
struct Connect {};
/// Ask again when the resolver has answered, or at this time.
struct AwaitName {
  Time until;
};
struct Serve {
  storage::Object* object;
  http::Reuse reuse;
  Scope scope;
};
struct Join {
  Fetch* fetch;
  CacheStatus::Forward why;
};
struct Forward {
  CacheStatus::Forward why;
  Scope scope;
  std::optional<http::NotStorable> excluded;
  storage::Object* stored = nullptr;
};

}  // namespace plan

using Plan = std::variant<plan::Refuse, plan::PassThrough, plan::Connect, plan::AwaitName, plan::Serve, plan::Join,
                          plan::Forward>;

/// Decides what to do with a request. It changes nothing but the resolver's to-do list, and does not allocate.
Plan plan_for(Context& context, const http::Request& request, const Route& route, History history,
              Names::Waiter& waiter);

Destination destination_of(const http::Request& request, const Route& route);

}  // namespace weir::proxy
