#pragma once

#include <vector>

#include "dataplane/proxy/context.h"
#include "dataplane/proxy/stored_response.h"

namespace weir::proxy {

/// A worker's part in prefetching: it tells weird which objects are worth it, and counts what came of that.
/// It neither allocates nor waits.
class Scout {
 public:
  /// A client is being served `object`, which is shared under its host's name.
  static void on_hit(Context& context, const http::Request& request, const storage::Object& object) {
    if (!StoredResponse::of(object).use.is_reported) consider(context, request, object);
  }
  /// A client's fetch has brought all that it will of `object`.
  static void on_part(Context& context, const http::Request& request, const storage::Object& object);

  void on_prefetched(Context& context, const storage::Object* object, uint64_t bytes);
  void on_sent(Context& context, const storage::Object& object, uint64_t bytes) {
    if (!StoredResponse::of(object).use.is_settled) settle(context, object, bytes);
  }

 private:
  /// Prefetched bytes that no client has had. They are kept here, since the object may go to disk before one does.
  struct Credit {
    uint64_t identity = 0;
    uint64_t bytes = 0;
  };

  static void consider(Context& context, const http::Request& request, const storage::Object& object);
  void settle(Context& context, const storage::Object& object, uint64_t bytes);

  std::vector<Credit> credits_{65536};
};

}  // namespace weir::proxy
