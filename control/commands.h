#pragma once

#include <deque>
#include <string>

#include "control/supervisor.h"

namespace weir::control {

/// What the control socket's commands report on.
struct Overview {
  const Configuration& configuration;
  const Supervisor& supervisor;
  const Steering& steering;
  const std::deque<FetchReport>& fetches;
  Time started_at;
};

/// Answers a request such as {"command": "status"}. A failure is {"error": "..."}.
std::string answer_command(const Overview& overview, const std::string& request);

}  // namespace weir::control
