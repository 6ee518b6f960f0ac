#pragma once

#include <nlohmann/json.hpp>

#include "common/error.h"

namespace weir::ctl {

using Json = nlohmann::ordered_json;

/// Sends one request to the weird at `socket_path`, and returns its answer.
/// Unless it is `patient`, it gives up after a few seconds.
Result<Json> ask(const std::string& socket_path, const Json& request, bool patient = false);

}  // namespace weir::ctl
