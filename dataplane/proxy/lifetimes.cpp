#include "dataplane/proxy/lifetimes.h"

#include <cmath>

namespace weir::proxy {

uint64_t Lifetimes::host_of(const http::Request& request) {
  return storage::lasting_hash(lowered(request.authority_text));
}

Seconds Lifetimes::first_guess(const TtlSettings& settings, uint64_t host, const http::Validators& validators) const {
  const Seconds age = std::chrono::floor<Seconds>(validators.date - validators.modified_at.value_or(validators.date));
  double ttl = settings.ttl_for(static_cast<double>(std::max(age, 0s).count()));  // RFC 9111 section 4.2.2
  if (const HostAdvice& known = hosts_[host % hosts_.size()]; known.host == host && settings.mode != TtlMode::off) {
    // Halfway between the two, by ratio. What has just been changed is not trusted for its neighbours' sake.
    ttl =
        validators.modified_at ? std::min(std::sqrt((1 + ttl) * (1 + known.seconds)) - 1, 4 * ttl) : known.seconds / 2;
  }
  return Seconds(static_cast<int64_t>(settings.bounded(ttl) + 1e-6));
}

void Lifetimes::take(storage::Shard& shard, const Advice& advice) {
  if (const auto* host = std::get_if<HostAdvice>(&advice)) {
    hosts_[host->host % hosts_.size()] = *host;
    return;
  }
  const auto& [version, lifetime] = std::get<ObjectAdvice>(advice);
  storage::Object* object = shard.find_hashed(version.key_hash, [&](const storage::Object& candidate) {
    const StoredResponse& stored = StoredResponse::of(candidate);
    return stored.received == version.received && stored.freshness.is_guessed && stored.freshness.lifetime != lifetime;
  });
  if (object == nullptr) return;
  auto amended = StoredResponse::decode(object->description().encode());
  static_cast<StoredResponse&>(*amended).freshness.lifetime = lifetime;
  shard.describe(*object, std::move(amended));
}

}  // namespace weir::proxy
