#pragma once

#include <functional>

#include "common/channel.h"

namespace weir::proxy {

/// A test of whether an order is about a cache key. weird has checked the order.
std::function<bool(std::string_view key)> matcher_for(const PurgeOrder& order);

}  // namespace weir::proxy
