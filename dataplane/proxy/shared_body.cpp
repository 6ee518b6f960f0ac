#include "dataplane/proxy/shared_body.h"

namespace weir::proxy {
namespace {

constexpr size_t window_size = 64_KiB;
/// What one fetch may store before other tasks get their turn.
constexpr size_t stored_per_turn = 256_KiB;
/// How long a reader that takes nothing may hold up others.
constexpr Duration patience = 10s;

}  // namespace

void SharedBody::add(Reader& reader) {
  reader.offset = 0;
  reader.dropped = false;
  readers_.push_back(reader);
}

void SharedBody::wake_readers() {
  for (const Reader& reader : readers_) reader.task->wake();
}

void SharedBody::store_in(storage::ObjectRef object) {
  object_ = std::move(object);
  storing_ = true;
}

size_t SharedBody::room() const {
  return storing_ ? stored_per_turn : window_size - std::min(window_size, window_.size());
}

bool SharedBody::absorb() {
  while (storing_ && !window_.empty()) {
    const std::string_view bytes = window_.front().text();
    const size_t count = shard_->append(*object_, bytes);
    window_.consume(count);
    window_begin_ += count;
    if (count < bytes.size()) {
      storing_ = false;
      return false;
    }
  }
  return true;
}

Slice SharedBody::at(uint64_t offset) const {
  return offset < window_begin_ ? object_->at(offset) : window_.at(offset - window_begin_);
}

Time SharedBody::trim(Time now) {
  if (storing_) return never;
  uint64_t slowest = size();
  uint64_t fastest = 0;
  for (const Reader& reader : readers_) {
    slowest = std::min(slowest, reader.offset);
    fastest = std::max(fastest, reader.offset);
  }
  if (slowest > window_begin_) {
    window_.consume(slowest - window_begin_);
    window_begin_ = slowest;
    object_.reset();
  }

  const bool holds_up_others = room() == 0 && fastest == size();
  if (slowest != std::exchange(slowest_, slowest) || !holds_up_others || drop_slowest_at_ == never) {
    drop_slowest_at_ = holds_up_others ? now + patience : never;
  } else if (now >= drop_slowest_at_) {
    readers_.remove_and_dispose_if([&](const Reader& reader) { return reader.offset == slowest; },
                                   [](Reader* reader) {
                                     reader->dropped = true;
                                     reader->task->wake();
                                   });
    return now;
  }
  return drop_slowest_at_;
}

}  // namespace weir::proxy
