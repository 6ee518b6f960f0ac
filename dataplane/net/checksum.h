#pragma once

#include <cstdint>

#include "common/address.h"
#include "common/bytes.h"

namespace weir::net {

/// The Internet checksum (RFC 1071). Every part added but the last must have an even length.
class Checksum {
 public:
  Checksum& add(Bytes bytes);
  /// RFC 9293 section 3.1 and RFC 8200 section 8.1.
  Checksum& add_pseudo_header(const Address& source, const Address& destination, uint8_t protocol, size_t length);

  /// The value for a checksum field that was summed as zero. Zero if the sum included a correct field.
  uint16_t value() const;

 private:
  uint64_t sum_ = 0;  ///< Of little-endian words, which gives the same sum with its bytes swapped.
};

}  // namespace weir::net
