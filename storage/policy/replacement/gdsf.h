#pragma once

#include "storage/policy/heap_policy.h"

namespace weir::policy {

/// GreedyDual-Size-Frequency: GDS, with the cost counted once for each reference.
class Gdsf final : public HeapPolicy {
 public:
  using HeapPolicy::HeapPolicy;

 private:
  double value(const Item& item) override { return inflation() + item.references * item.cost_per_byte(); }
};

}  // namespace weir::policy
