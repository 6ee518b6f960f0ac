#include "storage/shard.h"

#include <gtest/gtest.h>

namespace weir::storage {
namespace {

struct Nothing final : Description {
  size_t footprint() const override { return 0; }
};

class MemoryTier : public testing::Test {
 protected:
  ObjectRef fill(std::string_view key, size_t size, const std::string& variant = "") {
    ObjectRef object = shard.create(shard.key(key), variant, std::make_unique<Nothing>(), std::nullopt);
    EXPECT_EQ(shard.append(*object, std::string(size, key.back())), size);
    return object;
  }
  ObjectRef put(std::string_view key, size_t size, const std::string& variant = "") {
    ObjectRef object = fill(key, size, variant);
    shard.admit(*object);
    shard.publish(*object, 0, 1ms);
    return object;
  }
  Object* find(std::string_view key, std::string_view variant = "") {
    return shard.find(shard.key(key), [&](const Object& object) { return object.variant() == variant; });
  }

  Counters counters;
  Shard shard{{.memory = 1_MiB}, counters};
};

TEST_F(MemoryTier, StaysWithinItsBudgetAndKeepsWhatIsUsed) {
  put("kept", 100_KiB);
  for (int i = 0; i < 100; ++i) {
    put(std::to_string(i), 100_KiB);
    ASSERT_NE(find("kept"), nullptr);
    shard.touch(*find("kept"));
    EXPECT_LE(counters[Counter::cache_bytes], 1_MiB);
  }
  EXPECT_EQ(counters[Counter::objects], 10);
  EXPECT_EQ(counters[Counter::evictions], 91);
}

TEST_F(MemoryTier, AnObjectThatIsNeverAdmittedEvictsNothing) {
  put("a", 900_KiB);
  fill("b", 900_KiB);
  EXPECT_NE(find("a"), nullptr);
  EXPECT_EQ(find("b"), nullptr);
  EXPECT_LT(counters[Counter::cache_bytes], 910_KiB);
}

TEST_F(MemoryTier, AReaderKeepsItsVersionAndIsChargedForIt) {
  ObjectRef held = put("a", 100_KiB);
  put("a", 10);
  EXPECT_EQ(find("a")->size(), 10);
  EXPECT_EQ(held->at(100_KiB - 2).text(), "aa");
  EXPECT_EQ(shard.erase(shard.key("a")), 1);
  EXPECT_GT(counters[Counter::cache_bytes], 100_KiB);
  held.reset();
  EXPECT_EQ(counters[Counter::cache_bytes], 0);
}

TEST_F(MemoryTier, RefusesBytesWhenReadersHoldAllItsMemory) {
  const ObjectRef held = put("a", 900_KiB);
  const ObjectRef next = fill("b", 1);
  shard.admit(*next);
  EXPECT_LT(shard.append(*next, std::string(500_KiB, 'b')), 130_KiB);
}

TEST_F(MemoryTier, CapsTheVariantsOfOneKey) {
  for (int i = 0; i < 1000; ++i) put("a", 1, std::to_string(i));
  EXPECT_EQ(counters[Counter::objects], Shard::max_variants);
  EXPECT_NE(find("a", "999"), nullptr);
  EXPECT_EQ(find("a", "0"), nullptr);
}

TEST_F(MemoryTier, TellsApartKeysWithOneHash) {
  put("a", 1);
  EXPECT_EQ(shard.find({"b", shard.key("a").hash}, [](const Object&) { return true; }), nullptr);
}

}  // namespace
}  // namespace weir::storage
