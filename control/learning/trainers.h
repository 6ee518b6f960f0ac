#pragma once

#include <span>

#include "control/learning/examples.h"

namespace weir::learning {

// Each needs examples of both classes.
AdditiveModel train_naive_bayes(std::span<const Example> examples);
DecisionTree train_c45(std::span<const Example> examples);
AdditiveModel train_svm(std::span<const Example> examples);

}  // namespace weir::learning
