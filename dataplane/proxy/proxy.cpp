#include "dataplane/proxy/proxy.h"

#include <xxhash.h>

#include "common/secret.h"

namespace weir::proxy {

Proxy::Proxy(Loop& loop, const Settings& settings, Counters& counters, BufferPool& buffers, ControlLink& control,
             storage::Shard& shard)
    : names_(loop, control),
      fetches_(settings.cache.filter, counters),
      context_{loop, settings, counters, buffers, control, shard, names_, fetches_},
      pool_(2 * settings.limits.connections + 1024),  // The interface has its own limit, and must never be refused.
      seed_(make_secret<uint64_t>()),
      connections_(size_t{1} << 18U) {}

void Proxy::accept(StreamPtr client, const Route& route) {
  const auto objection = objection_to(route);
  if (objection && !route.intercepted) return answer_problem(context_, *client, *objection, "", true);
  if (pool_.available() == 0) return part(client, Parting::reset);

  Session* session = pool_.create(*this, context_, std::move(client), route);
  sessions_.push_back(*session);
  ++connections_of(route.client.address);
  context_.counters.set(Counter::clients, pool_.used());
  if (objection) {  // It did not ask for us, so it is not refused: this one is carried, and the next are left alone.
    session->pass_through();
    context_.control.send(BypassRequest{BypassRequest::Reason::too_many_connections_from_client, route.client.address});
  }
}

std::optional<Problem> Proxy::objection_to(const Route& route) {
  const Settings& settings = context_.settings;
  if (!route.intercepted) {  // For the others, XDP has seen to these.
    if (!any_contains(view(settings.access.clients), route.client.address)) return Problem::client_denied;
    if (pool_.used() >= settings.limits.connections || context_.buffers.under_pressure()) return Problem::busy;
  }
  if (connections_of(route.client.address) >= settings.limits.connections_per_client)
    return Problem::too_many_connections;
  return std::nullopt;
}

void Proxy::destroy(Session& session) {
  --connections_of(session.route().client.address);
  pool_.destroy(&session);
  context_.counters.set(Counter::clients, pool_.used());
}

void Proxy::abort_all() {
  while (!sessions_.empty()) {
    sessions_.front().abort();
    destroy(sessions_.front());
  }
  fetches_.clear();
}

uint32_t& Proxy::connections_of(const Address& client) {
  return connections_[XXH3_64bits_withSeed(&client, sizeof client, seed_) % connections_.size()];
}

}  // namespace weir::proxy
