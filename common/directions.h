#pragma once

#include "common/access.h"
#include "common/models.h"
#include "common/settings.h"

namespace weir {

/// How a cache is run at present. It starts as the configuration says, and weird or the operator may change it.
struct Tuning {
  bool operator==(const Tuning&) const = default;

  FixedString<31> policy;  ///< Never "auto".
  FilterMode filter = FilterMode::off;
  FilterWeights weights;
};

/// All that weird has learned, as a worker gets it.
struct Directions {
  Tuning tuning;
  Sampling sampling;
  Models models;
};

}  // namespace weir
