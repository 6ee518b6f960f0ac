#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <boost/intrusive/unordered_set_hook.hpp>

#include "common/block.h"
#include "common/bytes.h"
#include "storage/policy/policy.h"

namespace weir::storage {

class Shard;

/// What names an object, with its hash under the shard's secret seed.
struct Key {
  std::string_view text;
  uint64_t hash = 0;
};

/// What the proxy keeps with a body. Storage knows only its size.
class Description : Pinned {
 public:
  virtual ~Description() = default;
  virtual size_t footprint() const = 0;
};

/// One version of one variant of a resource. It lives while the cache or any reader holds it, and its bytes never
/// change, so a download is unaffected by eviction, invalidation or a newer version.
class Object : public boost::intrusive::unordered_set_base_hook<>, Pinned {
 public:
  static constexpr size_t block_size = 64_KiB;

  Key key() const { return {key_, hash_}; }
  /// Tells it from the other objects under its key.
  std::string_view variant() const { return variant_; }
  const Description& description() const { return *description_; }
  bool is_stored() const { return is_linked(); }

  /// The bytes of the body so far.
  uint64_t size() const { return size_; }
  /// The contiguous bytes that start at `offset`, which must be below `size()`.
  Slice at(uint64_t offset) const {
    Block& block = *blocks_[offset / block_size];
    return Slice{&block, 0, static_cast<uint32_t>(block.size())}.after(offset % block_size);
  }

 private:
  friend class Shard;
  friend void intrusive_ptr_add_ref(Object* object) { ++object->holders_; }
  friend void intrusive_ptr_release(Object* object);

  explicit Object(Shard& shard) : shard_(&shard) {}

  Shard* shard_;
  uint32_t holders_ = 0;
  std::string key_;
  uint64_t hash_ = 0;
  std::string variant_;
  std::unique_ptr<Description> description_;
  std::vector<BlockRef> blocks_;
  uint64_t size_ = 0;
  std::optional<uint64_t> expected_size_;
  policy::Item item_;
  uint64_t sequence_ = 0;      ///< Higher for an object stored later.
  uint64_t overhead_ = 0;      ///< What it is charged beside its blocks.
  uint64_t on_probation_ = 0;  ///< What it has been charged while the filter has yet to admit it.
  bool admitted_ = false;
};

using ObjectRef = boost::intrusive_ptr<Object>;

}  // namespace weir::storage
