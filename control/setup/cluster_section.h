#pragma once

#include "control/setup/configuration.h"
#include "control/setup/section.h"

namespace weir::control {

/// Reads [cluster], and the secrets that it names.
void read_cluster(Section& section, Configuration& configuration);

}  // namespace weir::control
