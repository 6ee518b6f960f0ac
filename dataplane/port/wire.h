#pragma once

#include "common/bytes.h"

namespace weir {

/// Where frames go out.
class Wire {
 public:
  /// The largest frame: what is left of a page that also holds an mbuf and XDP's headroom.
  static constexpr size_t max_frame_size = 3400;

  /// Memory for the next frame, or none while the device is behind. Asking again gives the same memory.
  virtual MutableBytes reserve() = 0;
  /// Queues the first `size` bytes of the reserved memory.
  virtual void commit(size_t size) = 0;

 protected:
  ~Wire() = default;
};

}  // namespace weir
