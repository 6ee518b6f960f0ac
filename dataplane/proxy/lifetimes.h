#pragma once

#include <vector>

#include "common/freshness.h"
#include "dataplane/proxy/context.h"
#include "dataplane/proxy/stored_response.h"

namespace weir::proxy {

/// A worker's part in adaptive TTLs. weird does the learning, and this gives a response a lifetime until it has spoken.
class Lifetimes {
 public:
  static uint64_t host_of(const http::Request& request);

  /// For a response that is new to us, and whose origin states none.
  Seconds first_guess(const TtlSettings& settings, uint64_t host, const http::Validators& validators) const;
  void take(storage::Shard& shard, const Advice& advice);

 private:
  std::vector<HostAdvice> hosts_{4096};  ///< A host pushes out any other of its slot.
};

}  // namespace weir::proxy
