#pragma once

#include "storage/policy/heap_policy.h"
#include "storage/policy/inference.h"

namespace weir::policy {

/// SVM-DA: LFU-DA, with each reference counted as the chance of a revisit.
class SvmDa final : public Learned<HeapPolicy, Classifier::svm> {
 public:
  using Learned::Learned;

 private:
  void begin(const Item& item) override {
    make_history_room(item);
    sums_.add(item.id) = 0;
  }
  double value(const Item& item) override { return inflation() + (sums_[item.id] += chance_of_revisit(item)); }

  PerId<float> sums_{surroundings()};
};

}  // namespace weir::policy
