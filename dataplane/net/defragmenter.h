#pragma once

#include <array>
#include <optional>

#include "dataplane/net/ip.h"

namespace weir::net {

/// Puts together the few TCP segments that arrive as IP fragments, because a sender did not forbid it.
///
/// It takes fragments in order only, as XDP can steer no others, so they cannot overlap. A newcomer replaces the
/// oldest unfinished datagram. What is lost either way, TCP sends again.
class Defragmenter {
 public:
  /// Returns the whole datagram once `piece` completes it. Its payload is valid until the next call.
  std::optional<Datagram> add(const Datagram& piece, const Fragment& position);

 private:
  struct Partial {
    Address source;
    Address destination;
    uint32_t identifier = 0;
    size_t size = 0;                     ///< Zero when the place is free.
    std::array<uint8_t, 4_KiB> bytes{};  // More than the largest segment that Weir invites.
  };

  std::array<Partial, 32> partials_;
  size_t oldest_ = 0;
};

}  // namespace weir::net
