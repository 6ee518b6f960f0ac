#pragma once

#include <cstdint>
#include <vector>

#include "common/fetch_times.h"
#include "common/settings.h"

namespace weir::policy {

/// How much an object is worth keeping: what it cost to fetch, less the room that it takes.
double rating(const FilterWeights& weights, uint64_t bytes, const FetchTimes& times);

/// The times that a fetch will have at `total` bytes, if it goes on as it has for the first `received`.
FetchTimes projected(FetchTimes so_far, uint64_t received, uint64_t total);

/// Decides in constant time whether a fetched object enters the cache.
class Filter {
 public:
  explicit Filter(FilterMode mode) : mode_(mode), refused_(1U << 16U) {}

  /// `has_room` if storing the object would evict nothing.
  bool admits(uint64_t key_hash, double object_rating, bool has_room);

 private:
  FilterMode mode_;
  std::vector<uint32_t> refused_;  ///< Fingerprints of keys lately refused. A newer one overwrites an older.
};

}  // namespace weir::policy
