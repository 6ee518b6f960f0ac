// weir-dataplane: started by weird, which hands it everything through inherited descriptors.
#include <sched.h>
#include <sys/stat.h>

#include <cstdio>

#include "dataplane/worker.h"

namespace weir {
namespace {

volatile std::sig_atomic_t stop_requested = 0;

Result<> bind_to_cores(const NetworkSettings& network) {
  if (network.cores.empty()) return {};
  cpu_set_t set;
  CPU_ZERO(&set);
  CPU_SET(network.cores.front(), &set);
  if (sched_setaffinity(0, sizeof set, &set) != 0)
    return failure("cannot run on core {}: {}", network.cores.front(), error_text());
  return {};
}

Result<> serve() {
  struct stat status{};
  if (fstat(inherited::channel, &status) != 0 || status.st_size != sizeof(Channel)) {
    return failure("this program is started by weird, and both must be of one version. Run: weird --config FILE");
  }
  const auto memory = Mapping::shared(inherited::channel, sizeof(Channel));
  if (!memory) return std::unexpected(memory.error());
  Channel& channel = *memory->as<Channel>();

  std::signal(SIGTERM, [](int) { stop_requested = 1; });
  std::signal(SIGINT, SIG_IGN);  // A terminal sends it to weird too, which then stops us in good order.
  if (auto bound = bind_to_cores(channel.settings.network); !bound) return bound;
  const auto worker = Worker::open(channel);
  if (!worker) return std::unexpected(worker.error());
  (*worker)->run(stop_requested);
  return {};
}

}  // namespace
}  // namespace weir

int main() {
  weir::Result<> result;
  try {
    result = weir::serve();
  } catch (const std::exception& error) {
    result = std::unexpected(error.what());
  }
  if (!result) std::fprintf(stderr, "weir-dataplane: %s\n", result.error().c_str());
  return result ? 0 : 1;
}
