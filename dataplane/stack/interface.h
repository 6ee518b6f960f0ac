#pragma once

#include <vector>

#include <boost/intrusive/unordered_set.hpp>

#include "common/settings.h"
#include "dataplane/net/defragmenter.h"
#include "dataplane/net/icmp.h"
#include "dataplane/port/wire.h"
#include "dataplane/stack/flow.h"
#include "dataplane/stack/steering.h"

namespace weir::stack {

/// Weir's TCP/IP on one network interface: frames in, and streams out.
///
/// On the LAN it answers clients in the name of the servers that they dial. On the WAN it dials servers in the name
/// of clients.
class Interface final : public Dialer, Pinned {
 public:
  Interface(Loop& loop, tcp::Memory& memory, const Settings& settings, Wire& wire, Steering steering);
  ~Interface();

  /// Takes over the connections whose SYNs arrive here.
  void accept_with(Acceptor& acceptor) { acceptor_ = &acceptor; }
  /// Where frames go that turn out not to be ours. Without this they are dropped, and XDP passes their repeats.
  void forward_to(Wire& wire) { other_side_ = &wire; }

  /// A frame is `late` if it waited while XDP had given up on us. Its connection may have been made without us.
  void receive(Bytes frame, bool late = false);
  /// Tells XDP that we are alive, and whether we want more connections.
  void beat() { steering_.beat(loop_->now(), is_accepting()); }
  /// Resets every connection.
  void abort_all();
  size_t flow_count() const { return flows_.used(); }

  std::expected<StreamPtr, StreamError> dial(const Endpoint& destination, const Route& route) override;
  bool is_transparent() const override { return true; }

 private:
  friend class Flow;

  struct IdentityOf {
    using type = Flow::Identity;
    const type& operator()(const Flow& flow) const { return flow.identity(); }
  };
  struct Hash {
    size_t operator()(const Flow::Identity& identity) const { return identity.hash; }
  };
  using Table = boost::intrusive::unordered_set<Flow, boost::intrusive::key_of_value<IdentityOf>,
                                                boost::intrusive::hash<Hash>, boost::intrusive::power_2_buckets<true>>;

  /// Whether the frame was ours.
  std::expected<bool, net::Unreadable> dispatch(Bytes bytes, bool late);
  std::expected<bool, net::Unreadable> receive_segment(const net::Link& link, const net::Datagram& datagram, bool late);
  bool receive_error(const net::Link& link, const net::IcmpError& error);
  void forward(Bytes frame);

  bool is_accepting() const;
  Flow::Identity identify(const net::FlowKey& key) const { return {key, steering_.hash(key)}; }
  Flow* find(const Flow::Identity& identity);
  template <typename... Arguments>
  Flow* create(const Flow::Identity& identity, const Arguments&... arguments);
  uint64_t keyed_hash(const net::FlowKey& key) const;

  // For flows.
  Loop& loop() { return *loop_; }
  tcp::Memory& memory() { return *memory_; }
  Wire& wire() { return *wire_; }
  Duration stall_timeout() const { return settings_->limits.stall_timeout; }
  tcp::Opening opening_for(const net::FlowKey& key, uint16_t largest_mss = UINT16_MAX) const;
  void hand_over(StreamPtr stream, const Route& route) { acceptor_->accept(std::move(stream), route); }
  void note_time_wait(Flow& flow);
  void unlist(Flow& flow);
  void destroy(Flow& flow) { flows_.destroy(&flow); }

  Loop* loop_;
  tcp::Memory* memory_;
  const Settings* settings_;
  Wire* wire_;
  Wire* other_side_ = nullptr;
  Acceptor* acceptor_ = nullptr;
  Steering steering_;
  std::array<uint8_t, 16> secret_;
  uint32_t dials_ = 0;

  Pool<Flow> flows_;
  std::vector<Table::bucket_type> buckets_;
  Table table_;
  List<Flow, Flow> time_wait_;  ///< Oldest first.
  size_t time_wait_count_ = 0;
  net::Defragmenter defragmenter_;
};

}  // namespace weir::stack
