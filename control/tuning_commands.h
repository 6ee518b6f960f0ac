#pragma once

#include <nlohmann/json_fwd.hpp>

#include "control/self_tuning.h"

namespace weir::control {

// Each makes the change that `request` asks for, if any, and then says how things stand.

/// "name": a policy or "auto". "pinned": whether weird is to leave the policy alone.
Result<nlohmann::ordered_json> policy_command(SelfTuning& tuning, const nlohmann::ordered_json& request);
/// "mode", "weights" (any of the four), and "pinned".
Result<nlohmann::ordered_json> filter_command(SelfTuning& tuning, const nlohmann::ordered_json& request);

}  // namespace weir::control
