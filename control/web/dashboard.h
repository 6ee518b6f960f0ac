#pragma once

#include "control/commands.h"
#include "control/web/web_server.h"

namespace weir::control {

/// What control.http serves: the page, its figures, and /metrics.
WebServer::Response dashboard_response(const Overview& overview, const WebServer::Request& request);

/// In Prometheus's text format.
std::string metrics_of(const Overview& overview);

}  // namespace weir::control
