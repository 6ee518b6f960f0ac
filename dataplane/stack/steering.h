#pragma once

#include "bpf/maps.h"
#include "common/time.h"
#include "dataplane/net/flow_key.h"

namespace weir::stack {

/// The worker's side of the memory that it shares with one interface's XDP program: its heartbeat, and the flows that
/// it claims. Both are plain stores, so opening and closing a connection takes no system call.
class Steering {
 public:
  static constexpr size_t claims_size = sizeof(weir_claim_bucket) * WEIR_CLAIM_BUCKETS;

  /// Chooses the secret key of the flow hash.
  Steering(weir_pulse& pulse, weir_claim_bucket* claims);

  uint64_t hash(const net::FlowKey& key) const;
  /// Has the flow's packets sent to us. False if its bucket is full.
  bool claim(uint64_t hash) { return replace(hash, 0, weir_claim_tag(hash)); }
  void release(uint64_t hash) { replace(hash, weir_claim_tag(hash), 0); }

  void beat(Time now, bool accepting);

 private:
  bool replace(uint64_t hash, uint32_t from, uint32_t to);

  weir_pulse* pulse_;
  weir_claim_bucket* claims_;
};

}  // namespace weir::stack
