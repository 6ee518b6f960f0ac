#include "control/doors.h"

#include <netinet/in.h>

namespace weir::control {

Result<Descriptor> listen_on(const Endpoint& endpoint) {
  SocketAddress address = endpoint.to_socket();
  Descriptor socket(::socket(address.storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  const int off = 0;
  setsockopt(socket.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);  // "[::]" takes both families.
  if (!socket || bind(socket.get(), address.get(), address.size) != 0 || listen(socket.get(), SOMAXCONN) != 0) {
    return failure("cannot listen on {}: {}", endpoint.text(), error_text());
  }
  return socket;
}

Result<Doors> Doors::open(const Configuration& configuration) {
  Doors doors;
  for (size_t door = 0; door < configuration.doors.size(); ++door) {
    if (!configuration.doors[door]) continue;
    auto socket = listen_on(*configuration.doors[door]);
    if (!socket) return failure("{}: {}.", configuration.place_of(door_settings[door]), socket.error());
    doors.sockets[door] = std::move(*socket);
  }
  return doors;
}

void Doors::shut() const {
  for (const Descriptor& socket : sockets) shutdown(socket.get(), SHUT_RDWR);
}

}  // namespace weir::control
