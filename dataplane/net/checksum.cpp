#include "dataplane/net/checksum.h"

namespace weir::net {

Checksum& Checksum::add(Bytes bytes) {
  const size_t whole = bytes.size() / 4 * 4;
  uint64_t sum = sum_;
  for (size_t offset = 0; offset < whole; offset += 4) {
    uint32_t word = 0;
    std::memcpy(&word, bytes.data() + offset, sizeof word);
    sum += word;
  }
  for (size_t offset = whole; offset < bytes.size(); ++offset) sum += uint64_t{bytes[offset]} << (offset % 2 * 8);
  sum_ = sum;
  return *this;
}

Checksum& Checksum::add_pseudo_header(const Address& source, const Address& destination, uint8_t protocol,
                                      size_t length) {
  // The prefix of a mapped IPv4 address sums to 0xffff, which is a zero in one's complement.
  sum_ += std::byteswap(uint16_t{protocol}) + std::byteswap(static_cast<uint16_t>(length));
  return add(source.bytes).add(destination.bytes);
}

uint16_t Checksum::value() const {
  uint64_t sum = sum_;
  while (sum > 0xffff) sum = (sum & 0xffffU) + (sum >> 16U);
  return std::byteswap(static_cast<uint16_t>(~sum));
}

}  // namespace weir::net
