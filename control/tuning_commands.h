#pragma once

#include <nlohmann/json_fwd.hpp>

#include "control/json.h"
#include "control/self_tuning.h"

namespace weir::control {

// Each makes the change that `request` asks for, if any, and then says how things stand.

/// "name": a policy or "auto". "pinned": whether weird is to leave the policy alone.
Result<Json> policy_command(SelfTuning& tuning, const Json& request);
/// "mode", "weights" (any of the four), and "pinned".
Result<Json> filter_command(SelfTuning& tuning, const Json& request);

}  // namespace weir::control
