// cluster and place.

#include "control/commands.h"

namespace weir::control {

Json cluster_report(const Overview& overview) {
  Json state = overview.cluster != nullptr ? overview.cluster->report() : Json{{"members", Json::array()}};
  state["parents"] = Json::array();
  for (const Member& parent : overview.configuration().settings.cluster.parents)
    state["parents"].push_back(parent.address.text());
  const CounterValues counters = overview.supervisor.counters();
  for (const CounterInfo& counter : counter_table) {
    if (counter.name.contains("peer") || counter.name.contains("parent"))
      state[std::string(counter.name)] = counters[counter.id];
  }
  return state;
}

void place_command(const Overview& overview, const Json& request, const Reply& reply) {
  if (overview.cluster == nullptr) return reply(failure("this gateway is in no cluster. See cluster.address."));
  Placer& placer = overview.cluster->placer();
  const std::string action = request.value("action", "");
  if (action == "plan" || action == "apply") return placer.plan(request.value("share", 0.1), action == "apply", reply);
  if (action == "undo") placer.undo();
  reply(placer.report());
}

}  // namespace weir::control
