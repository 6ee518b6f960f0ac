#include "dataplane/proxy/purge_pattern.h"

#include <re2/re2.h>

#include "dataplane/http/uri.h"
#include "storage/key.h"

namespace weir::proxy {

std::function<bool(std::string_view key)> matcher_for(const PurgeOrder& order) {
  using storage::url_in;
  const std::string pattern(view(order.pattern));
  switch (order.kind) {
    case PurgeOrder::Kind::url: return [pattern](std::string_view key) { return url_in(key) == pattern; };
    case PurgeOrder::Kind::prefix: return [pattern](std::string_view key) { return url_in(key).starts_with(pattern); };
    case PurgeOrder::Kind::host:
      return [pattern](std::string_view key) {
        const auto authority = http::Authority::parse(http::Uri::parse(url_in(key)).value_or(http::Uri()).authority);
        return authority && authority->matches(pattern);
      };
    case PurgeOrder::Kind::regex: break;
  }
  // A URL is bytes, and need not be UTF-8.
  return [expression = std::make_shared<RE2>(pattern, RE2::Latin1)](std::string_view key) {
    return RE2::PartialMatch(url_in(key), *expression);
  };
}

}  // namespace weir::proxy
