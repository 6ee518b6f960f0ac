#include "dataplane/proxy/plan.h"

#include "dataplane/http/forwarding.h"
#include "dataplane/http/vary.h"
#include "dataplane/proxy/fetches.h"

namespace weir::proxy {
namespace {

using Form = http::Request::Form;
using Why = CacheStatus::Forward;
using http::Name;
using http::NotStorable;

bool matches_pattern(std::string_view host, std::string_view pattern) {
  if (host.ends_with('.')) host.remove_suffix(1);
  if (!pattern.starts_with('*')) return equal_ignoring_case(host, pattern);
  pattern.remove_prefix(1);
  return host.size() > pattern.size() && equal_ignoring_case(host.substr(host.size() - pattern.size()), pattern);
}

/// Addresses are normally bypassed in XDP, and never get here. A proxy client's do.
bool is_bypassed(const BypassSettings& bypass, const http::Request& request, const Route& route) {
  const auto matches = [&](const HostName& pattern) {
    return request.authority && matches_pattern(request.authority->host, view(pattern));
  };
  return std::ranges::any_of(bypass.hosts, matches) ||
         (!route.intercepted && any_contains(view(bypass.clients), route.client.address));
}

/// The plan for a request that is not a plain one for a resource.
std::optional<Plan> screen(const Settings& settings, const http::Request& request, const Route& route) {
  if (http::has_passed(request.head, view(settings.instance))) return plan::Refuse{Problem::loop};
  // An intercepted client that uses another form is talking to a proxy of its own.
  if (route.intercepted) return request.form == Form::origin ? std::nullopt : std::optional<Plan>(plan::PassThrough{});

  if (request.form != Form::absolute && request.form != Form::authority)
    return plan::Refuse{Problem::not_a_proxy_request};
  if (!request.authority) return plan::Refuse{Problem::bad_request};
  if (request.form == Form::absolute) return std::nullopt;
  if (std::ranges::count(settings.access.connect_ports, request.authority->port) == 0)
    return plan::Refuse{Problem::port_denied};
  return plan::Connect{};
}

/// Anyone can connect to a server of their own and name another site in Host (CVE-2009-0801).
Names::Verdict verify_host(Names& names, const http::Request& request, const Route& route, Names::Waiter& waiter) {
  if (!route.intercepted) return {.verified = true};  // We resolve the name ourselves.
  const auto& authority = request.authority;
  if (!authority || authority->port != route.dialled.port || Scope::of_address(route).vlans != 0) return {};
  const std::string_view host = authority->bare_host();
  if (is_digit(host.back()) || host.contains(':')) {
    if (const auto literal = Address::parse(host)) return {.verified = *literal == route.dialled.address};
  }
  return names.verify(host, route.dialled.address, waiter);
}

/// RFC 9111 section 4.
Plan look_up(Context& context, const http::Request& request, const Scope& scope, History history) {
  const CacheKey text(request.authority, request.path, scope);
  const storage::Key key = context.shard.key(text.text());
  Why why = Why::uri_miss;
  storage::Object* object = context.shard.find(key, [&](const storage::Object& candidate) {
    why = Why::vary_miss;
    return http::selects(request.head, candidate.variant());
  });
  if (object != nullptr) {
    const http::Reuse reuse =
        http::reusability(StoredResponse::of(*object).freshness, request, context.loop.wall_time());
    if (reuse != http::Reuse::stale && reuse != http::Reuse::refused_by_request)
      return plan::Serve{object, reuse, scope};
    why = reuse == http::Reuse::stale ? Why::stale : Why::request;
  }
  if (request.control.only_if_cached) return plan::Refuse{Problem::not_cached};

  const bool can_share = request.is_get() && !request.head.has_any({Name::range, Name::authorization}) &&
                         !request.control.no_cache && request.control.max_age != 0s;
  if (history.may_join && can_share) {
    if (Fetch* fetch = context.fetches.find_to_join(key, request, context.loop.now())) return plan::Join{fetch, why};
  }
  return plan::Forward{why, scope, std::nullopt, object};
}

}  // namespace

Plan plan_for(Context& context, const http::Request& request, const Route& route, History history,
              Names::Waiter& waiter) {
  if (const auto special = screen(context.settings, request, route)) return *special;

  auto excluded = http::excluded(request);
  if (history.connection_is_authenticated) excluded = excluded.value_or(NotStorable::connection_auth);
  if (is_bypassed(context.settings.bypass, request, route)) {
    if (route.intercepted) return plan::PassThrough{};
    excluded = NotStorable::bypassed;
  }

  Scope scope = Scope::of_address(route);
  if (!excluded || !request.is_safe()) {  // Otherwise the cache is neither read nor changed.
    const Names::Verdict verdict = verify_host(context.names, request, route, waiter);
    if (verdict.pending_until != never) return plan::AwaitName{verdict.pending_until};
    if (verdict.verified) scope = {};
  }
  if (!excluded) return look_up(context, request, scope, history);
  if (request.control.only_if_cached && request.is_safe()) return plan::Refuse{Problem::not_cached};
  return plan::Forward{excluded == NotStorable::method ? Why::method : Why::bypass, scope, excluded};
}

Destination destination_of(const http::Request& request, const Route& route) {
  if (route.intercepted || !request.authority) return {.endpoint = route.dialled};
  const std::string_view host = request.authority->bare_host();
  if (const auto literal = Address::parse(host)) return {.endpoint = {*literal, request.authority->port}};
  return {std::string(host), {.port = request.authority->port}};
}

}  // namespace weir::proxy
