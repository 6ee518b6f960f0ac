#pragma once

#include <sys/eventfd.h>

#include <atomic>
#include <variant>

#include <boost/lockfree/spsc_queue.hpp>

#include "common/counters.h"
#include "common/fetch_times.h"
#include "common/settings.h"

namespace weir {

/// Asks weird's resolver about a name.
struct NameQuery {
  HostName name;
};

struct NameAnswer {
  HostName name;
  FixedVector<Address, 48> addresses;  ///< The latest answer's first, then those remembered from earlier ones.
  size_t current = 0;                  ///< How many of them are the latest answer's.
  Duration refresh_after{};
  Duration valid_for{};
};

/// Asks weird to keep an address's new connections away from the worker for a while.
struct BypassRequest {
  enum class Reason : uint8_t { no_reply_from_destination, too_many_connections_from_client };
  Reason reason{};
  Address address;
};

/// A request arrived that this gateway had sent itself.
struct LoopReport {
  Address client;
  FixedString<255> url;
};

/// A finished fetch.
struct FetchReport {
  Address client;
  FixedString<255> url;
  uint16_t status = 0;
  uint64_t bytes = 0;
  FetchTimes times;
  double rating = 0;
  FixedString<31> outcome;  ///< "stored", or why not.
};

/// The gateway's own addresses, which replace those sent before.
struct OwnAddresses {
  PrefixList prefixes;
};

using Report = std::variant<NameQuery, BypassRequest, LoopReport>;

template <typename T, size_t Capacity>
using Ring = boost::lockfree::spsc_queue<T, boost::lockfree::capacity<Capacity>>;

/// The shared memory in which weird and a worker meet. Nothing in it holds a pointer.
struct Channel {
  explicit Channel(Settings initial) : settings(std::move(initial)) {}

  const Settings settings;
  Counters counters;
  std::atomic<Time> heartbeat{};  ///< The worker's latest turn. Zero until it has opened its ports.
  std::atomic<bool> hugepages{};

  Ring<Report, 1024> reports;
  Ring<FetchReport, 4096> fetches;
  Ring<NameAnswer, 1024> answers;
  Ring<OwnAddresses, 2> own_addresses;
};

/// The descriptors that weir-dataplane inherits.
namespace inherited {
inline constexpr int channel = 3;
inline constexpr int weird_bell = 4;   ///< An eventfd that the worker rings after it writes to `reports`.
inline constexpr int worker_bell = 5;  ///< An eventfd that weird rings after it writes to a ring.
inline constexpr int xdp_program = 6;  ///< The object file, which DPDK's driver loads.
inline constexpr int listener = 7;     ///< The [listen] socket. weird holds it, so clients queue during a restart.
}  // namespace inherited

inline void ring_bell(int bell) { eventfd_write(bell, 1); }

inline void silence_bell(int bell) {
  eventfd_t rings = 0;
  eventfd_read(bell, &rings);
}

}  // namespace weir
