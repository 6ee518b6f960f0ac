#pragma once

#include "tools/weirctl/client.h"

namespace weir::ctl {

// weird's answers, for people.
void print_status(const Json& status);
void print_stats(const Json& stats, const Json& help);
void print_fetches(const Json& fetches);
void print_store(const Json& report);

}  // namespace weir::ctl
