#include "storage/policy/filter.h"

#include <gtest/gtest.h>

namespace weir::policy {
namespace {

TEST(Filter, GivesThePublishedRatings) {
  EXPECT_EQ(rating({}, 142'694, {0ms, 1514ms, 4352ms}), 1'096'706);
  EXPECT_EQ(rating({}, 91'989, {0ms, 31ms, 203ms}), -38'139);
  EXPECT_EQ(rating({}, 10'121'411, {140ms, 250ms, 133'693ms}), 23'333'839);
}

TEST(Filter, FixedAdmitsFromZeroUpWhateverTheRoom) {
  Filter filter(FilterMode::fixed);
  EXPECT_TRUE(filter.admits(1, 0, false));
  EXPECT_FALSE(filter.admits(1, -1, true));
  EXPECT_FALSE(filter.admits(1, -1, true));
}

TEST(Filter, AdaptiveRefusesOnlyUnderPressureAndOnlyOnce) {
  Filter filter(FilterMode::adaptive);
  EXPECT_TRUE(filter.admits(1, -1, true));
  EXPECT_FALSE(filter.admits(1, -1, false));
  EXPECT_FALSE(filter.admits(2, -1, false));
  EXPECT_TRUE(filter.admits(1, -1, false));
}

TEST(Filter, OffAdmitsAll) { EXPECT_TRUE(Filter(FilterMode::off).admits(1, -1e9, false)); }

TEST(Filter, ProjectsTheTransferAlone) {
  const FetchTimes whole = projected({10ms, 20ms, 100ms}, 1_MiB, 50_MiB);
  EXPECT_EQ(whole.transfer, 5s);
  EXPECT_EQ(whole.total(), 5030ms);
}

}  // namespace
}  // namespace weir::policy
