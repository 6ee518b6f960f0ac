#pragma once

#include "tools/weirctl/client.h"

namespace weir::ctl {

std::string text_of(const Json& value);
void print_row(std::string_view label, const std::string& value);

// weird's answers, for people.
void print_status(const Json& status);
void print_stats(const Json& stats, const Json& help);
void print_fetches(const Json& fetches);
void print_policy(const Json& state);
void print_filter(const Json& state);
void print_store(const Json& report);

}  // namespace weir::ctl
