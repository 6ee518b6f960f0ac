#pragma once

#include "storage/policy/heap_policy.h"
#include "storage/policy/inference.h"

namespace weir::policy {

/// NB-GDSF, C4.5-GDSF and SVM-GDSF (Ali): GDSF's value, and 1 more if a revisit is predicted.
template <Classifier Kind>
class LearnedGdsf final : public Learned<HeapPolicy, Kind> {
 public:
  using Learned<HeapPolicy, Kind>::Learned;

 private:
  void begin(const Item& item) override { this->make_history_room(item); }
  double value(const Item& item) override {
    return this->inflation() + item.references * item.cost_per_byte() +
           (predicts_revisit(this->chance_of_revisit(item)) ? 1 : 0);
  }
};

}  // namespace weir::policy
