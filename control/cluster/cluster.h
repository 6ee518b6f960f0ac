#pragma once

#include "control/cluster/etcd.h"
#include "control/cluster/placer.h"
#include "control/running_configuration.h"
#include "control/self_tuning.h"

namespace weir::control {

/// This gateway as one of a group: who else is in it, what they share, and what the workers are told of that.
class Cluster : Pinned {
 public:
  Cluster(RunningConfiguration& running, const Supervisor& supervisor, Inquiries& inquiries, SelfTuning& tuning,
          Prefetcher& prefetcher, HttpClient& client);
  Result<> open();

  void tick();
  void watch(Poller& poller);
  /// An operator has set these here. With etcd, every member takes them up.
  void share_ttl();
  void share_filter();

  Members& members() { return members_; }
  Placer& placer() { return placer_; }
  Json report() const;

 private:
  const Configuration& configuration() const { return running_->get(); }
  Json answer(const std::string& subject, const Json& question);
  void on_etcd(const Etcd::Contents& contents);
  void follow_shared_filter();
  /// Whoever can write to etcd need not be a member.
  std::string sealed(const std::string& key, const Json& value) const;
  Json unsealed(const std::string& key, const std::string& text) const;
  /// With etcd, the member that has held its lease longest. Otherwise the one with the lowest address.
  std::string planner() const;
  bool is_planner() const { return planner() == configuration().settings.cluster.address.text(); }
  void tell_workers();

  RunningConfiguration* running_;
  const Supervisor* supervisor_;
  SelfTuning* tuning_;
  Journal journal_;
  Messenger messenger_;
  Members members_;
  Placer placer_;
  std::unique_ptr<Etcd> etcd_;
  std::string eldest_;
  Json shared_ttl_;
  Json shared_filter_;
  FilterWeights weights_seen_;

  std::unique_ptr<Group> group_ = std::make_unique<Group>();
  pid_t process_told_ = 0;
  uint64_t revision_told_ = 0;
  Time tell_at_{};
  Time catch_up_by_{};
};

}  // namespace weir::control
