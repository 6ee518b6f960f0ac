#include "storage/shard.h"

#include <xxhash.h>

#include <bit>
#include <utility>

#include "common/secret.h"

namespace weir::storage {
namespace {

/// Memory beyond the budget for objects that the filter has yet to judge.
constexpr uint64_t probation_allowance = 16_MiB;
/// The allocator's headers, and an object's places in the index and the policy.
constexpr uint64_t object_bookkeeping = 160;

constexpr uint64_t block_charge(size_t capacity) { return sizeof(Block) + capacity + 32; }

}  // namespace

void intrusive_ptr_release(Object* object) {
  if (--object->holders_ == 0) object->shard_->destroy(*object);
}

Shard::Shard(const CacheSettings& settings, Counters& counters)
    : counters_(&counters),
      objective_(settings.objective),
      capacity_(settings.memory),
      largest_object_(static_cast<uint64_t>(static_cast<double>(capacity_) * settings.max_object_ratio)),
      seed_(make_secret<uint64_t>()),
      policy_(policy::make_policy(view(settings.policy))),
      buckets_(std::bit_ceil(capacity_ / 4_KiB + 1)),
      index_(Index::bucket_traits(buckets_.data(), buckets_.size())) {}

Shard::~Shard() {
  index_.clear();
  by_id_.clear();
}

Key Shard::key(std::string_view text) const {
  return {text, XXH3_128bits_withSeed(text.data(), text.size(), seed_).low64};
}

void Shard::touch(Object& object) {
  if (!object.is_stored()) return;
  if (object.item_.references < UINT32_MAX) ++object.item_.references;
  policy_->touch(object.item_);
}

ObjectRef Shard::create(Key key, std::string variant, std::unique_ptr<Description> description,
                        std::optional<uint64_t> size) {
  const uint64_t overhead =
      sizeof(Object) + object_bookkeeping + key.text.size() + variant.size() + description->footprint();
  if (!make_room(overhead, false)) return nullptr;
  ObjectRef object(new Object(*this));
  object->key_ = key.text;
  object->hash_ = key.hash;
  object->variant_ = std::move(variant);
  object->description_ = std::move(description);
  object->expected_size_ = size;
  object->overhead_ = overhead;
  charge(*object, overhead);
  return object;
}

size_t Shard::append(Object& object, std::string_view bytes) {
  size_t done = 0;
  while (done < bytes.size()) {
    if (object.size_ % Object::block_size == 0) {
      const size_t capacity = std::min(object.expected_size_.value_or(UINT64_MAX) - object.size_, Object::block_size);
      if (!make_room(block_charge(capacity), object.admitted_)) break;
      object.blocks_.push_back(allocate_block(object, capacity));
    }
    const size_t count = object.blocks_.back()->fill(bytes.substr(done));
    if (count == 0) break;  // More than it was said to have.
    object.size_ += count;
    done += count;
  }
  return done;
}

void Shard::admit(Object& object) {
  object.admitted_ = true;
  on_probation_ -= std::exchange(object.on_probation_, 0);
}

void Shard::publish(Object& object, uint32_t server, Duration fetch_time) {
  if (!object.blocks_.empty() && object.blocks_.back()->room() > 0) {  // Its size was not known in advance.
    const std::string_view tail(object.blocks_.back()->data(), object.blocks_.back()->size());
    BlockRef fitted = allocate_block(object, tail.size());
    fitted->fill(tail);
    object.blocks_.back() = std::move(fitted);
  }
  make_way_for(object);
  make_room(0, true);

  if (free_ids_.empty()) {
    free_ids_.push_back(static_cast<policy::Id>(by_id_.size()));
    by_id_.emplace_back();
  }
  const uint64_t size = object.size_ + object.overhead_;
  object.item_ = {
      .id = free_ids_.back(), .size = size, .cost = policy::cost(objective_, size, fetch_time), .server = server};
  object.sequence_ = ++published_;
  free_ids_.pop_back();
  by_id_[object.item_.id] = &object;
  index_.insert(object);
  policy_->insert(object.item_);
  counters_->set(Counter::objects, index_.size());
}

void Shard::describe(Object& object, std::unique_ptr<Description> description) {
  const uint64_t before = object.description_->footprint();
  object.overhead_ += description->footprint() - before;
  charge(object, description->footprint());
  refund(before);
  object.description_ = std::move(description);
  make_room(0, true);
}

void Shard::erase(Object& object) {
  if (!object.is_stored()) return;
  policy_->erase(object.item_.id);
  unpublish(object);
}

size_t Shard::erase(Key key) {
  size_t count = 0;
  for (auto found = index_.find(key); found != index_.end(); found = index_.find(key), ++count) erase(*found);
  return count;
}

bool Shard::make_room(uint64_t bytes, bool admitted) {
  const uint64_t allowance = std::min(on_probation_ + (admitted ? 0 : bytes), probation_allowance);
  while (used_ + bytes > capacity_ + allowance) {
    if (index_.empty()) return false;
    unpublish(*by_id_[policy_->evict()]);
    counters_->add(Counter::evictions);
  }
  return true;
}

void Shard::charge(Object& object, uint64_t bytes) {
  used_ += bytes;
  counters_->set(Counter::cache_bytes, used_);
  if (object.admitted_) return;
  object.on_probation_ += bytes;
  on_probation_ += bytes;
}

void Shard::refund(uint64_t bytes) {
  used_ -= bytes;
  counters_->set(Counter::cache_bytes, used_);
}

BlockRef Shard::allocate_block(Object& object, size_t capacity) {
  charge(object, block_charge(capacity));
  return new (::operator new(sizeof(Block) + capacity)) Block(*this, capacity);
}

void Shard::reclaim(Block& block) {
  refund(block_charge(block.capacity()));
  ::operator delete(&block);
}

void Shard::destroy(Object& object) {
  on_probation_ -= object.on_probation_;
  refund(object.overhead_);
  delete &object;
}

/// Removes the version that `newcomer` replaces or, if its key has too many variants, the oldest.
void Shard::make_way_for(const Object& newcomer) {
  Object* replaced = nullptr;
  Object* oldest = nullptr;
  size_t count = 0;
  for_each_variant(newcomer.key(), [&](Object& object) {
    ++count;
    if (object.variant_ == newcomer.variant_) replaced = &object;
    if (oldest == nullptr || object.sequence_ < oldest->sequence_) oldest = &object;
  });
  if (replaced == nullptr && count >= max_variants) replaced = oldest;
  if (replaced != nullptr) erase(*replaced);
}

void Shard::unpublish(Object& object) {
  const policy::Id id = object.item_.id;
  index_.erase(index_.iterator_to(object));
  counters_->set(Counter::objects, index_.size());
  free_ids_.push_back(id);
  by_id_[id].reset();
}

}  // namespace weir::storage
