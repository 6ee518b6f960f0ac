#pragma once

#include "storage/policy/heap_policy.h"

namespace weir::policy {

/// Least frequently used, counting references while stored.
class Lfu final : public HeapPolicy {
 public:
  using HeapPolicy::HeapPolicy;

 private:
  double value(const Item& item) override { return item.references; }
};

}  // namespace weir::policy
