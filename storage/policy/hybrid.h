#pragma once

#include <array>

#include "storage/policy/heap_policy.h"

namespace weir::policy {

/// Hybrid (Wooster and Abrams): keeps what is small, popular, and from a server that is far away or slow.
///
///     (connect + 8 KiB / bandwidth) * references^0.9 / size
class Hybrid final : public HeapPolicy {
 public:
  void observe(uint32_t server, uint64_t bytes, const FetchTimes& times) override;

 private:
  /// Smoothed with a gain of 1/8. Zero until measured.
  struct Server {
    uint32_t identity = 0;
    double connect_seconds = 0;
    double bytes_per_second = 0;
  };

  double value(const Item& item) const override;

  std::array<Server, 16384> servers_;  ///< By hash. A server that lost its place is valued as `everyone_`.
  Server everyone_;
};

}  // namespace weir::policy
