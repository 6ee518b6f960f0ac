#include "storage/policy/filter.h"

#include <utility>

namespace weir::policy {

double rating(const FilterWeights& weights, uint64_t bytes, const FetchTimes& times) {
  return weights.size * static_cast<double>(bytes) + weights.connect * in_milliseconds(times.connect) +
         weights.first_byte * in_milliseconds(times.first_byte) + weights.transfer * in_milliseconds(times.transfer);
}

FetchTimes projected(FetchTimes so_far, uint64_t received, uint64_t total) {
  if (received > 0 && total > received) {
    const double scale = static_cast<double>(total) / static_cast<double>(received);
    so_far.transfer = std::chrono::duration_cast<Duration>(so_far.transfer * scale);
  }
  return so_far;
}

bool Filter::admits(uint64_t key_hash, double object_rating, bool has_room) {
  if (mode_ == FilterMode::off || object_rating >= 0) return true;
  if (mode_ == FilterMode::fixed) return false;
  if (has_room) return true;
  // An object that is quick to fetch but asked for again is worth its room after all.
  const auto fingerprint = static_cast<uint32_t>(key_hash >> 32U) | 1U;
  return std::exchange(refused_[key_hash % refused_.size()], fingerprint) == fingerprint;
}

}  // namespace weir::policy
