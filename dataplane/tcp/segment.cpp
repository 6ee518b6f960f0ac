#include "dataplane/tcp/segment.h"

namespace weir::tcp {
namespace {

enum Option : uint8_t { end_of_list = 0, padding = 1, mss = 2, scale = 3, sack_permitted = 4, sack = 5, stamps = 8 };

/// An option of a known kind but the wrong length is ignored, like one of an unknown kind.
void read_option(Segment& segment, uint8_t kind, Bytes body) {
  if (kind == stamps && body.size() == 8) {
    segment.timestamps = {load<uint32_t>(body, 0), load<uint32_t>(body, 4)};
  } else if (kind == sack && body.size() % 8 == 0) {
    for (; !body.empty() && segment.sacks.size() < segment.sacks.capacity(); body = body.subspan(8)) {
      segment.sacks.push_back({{load<uint32_t>(body, 0)}, {load<uint32_t>(body, 4)}});
    }
  } else if (kind == mss && body.size() == 2) {
    segment.mss = load<uint16_t>(body, 0);
  } else if (kind == scale && body.size() == 1) {
    segment.window_scale = body[0];
  } else if (kind == sack_permitted && body.empty()) {
    segment.sack_permitted = true;
  }
}

constexpr uint32_t word(uint32_t a, uint32_t b, uint32_t c, uint32_t d) { return a << 24U | b << 16U | c << 8U | d; }

}  // namespace

std::optional<Segment> Segment::parse(Bytes bytes) {
  if (bytes.size() < plain_header_size) return std::nullopt;
  const size_t size = (bytes[12] >> 4U) * size_t{4};
  if (size < plain_header_size || size > bytes.size()) return std::nullopt;

  Segment segment{.source_port = load<uint16_t>(bytes, 0),
                  .destination_port = load<uint16_t>(bytes, 2),
                  .sequence = {load<uint32_t>(bytes, 4)},
                  .acknowledgment = {load<uint32_t>(bytes, 8)},
                  .flags = bytes[13],
                  .window = load<uint16_t>(bytes, 14),
                  .payload = as_text(bytes.subspan(size))};
  Bytes options = bytes.subspan(plain_header_size, size - plain_header_size);
  if (options.size() == timestamps_size &&
      load<uint32_t>(options, 0) == word(padding, padding, stamps, 10)) {  // RFC 7323 appendix A
    segment.timestamps = {load<uint32_t>(options, 4), load<uint32_t>(options, 8)};
    return segment;
  }
  while (!options.empty() && options[0] != end_of_list) {
    size_t length = 1;
    if (options[0] != padding) {
      if (options.size() < 2 || options[1] < 2 || options[1] > options.size()) return std::nullopt;
      length = options[1];
      read_option(segment, options[0], options.subspan(2, length - 2));
    }
    options = options.subspan(length);
  }
  return segment;
}

size_t Segment::header_size() const {
  return plain_header_size + (mss ? 4 : 0) + (window_scale ? 4 : 0) + (sack_permitted ? 4 : 0) +
         (timestamps ? timestamps_size : 0) + (sacks.empty() ? 0 : 4 + 8 * sacks.size());
}

uint32_t Segment::write_header(MutableBytes target) const {
  size_t offset = 0;
  uint32_t sum = 0;
  const auto put = [&](uint32_t value) {
    store(target, offset, value);
    offset += 4;
    sum += (value >> 16U) + (value & 0xffffU);
  };
  put(word(0, source_port, 0, destination_port));
  put(sequence.value);
  put(acknowledgment.value);
  put(word(static_cast<uint32_t>(header_size() / 4 << 4U), flags, 0, window));
  put(0);
  if (mss) put(word(Option::mss, 4, 0, *mss));
  if (window_scale) put(word(padding, scale, 3, *window_scale));
  if (sack_permitted) put(word(padding, padding, Option::sack_permitted, 2));
  if (timestamps) {
    put(word(padding, padding, stamps, 10));
    put(timestamps->value);
    put(timestamps->echo);
  }
  if (!sacks.empty()) put(word(padding, padding, sack, static_cast<uint32_t>(2 + 8 * sacks.size())));
  for (const SackBlock& block : sacks) {
    put(block.left.value);
    put(block.right.value);
  }
  return sum;
}

}  // namespace weir::tcp
