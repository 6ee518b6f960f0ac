#include "storage/policy/replacement/forecast.h"

#include <cmath>

namespace weir::policy {

void Forecast::insert(const Item& item) {
  const Resident newcomer = missed(item);
  residents_.add(item.id) = newcomer;
  sampler_.add(item.id);
}

void Forecast::touch(const Item& item) {
  Resident& resident = residents_[item.id];
  end_wait(resident.standing, true);
  resident = requested(item, &resident.standing);
}

void Forecast::erase(Id id) {
  sampler_.remove(id);
  remember(residents_[id]);
}

Id Forecast::evict() {
  const Id victim = sampler_.lowest([this](Id id) { return value(residents_[id]); });
  erase(victim);
  return victim;
}

bool Forecast::welcomes(const Item& item) {
  const auto* known = absent_.find(item.key);
  const float newcomer = value(requested(item, known != nullptr ? &known->value : nullptr));
  double cheaper_room = 0;
  const double scale = sampler_.for_sample(Sampler::sample_size, [&](Id id) {
    cheaper_room += value(residents_[id]) < newcomer ? residents_[id].room.get() : 0;
  });
  return sampler_.count() == 0 || cheaper_room * scale * 1.01 >= static_cast<double>(item.room);  // Rooms are rounded.
}

void Forecast::pass(const Item& item) { remember(missed(item)); }

Forecast::Resident Forecast::requested(const Item& item, const Standing* before) const {
  // An entry that another policy has handed over brings its count with it.
  auto requests = static_cast<float>(item.references);
  if (before != nullptr) {
    const float half_lives = 2 * static_cast<float>(age_of(*before)) / static_cast<float>(absent_.capacity());
    requests = 1 + static_cast<float>(before->popularity) / one_request * std::exp2(-half_lives);
  }
  const auto popularity = static_cast<uint16_t>(std::min(requests * one_request + 0.5F, float{UINT16_MAX}));

  // Sizes go by factors of four from 1 KiB, and popularities by factors of two from just under 2.
  const unsigned by_size = (static_cast<unsigned>(std::bit_width(item.size / 1_KiB)) + 1) / 2;
  const unsigned by_popularity = std::bit_width(popularity / 56U) - 1;
  unsigned group = ReuseTable::first_time_groups + by_popularity * ReuseTable::size_classes +
                   (item.size >= 16_KiB ? 1 : 0) + (item.size >= 256_KiB ? 1 : 0);
  if (before == nullptr && item.references <= 1) group = std::min(by_size, ReuseTable::first_time_groups - 1);
  if (item.anchors) group = ReuseTable::first_anchor_group + by_popularity;
  return {item.key,
          {misses_, popularity, static_cast<uint8_t>(group)},
          Coarse(item.cost_per_byte()),
          Coarse(static_cast<double>(item.room))};
}

Forecast::Resident Forecast::missed(const Item& item) {
  if (++misses_ - learned_at_ >= lesson_interval_) learn();
  auto* known = absent_.find(item.key);
  if (known == nullptr) return requested(item, nullptr);
  const Standing before = std::exchange(*known, {}).value;
  end_wait(before, true);
  return requested(item, &before);
}

void Forecast::end_wait(const Standing& standing, bool returned) {
  if (standing.group < ReuseTable::first_anchor_group) table_.end_wait(standing.group, age_of(standing), returned);
}

void Forecast::remember(const Resident& leaving) {
  if (absent_.find(leaving.key) != nullptr) return;
  absent_.grow_towards(sampler_.count());
  const auto forgotten = absent_.put(leaving.key, leaving.standing, [this](const Standing& other) {
    return static_cast<float>(age_of(other)) / static_cast<float>(other.popularity);
  });
  if (forgotten.key != 0) end_wait(forgotten.value, false);
}

/// The waits that are going on are estimated from a sample, so this takes the same time in a cache of any size.
void Forecast::learn() {
  constexpr size_t residents_sampled = 1024;
  constexpr size_t lines_sampled = 1024;
  const auto note = [this](const Standing& standing, double count) {
    if (standing.group < ReuseTable::first_anchor_group) table_.note_open_wait(standing.group, age_of(standing), count);
  };
  const double each = std::max(static_cast<double>(sampler_.count()) / residents_sampled, 1.0);
  sampler_.for_sample(residents_sampled, [&](Id id) { note(residents_[id].standing, each); });
  const size_t start = sampler_.random(absent_.lines());
  for (size_t line = 0; line < lines_sampled; ++line) {
    for (const auto& slot : absent_.line((start + line * (absent_.lines() / lines_sampled)) % absent_.lines())) {
      if (slot.key != 0) note(slot.value, static_cast<double>(absent_.lines()) / lines_sampled);
    }
  }
  table_.refresh(misses_ - std::exchange(learned_at_, misses_),
                 static_cast<double>(absent_.capacity() + sampler_.count()));
  lesson_interval_ = std::min(lesson_interval_ + lesson_interval_ / 8, 4096U);
}

}  // namespace weir::policy
