#include "dataplane/stack/steering.h"

#include <algorithm>
#include <atomic>

#include "common/secret.h"

namespace weir::stack {

Steering::Steering(weir_pulse& pulse, weir_claim_bucket* claims) : pulse_(&pulse), claims_(claims) {
  std::ranges::copy(make_secret<std::array<uint64_t, WEIR_FLOW_WORDS + 1>>(), pulse.hash_key);
}

uint64_t Steering::hash(const net::FlowKey& key) const {
  weir_flow flow{.ports = uint32_t{key.remote.port} << 16U | key.local.port, .vlans = key.vlans};
  std::memcpy(flow.remote, key.remote.address.bytes.data(), sizeof flow.remote);
  std::memcpy(flow.local, key.local.address.bytes.data(), sizeof flow.local);
  return weir_flow_hash(&flow, pulse_->hash_key);
}

void Steering::beat(Time now, bool accepting) {
  std::atomic_ref(pulse_->accepting).store(accepting ? 1 : 0, std::memory_order_relaxed);
  std::atomic_ref(pulse_->heartbeat_ns).store(now.time_since_epoch().count(), std::memory_order_release);
}

bool Steering::replace(uint64_t hash, uint32_t from, uint32_t to) {
  auto& tags = claims_[weir_claim_index(hash)].tags;
  auto* const place = std::ranges::find(tags, from);
  if (place == std::end(tags)) return false;
  std::atomic_ref(*place).store(to, std::memory_order_release);
  return true;
}

}  // namespace weir::stack
