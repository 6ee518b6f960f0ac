#include "dataplane/proxy/reply.h"

#include <array>

#include "dataplane/http/forwarding.h"

namespace weir::proxy {
namespace {

using http::Name;

void write_cache_status(ByteQueue& output, const CacheStatus& status) {
  constexpr std::array<std::string_view, 7> outcomes{"hit",           "fwd=bypass",  "fwd=method", "fwd=uri-miss",
                                                     "fwd=vary-miss", "fwd=request", "fwd=stale"};
  output << "Cache-Status: weir; " << outcomes[static_cast<size_t>(status.forward)];
  if (status.origin_status != 0) output << "; fwd-status=" << status.origin_status;
  if (status.ttl)
    output << (*status.ttl < 0s ? "; ttl=-" : "; ttl=") << static_cast<uint64_t>(std::abs(status.ttl->count()));
  if (status.stored) output << "; stored";
  if (status.collapsed) output << "; collapsed";
  if (!status.detail.empty()) output << "; detail=" << status.detail;
  output << "\r\n";
}

void write_via(ByteQueue& output, const http::Response& response, std::string_view via) {
  output << (response.http_1_0 ? "Via: 1.0 " : "Via: 1.1 ") << via << "\r\n";
}

void write_fields(ByteQueue& output, const http::Response& response, http::NameSet names, bool named_are_wanted) {
  http::for_each_line(response.field_lines(), [&](std::string_view name, std::string_view line) {
    if (names.contains(http::recognise(name)) == named_are_wanted) output << line;
  });
}

std::optional<http::ByteRange> range_for(const http::Request& request, const Answer& answer, WallTime now) {
  const auto field = request.head.find(Name::range);
  if (!field || !answer.apply_range || !request.is_get() || answer.response.status != 200 ||
      request.head.count(Name::range) > 1 || !http::range_applies(request.head, answer.response.validators, now)) {
    return std::nullopt;
  }
  return http::requested_range(*field, answer.framing.length);
}

/// Writes the status line and all the fields that describe the body.
Reply write_representation(ByteQueue& output, const http::Request& request, const Answer& answer, WallTime now) {
  const http::Response& response = answer.response;
  if (answer.apply_conditions && response.status / 100 == 2 &&
      http::client_has_current(request.head, response.validators, now)) {
    output << "HTTP/1.1 304 Not Modified\r\n";  // RFC 9110 section 15.4.5
    write_fields(output, response,
                 {Name::age, Name::cache_control, Name::content_location, Name::date, Name::etag, Name::expires,
                  Name::last_modified, Name::set_cookie, Name::vary, Name::via},
                 true);
    return {};
  }

  if (const auto range = range_for(request, answer, now)) {
    if (range->size() == 0) {  // RFC 9110 section 15.5.17
      output << "HTTP/1.1 416 Range Not Satisfiable\r\n";
      write_fields(output, response, {Name::date, Name::etag, Name::last_modified, Name::via}, true);
      output << "Content-Range: bytes *";
    } else {
      output << "HTTP/1.1 206 Partial Content\r\n";
      write_fields(output, response, {Name::content_range, Name::content_md5}, false);
      output << "Content-Range: bytes " << range->begin << "-" << range->end - 1;
    }
    output << "/" << answer.framing.length << "\r\nContent-Length: " << range->size() << "\r\n";
    return {*range};
  }

  output << response.text;
  if (answer.framing.kind == http::Framing::Kind::none || response.status == 204) return {};
  const auto length = answer.framing.known_length();
  if (length) output << "Content-Length: " << *length << "\r\n";
  if (request.is_head()) return {};
  if (length) return {{0, *length}};
  const bool chunked = !request.head.is_http_1_0();
  if (chunked) output << "Transfer-Encoding: chunked\r\n";
  return {.remaining = {0, UINT64_MAX}, .chunked = chunked, .ends_by_closing = !chunked};
}

}  // namespace

Reply write_head(ByteQueue& output, const http::Request& request, const Answer& answer, std::string_view via,
                 WallTime now) {
  Reply reply = write_representation(output, request, answer, now);
  output << answer.cookies;
  if (answer.age) output << "Age: " << static_cast<uint64_t>(answer.age->count()) << "\r\n";
  reply.closes = reply.ends_by_closing || answer.must_close || !request.head.keeps_alive();
  if (reply.closes) {
    output << "Connection: close\r\n";
  } else if (request.head.is_http_1_0()) {
    output << "Connection: keep-alive\r\n";
  }
  write_via(output, answer.response, via);
  write_cache_status(output, answer.status);
  output << "\r\n";
  return reply;
}

void write_interim(ByteQueue& output, const http::Response& response, const CacheStatus& status, std::string_view via) {
  output << response.text;
  write_via(output, response, via);
  if (response.status == 101) write_cache_status(output, status);  // It is the last word in HTTP.
  output << "\r\n";
}

}  // namespace weir::proxy
