#include "dataplane/http/syntax.h"

namespace weir::http {

bool is_token(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, [](char c) {
    return is_letter(c) || is_digit(c) || std::string_view("!#$%&'*+-.^_`|~").contains(c);
  });
}

std::string_view next_member(std::string_view& list) {
  while (!list.empty()) {
    size_t end = 0;
    for (bool quoted = false; end < list.size() && (quoted || list[end] != ','); ++end) {
      if (list[end] == '"') quoted = !quoted;
      if (quoted && list[end] == '\\' && end + 1 < list.size()) ++end;
    }
    const std::string_view member = trim(list.substr(0, end));
    list.remove_prefix(std::min(end + 1, list.size()));
    if (!member.empty()) return member;
  }
  return {};
}

bool list_contains(std::string_view list, std::string_view token) {
  for (auto member = next_member(list); !member.empty(); member = next_member(list)) {
    if (equal_ignoring_case(member, token)) return true;
  }
  return false;
}

std::optional<Seconds> parse_seconds(std::string_view text) {
  constexpr uint64_t largest = uint64_t{1} << 31U;
  if (text.empty() || !std::ranges::all_of(text, is_digit)) return std::nullopt;
  return Seconds(std::min(parse_number<uint64_t>(text).value_or(largest), largest));
}

}  // namespace weir::http
