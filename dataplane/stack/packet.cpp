#include "dataplane/stack/packet.h"

#include "dataplane/net/checksum.h"
#include "dataplane/net/ip.h"

namespace weir::stack {

size_t write_frame(MutableBytes frame, const net::Link& link, const net::FlowKey& key, tcp::Outgoing& segment,
                   const ByteQueue& data) {
  constexpr size_t shortest_frame = 60;
  const Address& source = key.local.address;
  const Address& destination = key.remote.address;
  const size_t ip_size = net::ip_header_size(source);
  const size_t header_size = segment.header.header_size();
  const MutableBytes packet = frame.subspan(link.size(), ip_size + header_size + segment.size);
  const MutableBytes tcp = packet.subspan(ip_size);

  link.write(frame, net::ether_type_for(source));
  net::write_ip_header(packet, source, destination, net::protocol_tcp);
  segment.header.source_port = key.local.port;
  segment.header.destination_port = key.remote.port;
  segment.header.write_header(tcp);
  data.copy(segment.offset, tcp.subspan(header_size));
  store(tcp, tcp::checksum_offset,
        net::Checksum().add_pseudo_header(source, destination, net::protocol_tcp, tcp.size()).add(tcp).value());

  // Not every driver pads a short frame, and the buffer still holds someone else's packet.
  const size_t size = link.size() + packet.size();
  if (size < shortest_frame) std::memset(&frame[size], 0, shortest_frame - size);
  return std::max(size, shortest_frame);
}

}  // namespace weir::stack
