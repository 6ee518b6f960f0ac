#pragma once

#include <deque>
#include <string>

#include "control/access_log.h"
#include "control/control_server.h"
#include "control/purges.h"
#include "control/self_tuning.h"

namespace weir::control {

/// What the control socket's commands work with.
struct Overview {
  const Configuration& configuration;
  const Supervisor& supervisor;
  const Steering& steering;
  const std::deque<FetchReport>& fetches;
  Purges& purges;
  SelfTuning& tuning;
  const AccessLog* log;
  Time started_at;
};

/// Answers a request such as {"command": "status"}. A failure is {"error": "..."}.
void answer_command(const Overview& overview, const std::string& request, const ControlServer::Respond& respond);

}  // namespace weir::control
