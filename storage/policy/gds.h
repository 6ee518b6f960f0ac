#pragma once

#include "storage/policy/heap_policy.h"

namespace weir::policy {

/// GreedyDual-Size (Cao and Irani): cost per byte, on top of a floor that rises with each eviction and so ages
/// whatever is not referenced again.
class Gds final : public HeapPolicy {
  double value(const Item& item) const override { return inflation() + item.cost / static_cast<double>(item.size); }
};

}  // namespace weir::policy
