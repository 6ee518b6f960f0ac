#pragma once

#include <functional>
#include <map>

#include "control/dataplane_process.h"

namespace weir::control {

/// Checks what an operator asks to purge, and spells it as the cache's keys do.
Result<PurgeOrder> purge_order(std::string_view kind, std::string_view pattern);

/// The purges that the workers are carrying out.
class Purges {
 public:
  /// Gets the number of objects, once every worker has made the purge durable.
  using Done = std::function<void(Result<uint64_t>)>;

  void start(DataplaneProcess* process, PurgeOrder order, Done done);
  void on_done(const PurgeDone& report);
  /// The dataplane is gone.
  void fail_all();

 private:
  struct Pending {
    size_t workers_left;
    uint64_t count;
    Done done;
  };

  std::map<uint64_t, Pending> pending_;
  uint64_t started_ = 0;
};

}  // namespace weir::control
