#include "storage/policy/hybrid.h"

#include <algorithm>
#include <cmath>

namespace weir::policy {
namespace {

void smooth(double& estimate, double sample) { estimate += estimate == 0 ? sample : (sample - estimate) / 8; }

}  // namespace

void Hybrid::observe(uint32_t server, uint64_t bytes, const FetchTimes& times) {
  Server& known = servers_[server % servers_.size()];
  if (known.identity != server) known = {.identity = server};
  // A small body arrives in one burst and so in no time. Counting from the request gives it a finite bandwidth.
  const double seconds = in_seconds(std::max<Duration>(times.first_byte + times.transfer, 1us));
  for (Server* estimate : {&known, &everyone_}) {
    if (times.connect > Duration::zero()) smooth(estimate->connect_seconds, in_seconds(times.connect));
    if (bytes > 0) smooth(estimate->bytes_per_second, static_cast<double>(bytes) / seconds);
  }
}

double Hybrid::value(const Item& item) const {
  const Server& known = servers_[item.server % servers_.size()];
  const Server& server = known.identity == item.server ? known : everyone_;
  const double transfer = server.bytes_per_second > 0 ? 8_KiB / server.bytes_per_second : 0;
  return (server.connect_seconds + transfer) * std::pow(item.references, 0.9) / static_cast<double>(item.size);
}

}  // namespace weir::policy
