#pragma once

#include <sys/eventfd.h>

#include <atomic>
#include <variant>

#include <boost/lockfree/spsc_queue.hpp>

#include "common/access_record.h"
#include "common/counters.h"
#include "common/directions.h"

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

/// The addresses that weird has bypassed for a while, in order. Workers on DPDK devices have no XDP to see to them.
struct AutomaticBypasses {
  static constexpr size_t most = 4096;

  FixedVector<Address, most> clients;
  FixedVector<Address, most> destinations;
};

/// For the log.
struct Notice {
  FixedString<511> text;
};

struct PurgeOrder {
  enum class Kind : uint8_t { url, prefix, host, regex };
  uint64_t id = 0;
  Kind kind{};
  FixedString<8704> pattern;
};

/// One worker has carried out an order, and made it durable.
struct PurgeDone {
  uint64_t id = 0;
  uint64_t count = 0;
};

/// How many purges may be under way.
inline constexpr size_t max_purges = 16;

using Report = std::variant<NameQuery, BypassRequest, LoopReport, Notice>;

template <typename T, size_t Capacity>
using Ring = boost::lockfree::spsc_queue<T, boost::lockfree::capacity<Capacity>>;

/// Where weird and one worker meet.
struct Channel {
  Counters counters;
  std::atomic<Time> heartbeat{};  ///< The worker's latest turn. Zero until the ports are open.

  Ring<Report, 1024> reports;
  Ring<FetchReport, 2048> fetches;
  Ring<Access, 2048> samples;
  Ring<AccessRecord, 4096> accesses;
  Ring<PurgeDone, max_purges> purges_done;
  Ring<NameAnswer, 512> answers;
  Ring<OwnAddresses, 2> own_addresses;
  Ring<AutomaticBypasses, 2> bypasses;
  Ring<Directions, 2> directions;
  Ring<PurgeOrder, max_purges> purges;
};

/// The memory that weird shares with the dataplane. A channel for each worker follows it. Nothing in it holds a
/// pointer.
struct alignas(64) SharedState {
  static size_t size_for(unsigned workers) { return sizeof(SharedState) + workers * sizeof(Channel); }

  /// In memory of `size_for(initial.workers())`.
  explicit SharedState(Settings initial) : settings(std::move(initial)) {
    for (Channel& channel : channels()) new (&channel) Channel;
  }
  std::span<Channel> channels() { return {reinterpret_cast<Channel*>(this + 1), settings.workers()}; }

  const Settings settings;
  std::atomic<bool> hugepages{};
  std::array<std::atomic<int>, max_disks> disk_errors{};  ///< Why each disk was retired. Zero while it works.
};

/// The descriptors that weir-dataplane inherits.
namespace inherited {
inline constexpr int shared_state = 3;
inline constexpr int weird_bell = 4;   ///< An eventfd that a worker rings after it writes to `reports`.
inline constexpr int xdp_program = 5;  ///< The object file, which DPDK's driver loads.
inline constexpr int listener = 6;     ///< The [listen] socket. weird holds it, so clients queue during a restart.
inline constexpr int first_worker_bell = 7;  ///< An eventfd for each worker, rung by whoever writes to its rings.
}  // namespace inherited

inline void ring_bell(int bell) { eventfd_write(bell, 1); }

inline void silence_bell(int bell) {
  eventfd_t rings = 0;
  eventfd_read(bell, &rings);
}

}  // namespace weir
