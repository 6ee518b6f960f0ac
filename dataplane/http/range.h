#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace weir::http {

/// The bytes from `begin` up to but not including `end`.
struct ByteRange {
  uint64_t begin = 0;
  uint64_t end = 0;

  uint64_t size() const { return end - begin; }
  bool operator==(const ByteRange&) const = default;
};

/// What a Range field asks of a body of `length` bytes (RFC 9110 section 14.1.2). The range is empty if the request
/// cannot be satisfied. There is none if the field is to be ignored: it is invalid, or asks for several ranges.
std::optional<ByteRange> requested_range(std::string_view field, uint64_t length);

}  // namespace weir::http
