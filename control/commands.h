#pragma once

#include <set>

#include "control/access_log.h"
#include "control/activity.h"
#include "control/cluster/cluster.h"
#include "control/control_server.h"
#include "control/freshness/freshness.h"
#include "control/inquiries.h"
#include "control/json.h"
#include "control/running_configuration.h"
#include "control/self_tuning.h"

namespace weir::control {

/// What the commands and the dashboard work with.
struct Overview {
  const Configuration& configuration() const { return running.get(); }

  RunningConfiguration& running;
  const Supervisor& supervisor;
  const Steering& steering;
  const Activity& activity;
  Inquiries& inquiries;
  SelfTuning& tuning;
  Freshness& freshness;
  Cluster* cluster;  ///< Null if there is none.
  AccessLog& log;
  const std::set<std::string>& steering_loops;  ///< Services' hosts for which our resolver gives our own address.
  std::function<Result<>()> reload;
  Time started_at;
};

/// Answers a request such as {"command": "status"}. A failure is {"error": "..."}.
void answer_command(const Overview& overview, const std::string& request, const ControlServer::Respond& respond);

using Reply = std::function<void(const Result<Json>&)>;

// reports.cpp: these change nothing.
CounterValues counters_of(const Overview& overview);
Json status_report(const Overview& overview);
Json stats_report(const Overview& overview, bool describe);
Json fetch_report(const Configuration& configuration, const FetchReport& fetch);
Json fetches_report(const Overview& overview);
Json bypass_report(const Overview& overview);
/// With the `rows` busiest services, hosts and clients.
Json activity_report(const Overview& overview, size_t rows);
Json history_report(const Activity::History& history);

// cluster/cluster_commands.cpp
Json cluster_report(const Overview& overview);
void place_command(const Overview& overview, const Json& request, const Reply& reply);

// inquiry_commands.cpp: these ask the workers.
void purge_command(const Overview& overview, const Json& request, const Reply& reply);
void list_command(const Overview& overview, const Json& request, const Reply& reply);
void explain_command(const Overview& overview, const Json& request, const Reply& reply);
void flows_command(const Overview& overview, const Json& request, const Reply& reply);

}  // namespace weir::control
