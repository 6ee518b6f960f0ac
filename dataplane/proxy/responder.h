#pragma once

#include "dataplane/proxy/fetch.h"
#include "dataplane/proxy/reply.h"

namespace weir::proxy {

/// Sends one response at a time to a client, from a stored object or from a fetch.
class Responder : Pinned {
 public:
  enum class Progress : uint8_t { waiting, moved, complete, cut };

  Responder(Context& context, Task& task) : context_(&context), reader_(task) {}
  ~Responder() { leave(); }

  /// Reads along with `fetch`, which then wakes our task, and keeps its body from the start until we have sent it.
  void join(Fetch& fetch, bool leads);
  void leave();
  Fetch* fetch() const { return reader_.dropped ? nullptr : fetch_; }
  bool leads() const { return leads_; }

  /// Begins to answer with a stored object, or with the one that the joined fetch is filling.
  void begin_stored(Stream& client, const http::Request& request, const Route& route, storage::Object& object,
                    CacheStatus status);
  /// Begins to answer with what the fetch that we lead has brought.
  void begin_fetched(Stream& client, CacheStatus status);

  /// Sends what it can of the body.
  Progress pump(Stream& client);
  const Reply& reply() const { return reply_; }

 private:
  void begin(Stream& client, const http::Request& request, const Answer& answer);
  void send(Stream& client, Slice slice);
  void set_waiting(bool waiting);

  Context* context_;
  Fetch* fetch_ = nullptr;
  SharedBody::Reader reader_;
  storage::ObjectRef object_;  ///< The body's source, if the fetch is not.
  Reply reply_;
  bool leads_ = false;
  bool waiting_ = false;
  bool saves_transfer_ = false;
};

}  // namespace weir::proxy
