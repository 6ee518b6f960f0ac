#pragma once

#include "common/address.h"
#include "dataplane/http/response.h"
#include "dataplane/http/storability.h"
#include "storage/object.h"

namespace weir::proxy {

/// What the proxy keeps with each body.
struct StoredResponse final : storage::Description {
  StoredResponse(const http::Head& head, const http::Freshness& terms, WallTime received_at, const Address& client)
      : response(http::Response::to_store(head, received_at)), freshness(terms), received(received_at) {
    if (!http::invites_sharing(http::CacheControl::of(head))) cookie_owner = client;
  }

  static const StoredResponse& of(const storage::Object& object) {
    return static_cast<const StoredResponse&>(object.description());
  }

  size_t footprint() const override { return sizeof *this + response.footprint(); }
  std::string_view cookies_for(const Address& client) const {
    return !cookie_owner || cookie_owner == client ? std::string_view(response.cookies) : std::string_view();
  }

  http::Response response;
  http::Freshness freshness;
  WallTime received;
  /// Unless the origin invited sharing, its cookies go only to the client that they were set for.
  std::optional<Address> cookie_owner;
};

}  // namespace weir::proxy
