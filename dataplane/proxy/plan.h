#pragma once

#include <variant>

#include "dataplane/proxy/fetch.h"
#include "dataplane/proxy/reply.h"

namespace weir::proxy {

/// What a session has already tried for the request in hand, and knows of its connection.
struct History {
  bool connection_is_authenticated : 1 = false;
  bool may_join : 1 = true;
  bool may_use_disk : 1 = true;
  bool may_use_parts : 1 = true;
  bool may_redirect : 1 = true;  ///< To another address of its host than the one that it dialled.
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
struct Heartbeat {};
/// Carry the connection to weird. It is another member's.
struct ToWeird {};
/// Ask again when the resolver has answered, or at this time.
struct AwaitName {
  Time until;
};
/// Ask again when the disk has been read.
struct AwaitDisk {};
/// Pass it to the worker whose shard has its URL.
struct Refer {
  unsigned worker;
};
struct Serve {
  storage::Object* object;
  http::Reuse reuse;
  Scope scope;
  http::ByteRange first;  ///< Of a large object: the first bytes that the answer needs.
  http::ByteRange gap;    ///< From the first of all those that is not stored, to the end of its range.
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
  bool verbatim = false;
};

}  // namespace plan

using Plan = std::variant<plan::Refuse, plan::PassThrough, plan::Connect, plan::Heartbeat, plan::ToWeird,
                          plan::AwaitName, plan::AwaitDisk, plan::Refer, plan::Serve, plan::Join, plan::Forward>;

struct Waiters {
  Names::Waiter& name;
  storage::Waiter& disk;
};

/// Decides what to do with a request. It starts whatever it says to wait for, and otherwise changes nothing.
Plan plan_for(Context& context, const http::Request& request, const Route& route, History history, Waiters waiters);

Destination destination_of(const http::Request& request, const Route& route);
/// What goes under a shared key must come from an address that is known for its host, whatever the client dialled.
Destination destination_for(Context& context, const http::Request& request, const Route& route, bool is_shared);

}  // namespace weir::proxy
