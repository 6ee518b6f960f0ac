#pragma once

#include "storage/policy/features.h"

namespace weir::policy {

float sum_of_terms(const AdditiveModel& model, const Features& features);

/// The chance that an object is requested again within the window. None of these allocates.
float probability(const AdditiveModel& model, const Features& features);
float probability(const DecisionTree& tree, const Features& features);
float probability(const Models& models, Classifier classifier, const Features& features);

inline bool predicts_revisit(float chance) { return chance > 0.5F; }

/// Adds a classifier's opinion to a kind of policy.
template <typename Base, Classifier Kind>
class Learned : public Base {
 public:
  using Base::Base;

  void pass(const Item& item) final { history_.observe(item, this->surroundings().seconds); }

 protected:
  /// Call once for each reference.
  float chance_of_revisit(const Item& item) {
    return probability(*this->surroundings().models, Kind, history_.observe(item, this->surroundings().seconds));
  }
  /// Call for each insertion. Ids are dense, so the history has room for twice what is stored.
  void make_history_room(const Item& item) { history_.grow_towards(2 * size_t{item.id}); }
  uint32_t training_records() const {
    return std::max(this->surroundings().models->trained_on[static_cast<size_t>(Kind)], 2U);
  }

 private:
  FeatureHistory history_{this->surroundings().revisit_window_seconds, 2 * this->surroundings().reserved_entries};
};

}  // namespace weir::policy
