#pragma once

#include <xxhash.h>

#include "common/address.h"
#include "dataplane/http/response.h"
#include "dataplane/http/storability.h"
#include "storage/object.h"

namespace weir::proxy {

/// Tells clients apart as well as can be done: those behind one NAT differ only in what they say of themselves.
inline uint64_t identity_of(const Address& client, const http::Head& request) {
  uint64_t hash = XXH3_64bits(&client, sizeof client);
  for (const http::Field& field : request.fields()) {
    if (field.known == http::Name::user_agent || field.known == http::Name::cookie ||
        field.known == http::Name::authorization) {
      hash = XXH3_64bits_withSeed(field.value.begin(), field.value.size(), hash);
    }
  }
  return hash;
}

/// What the proxy keeps with each body.
struct StoredResponse final : storage::Description {
  StoredResponse(const http::Head& head, const http::Freshness& terms, WallTime received_at, uint64_t client)
      : response(http::Response::to_store(head, received_at)), freshness(terms), received(received_at) {
    if (!http::invites_sharing(http::CacheControl::of(head))) cookie_owner = client;
  }

  static const StoredResponse& of(const storage::Object& object) {
    return static_cast<const StoredResponse&>(object.description());
  }

  size_t footprint() const override { return sizeof *this + response.footprint(); }
  std::string_view cookies_for(const Address& client, const http::Head& request) const {
    const bool allowed = response.cookies.empty() || !cookie_owner || cookie_owner == identity_of(client, request);
    return allowed ? std::string_view(response.cookies) : std::string_view();
  }

  http::Response response;
  http::Freshness freshness;
  WallTime received;
  /// Unless the origin invited sharing, its cookies go only to the client that they were set for.
  std::optional<uint64_t> cookie_owner;
};

}  // namespace weir::proxy
