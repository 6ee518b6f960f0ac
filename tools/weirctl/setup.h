#pragma once

#include "tools/weirctl/program.h"

namespace weir::ctl {

void add_file_option(Program& program, CLI::App& command);
/// The one that was named, or the running weird's, or the usual one.
std::string configuration_file(const Program& program);
/// Its "errors" and "warnings", and the host's.
Json check_configuration(const Program& program);

}  // namespace weir::ctl
