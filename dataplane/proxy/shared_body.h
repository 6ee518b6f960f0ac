#pragma once

#include "common/byte_queue.h"
#include "dataplane/loop/loop.h"
#include "storage/shard.h"

namespace weir::proxy {

/// A response's body on its way from one origin to any number of clients.
///
/// While it is being stored it is all in the object, so the origin is read at full speed and each reader goes at its
/// own. Otherwise it passes through a small window that moves with the slowest reader.
class SharedBody : Pinned {
 public:
  struct Reader : ListHook<> {
    explicit Reader(Task& reading) : task(&reading) {}

    Task* task;
    uint64_t offset = 0;
    bool dropped = false;  ///< It stopped reading while others were waiting.
  };

  SharedBody(BufferPool& buffers, storage::Shard& shard) : shard_(&shard), window_(buffers) {}

  void add(Reader& reader);
  bool has_readers() const { return !readers_.empty(); }
  bool is_shared() const { return has_readers() && &readers_.front() != &readers_.back(); }
  void wake_readers();

  /// Before the first byte.
  void store_in(storage::ObjectRef object);
  bool is_storing() const { return storing_; }
  void stop_storing() { storing_ = false; }
  /// What was stored, while anyone may still need it.
  storage::Object* object() const { return object_.get(); }

  /// New bytes go here, about `room()` of them, and then `absorb` is called.
  ByteQueue& inlet() { return window_; }
  size_t room() const;
  /// Returns false if that ended the storing, for want of memory.
  bool absorb();

  /// The bytes so far.
  uint64_t size() const { return window_begin_ + window_.size(); }
  /// The contiguous bytes at a reader's offset. Empty if there are none yet.
  Slice at(uint64_t offset) const;

  /// Lets go of what every reader has passed. Returns when to call again.
  Time trim(Time now);

 private:
  storage::Shard* shard_;
  storage::ObjectRef object_;
  bool storing_ = false;
  ByteQueue window_;
  uint64_t window_begin_ = 0;
  List<Reader> readers_;
  uint64_t slowest_ = 0;
  Time drop_slowest_at_ = never;
};

}  // namespace weir::proxy
