#pragma once

#include "dataplane/http/range.h"
#include "dataplane/http/request.h"
#include "dataplane/http/response.h"

namespace weir::proxy {

/// Weir's member of Cache-Status (RFC 9211).
struct CacheStatus {
  /// Why the request went to the origin (section 2.2).
  enum class Forward : uint8_t { no, bypass, method, uri_miss, vary_miss, request, stale };

  Forward forward = Forward::no;
  uint16_t origin_status = 0;
  std::optional<Seconds> ttl;
  bool stored = false;
  bool collapsed = false;
  std::string_view detail;
};

/// What to answer a request with.
struct Answer {
  const http::Response& response;
  CacheStatus status;
  std::string_view cookies;
  std::optional<Seconds> age;
  http::Framing framing;         ///< `none` if the response has no body and its own fields say all.
  bool apply_conditions = true;  ///< The origin did not see the client's.
  bool apply_range = false;
  bool must_close = false;
};

/// What is left to send once the head is written.
struct Reply {
  http::ByteRange remaining;  ///< Up to UINT64_MAX for a body of unknown length.
  bool chunked = false;
  bool closes = false;
  bool ends_by_closing = false;
};

/// Writes the head: the response's own, or the 304, 206 or 416 that the request makes of it. It does not allocate.
Reply write_head(ByteQueue& output, const http::Request& request, const Answer& answer, std::string_view via,
                 WallTime now);

/// Writes a 1xx response.
void write_interim(ByteQueue& output, const http::Response& response, const CacheStatus& status, std::string_view via);

}  // namespace weir::proxy
