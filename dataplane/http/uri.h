#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace weir::http {

inline constexpr uint16_t default_port = 80;

struct Authority {
  std::string_view host;  ///< As it was written, with the brackets of an IPv6 address.
  uint16_t port = default_port;

  /// Nothing unless the host is a plain name or address, so that it cannot pass for any other part of a cache key.
  static std::optional<Authority> parse(std::string_view text);

  std::string_view bare_host() const { return host.starts_with('[') ? host.substr(1, host.size() - 2) : host; }
  /// Whether the host is the name in `pattern`, or lies below the domain in "*.domain".
  bool matches(std::string_view pattern) const;
  /// Whether the `text` that it came from is in lower case, and has no port that could be shorter or left out.
  bool is_spelt_plainly(std::string_view text) const;
  bool operator==(const Authority& other) const;
};

/// An "http" URI.
struct Uri {
  std::string_view authority;
  std::string_view path;  ///< With its query. It may be empty, or begin with the query.

  static std::optional<Uri> parse(std::string_view text);
};

/// The path and query that `reference` leads to from `base_path` (RFC 3986 section 5.2), if it stays at `origin`.
std::optional<std::string> resolve_within(const Authority& origin, std::string_view base_path,
                                          std::string_view reference);

}  // namespace weir::http
