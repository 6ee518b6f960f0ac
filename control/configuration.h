#pragma once

#include <map>
#include <string>
#include <vector>

#include "common/error.h"
#include "common/settings.h"
#include "control/access_line.h"

namespace weir::control {

struct Configuration {
  /// Reads and checks the text of a configuration. `file` is the name by which messages call it.
  static Result<Configuration> parse(std::string_view text, const std::string& file);
  static Result<Configuration> load(const std::string& file);

  /// "weir.toml:4: network.lan", to begin a message about that setting.
  std::string place_of(const std::string& setting) const;

  Settings settings;
  std::string control_socket;
  std::string state_file;
  std::string access_log;  ///< Empty if there is none.
  LogFormat log_format = LogFormat::squid;
  std::vector<Endpoint> dns_servers;  ///< None: those of /etc/resolv.conf.
  /// Whom router mode serves. Absent: the subnets of the LAN interface.
  std::optional<PrefixList> routed_clients;
  bool untagged = false;  ///< The operator says that the links carry no VLANs.

  std::string file;
  std::map<std::string, unsigned> lines;
};

}  // namespace weir::control
