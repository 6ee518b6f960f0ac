#pragma once

#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "common/fetch_times.h"
#include "common/pinned.h"
#include "common/settings.h"

namespace weir::policy {

/// A small number that the cache gives an object while it holds it, and then gives to another.
using Id = uint32_t;

/// What a policy may know of an object.
struct Item {
  Id id = 0;
  uint64_t size = 1;
  double cost = 1;          ///< What a hit saves, in the objective's unit.
  uint32_t references = 1;  ///< While stored, the one that brought it in included.
  uint32_t server = 0;      ///< A hash of where it came from.
};

/// Chooses what to evict. A policy does no I/O and reads no clock, and only `insert` may allocate.
class Policy : Pinned {
 public:
  virtual ~Policy() = default;

  virtual void insert(const Item& item) = 0;
  virtual void touch(const Item& item) = 0;
  virtual void erase(Id id) = 0;
  /// Removes the least valuable object and names it. There must be one.
  virtual Id evict() = 0;
  /// Higher for an object more worth keeping.
  virtual double value_of(Id id) const = 0;
  /// Makes sure that ids below `count` can be inserted without allocating. It costs no memory until they are.
  virtual void reserve(size_t count) = 0;
  /// Hears of every fetch, whether or not its object is stored.
  virtual void observe(uint32_t /*server*/, uint64_t /*bytes*/, const FetchTimes& /*times*/) {}
};

double cost(Objective objective, uint64_t size, Duration fetch_time);

std::vector<std::string_view> policy_names();
/// The policy that `name` stands for. "auto" is GDS, which serves every objective through its cost.
std::string_view chosen_policy(std::string_view name);
/// Null if there is no such policy.
std::unique_ptr<Policy> make_policy(std::string_view name);

}  // namespace weir::policy
