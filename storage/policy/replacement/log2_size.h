#pragma once

#include <bit>

#include "storage/policy/heap_policy.h"

namespace weir::policy {

/// The least recently used of the largest power of two.
class Log2Size final : public HeapPolicy {
 public:
  using HeapPolicy::HeapPolicy;

 private:
  double value(const Item& item) override { return -static_cast<double>(std::bit_width(item.size)); }
};

}  // namespace weir::policy
