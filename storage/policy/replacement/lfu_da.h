#pragma once

#include "storage/policy/heap_policy.h"

namespace weir::policy {

/// LFU with dynamic ageing: what was popular once does not stay for ever.
class LfuDa final : public HeapPolicy {
 public:
  using HeapPolicy::HeapPolicy;

 private:
  double value(const Item& item) override { return inflation() + item.references; }
};

}  // namespace weir::policy
