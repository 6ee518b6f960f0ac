#include "storage/policy/policy.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>

namespace weir::policy {
namespace {

TEST(Gds, EvictsTheLeastCostPerByteAndAgesTheRest) {
  const auto gds = make_policy("gds");
  gds->insert({.id = 0, .size = 10, .cost = 30});    // 3
  gds->insert({.id = 1, .size = 100, .cost = 200});  // 2
  EXPECT_EQ(gds->evict(), 1);
  gds->insert({.id = 2, .size = 100, .cost = 150});  // 2 + 1.5, which now beats 3
  EXPECT_EQ(gds->evict(), 0);
}

TEST(Gds, AgreesWithAPlainSearch) {
  std::mt19937 random(1);
  const auto gds = make_policy("gds");
  std::map<Id, std::pair<double, int>> model;
  double inflation = 0;
  for (int step = 0; step < 20000; ++step) {
    const Item item{.id = static_cast<Id>(random() % 300), .size = 1U << random() % 4};
    const auto action = random() % 8;
    if (action == 0 && !model.empty()) {
      const auto lowest = std::ranges::min_element(model, {}, [](const auto& entry) { return entry.second; });
      ASSERT_EQ(gds->evict(), lowest->first);
      inflation = lowest->second.first;
      model.erase(lowest);
    } else if (action == 1 && model.erase(item.id) > 0) {
      gds->erase(item.id);
    } else {
      model.contains(item.id) ? gds->touch(item) : gds->insert(item);
      model[item.id] = {inflation + 1.0 / static_cast<double>(item.size), step};
    }
  }
}

TEST(Hybrid, KeepsWhatIsSmallPopularOrFromASlowServer) {
  const auto hybrid = make_policy("hybrid");
  hybrid->observe(1, 8_KiB, {10ms, 5ms, 5ms});                            // 0.01 + 0.01 s
  hybrid->observe(2, 8_KiB, {100ms, 50ms, 50ms});                         // 0.1 + 0.1 s
  hybrid->insert({.id = 0, .size = 1000, .server = 2});                   // 200e-6
  hybrid->insert({.id = 1, .size = 1000, .server = 1});                   // 20e-6
  hybrid->insert({.id = 2, .size = 500, .server = 1});                    // 40e-6
  hybrid->insert({.id = 3, .size = 1000, .references = 2, .server = 1});  // 37e-6
  for (const Id id : {1, 3, 2, 0}) EXPECT_EQ(hybrid->evict(), id);
}

TEST(Cost, FollowsTheObjective) {
  EXPECT_EQ(cost(Objective::hits, 500, 20ms), 1);
  EXPECT_EQ(cost(Objective::bytes, 500, 20ms), 500);
  EXPECT_EQ(cost(Objective::latency, 500, 20ms), 20);
}

}  // namespace
}  // namespace weir::policy
