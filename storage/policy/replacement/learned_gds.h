#pragma once

#include "storage/policy/heap_policy.h"
#include "storage/policy/inference.h"

namespace weir::policy {

/// NB-GDS, C4.5-GDS and SVM-GDS (Ali): L + W * cost / size, where W sums the chance of a revisit over the references.
template <Classifier Kind>
class LearnedGds final : public Learned<HeapPolicy, Kind> {
 public:
  using Learned<HeapPolicy, Kind>::Learned;

 private:
  void begin(const Item& item) override {
    this->make_history_room(item);
    sums_.add(item.id) = 0;
  }
  double value(const Item& item) override {
    return this->inflation() + (sums_[item.id] += this->chance_of_revisit(item)) * item.cost_per_byte();
  }

  PerId<float> sums_{this->surroundings()};
};

}  // namespace weir::policy
