#pragma once

#include "control/json.h"
#include "control/setup/configuration.h"
#include "control/setup/section.h"

namespace weir::control {

/// Reads [services], and the profiles and host lists that it switches on.
void read_services(Section& section, Configuration& configuration);

Json services_report(const Configuration& configuration);

}  // namespace weir::control
