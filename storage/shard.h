#pragma once

#include <boost/intrusive/unordered_set.hpp>

#include "common/counters.h"
#include "storage/object.h"

namespace weir::storage {

/// One worker's part of the cache: an index, a replacement policy, and the memory that they share out.
///
/// An object is created, filled, admitted and published, in that order, though a large one is admitted before it is
/// full. Its memory counts from the first step until the last reader lets go.
class Shard final : BlockOwner {
 public:
  static constexpr size_t max_variants = 16;

  Shard(const CacheSettings& settings, Counters& counters);
  ~Shard();

  Key key(std::string_view text) const;

  /// The newest object under `key` that `matches`, or null. It is valid until the cache is next changed.
  template <typename Predicate>
  Object* find(Key key, Predicate matches) {
    Object* newest = nullptr;
    for_each_variant(key, [&](Object& object) {
      if ((newest == nullptr || object.sequence_ > newest->sequence_) && matches(object)) newest = &object;
    });
    return newest;
  }
  /// Tells the policy of a hit.
  void touch(Object& object);

  uint64_t largest_object() const { return largest_object_; }
  /// Whether `more` bytes fit beside all that is held now.
  bool has_room(uint64_t more) const { return used_ + more <= capacity_; }

  /// Null if there is no memory for it.
  ObjectRef create(Key key, std::string variant, std::unique_ptr<Description> description,
                   std::optional<uint64_t> size);
  /// Returns how much of `bytes` there was memory for.
  size_t append(Object& object, std::string_view bytes);
  /// From here on the object may push others out. Until then it lives on a small allowance, so that what the filter
  /// refuses has cost the cache nothing.
  void admit(Object& object);
  /// Makes a complete, admitted object findable, in place of any other with its key and variant.
  void publish(Object& object, uint32_t server, Duration fetch_time);
  void describe(Object& object, std::unique_ptr<Description> description);
  void observe(uint32_t server, uint64_t bytes, const FetchTimes& times) { policy_->observe(server, bytes, times); }

  void erase(Object& object);
  /// Returns how many variants there were.
  size_t erase(Key key);

 private:
  friend void intrusive_ptr_release(Object* object);

  struct KeyOf {
    using type = Key;
    Key operator()(const Object& object) const { return object.key(); }
  };
  struct Hash {
    size_t operator()(const Key& key) const { return key.hash; }
  };
  /// xxHash does not resist chosen collisions, so the whole key is compared.
  struct Equal {
    bool operator()(const Key& a, const Key& b) const { return a.hash == b.hash && a.text == b.text; }
  };
  using Index =
      boost::intrusive::unordered_multiset<Object, boost::intrusive::key_of_value<KeyOf>, boost::intrusive::hash<Hash>,
                                           boost::intrusive::equal<Equal>, boost::intrusive::power_2_buckets<true>>;

  /// Not equal_range, whose end is found by walking every empty bucket that follows.
  template <typename Visit>
  void for_each_variant(Key key, Visit visit) {
    const size_t bucket = index_.bucket(key);
    for (auto object = index_.begin(bucket); object != index_.end(bucket); ++object) {
      if (Equal()(object->key(), key)) visit(*object);
    }
  }

  bool make_room(uint64_t bytes, bool admitted);
  void charge(Object& object, uint64_t bytes);
  void refund(uint64_t bytes);
  BlockRef allocate_block(Object& object, size_t capacity);
  void reclaim(Block& block) override;
  void destroy(Object& object);
  void make_way_for(const Object& newcomer);
  void unpublish(Object& object);

  Counters* counters_;
  Objective objective_;
  uint64_t capacity_;
  uint64_t largest_object_;
  uint64_t seed_;
  uint64_t used_ = 0;
  uint64_t on_probation_ = 0;
  uint64_t published_ = 0;
  std::unique_ptr<policy::Policy> policy_;
  std::vector<Index::bucket_type> buckets_;
  Index index_;
  std::vector<ObjectRef> by_id_;
  std::vector<policy::Id> free_ids_;
};

}  // namespace weir::storage
