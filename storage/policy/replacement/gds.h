#pragma once

#include "storage/policy/heap_policy.h"

namespace weir::policy {

/// GreedyDual-Size (Cao and Irani): cost per byte, on top of a floor that rises with each eviction and so ages
/// whatever is not referenced again.
class Gds final : public HeapPolicy {
 public:
  using HeapPolicy::HeapPolicy;

 private:
  double value(const Item& item) override { return inflation() + item.cost_per_byte(); }
};

}  // namespace weir::policy
