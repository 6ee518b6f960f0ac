#include "dataplane/http/range.h"

#include "dataplane/http/syntax.h"

namespace weir::http {
namespace {

/// A number too large to hold lies beyond the end of any body.
std::optional<uint64_t> parse_position(std::string_view text) {
  if (text.empty() || !std::ranges::all_of(text, is_digit)) return std::nullopt;
  return parse_number<uint64_t>(text).value_or(UINT64_MAX);
}

}  // namespace

std::optional<ByteRange> requested_range(std::string_view field, uint64_t length) {
  constexpr std::string_view unit = "bytes=";
  if (!equal_ignoring_case(field.substr(0, unit.size()), unit) || length == 0) return std::nullopt;
  field.remove_prefix(unit.size());
  const std::string_view range = next_member(field);
  const size_t dash = range.find('-');
  if (dash == std::string_view::npos || !next_member(field).empty()) return std::nullopt;

  const auto last = range.ends_with('-') && dash > 0 && dash + 1 == range.size()
                        ? UINT64_MAX
                        : parse_position(range.substr(dash + 1));
  if (!last) return std::nullopt;
  if (dash == 0) return ByteRange{length - std::min(*last, length), length};
  const auto first = parse_position(range.substr(0, dash));
  if (!first || *last < *first) return std::nullopt;
  return ByteRange{std::min(*first, length), std::min(*last, length - 1) + 1};
}

}  // namespace weir::http
