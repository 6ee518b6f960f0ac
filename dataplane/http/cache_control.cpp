#include "dataplane/http/cache_control.h"

namespace weir::http {
namespace {

struct Directive {
  explicit Directive(std::string_view member) {
    const size_t equals = member.find('=');
    name = trim(member.substr(0, equals));
    if (equals == std::string_view::npos) return;
    // Space around the sign is not allowed. The directive is still recognised, but its argument is invalid.
    argument = member.substr(name.size() + 1);
    if (argument.size() >= 2 && argument.starts_with('"') && argument.ends_with('"')) {
      argument = argument.substr(1, argument.size() - 2);
    }
  }

  bool is(std::string_view known) const { return equal_ignoring_case(name, known); }

  /// Whether the argument is a list of field names. Anything less counts as the directive without one.
  bool names_fields() const {
    std::string_view list = argument;
    bool any = false;
    for (auto member = next_member(list); !member.empty(); member = next_member(list), any = true) {
      if (!is_token(member)) return false;
    }
    return any;
  }

  std::string_view name;
  std::string_view argument;
};

}  // namespace

CacheControl CacheControl::of(const Head& head) {
  CacheControl control;
  head.for_each_member(Name::cache_control, [&](std::string_view member) {
    const Directive directive(member);
    const auto read = [&](std::string_view name, std::optional<Seconds>& target) {
      if (!target && directive.is(name)) target = parse_seconds(directive.argument).value_or(0s);
    };
    if (equal_ignoring_case(member, "max-stale")) control.max_stale = Seconds(INT32_MAX);
    read("max-age", control.max_age);
    read("s-maxage", control.s_maxage);
    read("max-stale", control.max_stale);
    read("min-fresh", control.min_fresh);
    read("stale-while-revalidate", control.stale_while_revalidate);
    read("stale-if-error", control.stale_if_error);
    control.no_store |= directive.is("no-store");
    control.no_cache |= directive.is("no-cache") && !directive.names_fields();
    control.is_private |= directive.is("private") && !directive.names_fields();
    control.is_public |= directive.is("public");
    control.must_revalidate |= directive.is("must-revalidate");
    control.proxy_revalidate |= directive.is("proxy-revalidate");
    control.must_understand |= directive.is("must-understand");
    control.only_if_cached |= directive.is("only-if-cached");
    control.immutable |= directive.is("immutable");
  });
  // RFC 9111 section 5.4 deprecates Pragma, but whoever still sends it alone means it.
  if (!head.has(Name::cache_control)) control.no_cache = head.has_member(Name::pragma, "no-cache");
  return control;
}

bool is_withheld(const Head& response, std::string_view field_name) {
  bool withheld = false;
  response.for_each_member(Name::cache_control, [&](std::string_view member) {
    const Directive directive(member);
    withheld |= (directive.is("private") || directive.is("no-cache")) && list_contains(directive.argument, field_name);
  });
  return withheld;
}

}  // namespace weir::http
