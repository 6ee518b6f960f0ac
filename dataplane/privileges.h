#pragma once

#include "common/error.h"
#include "common/settings.h"

namespace weir {

/// Gives up every capability for good, and root for `account`. Call once all is open, and before the workers start.
Result<> drop_privileges(const Account& account);

}  // namespace weir
