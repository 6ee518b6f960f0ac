#pragma once

#include "common/descriptor.h"
#include "control/setup/configuration.h"

namespace weir::control {

Result<Descriptor> listen_on(const Endpoint& endpoint);

/// The listening sockets that each dataplane inherits.
struct Doors {
  static Result<Doors> open(const Configuration& configuration);
  /// New clients are refused from now on.
  void shut() const;

  std::array<Descriptor, door_count> sockets;
};

}  // namespace weir::control
