#pragma once

#include <llhttp.h>

#include <string>

#include "dataplane/http/framing.h"

namespace weir::http {

/// Takes a body out of its framing. Weir always writes the framing of the next leg afresh, so the two legs cannot
/// disagree on where a message ends.
class BodyDecoder : Pinned {
 public:
  enum class State : uint8_t { reading, complete, malformed };

  explicit BodyDecoder(Framing framing);

  /// Moves about `limit` bytes of the body, or as many as there are, from `input` to `body`.
  void decode(ByteQueue& input, ByteQueue& body, size_t limit);
  /// The input ended in good order and is all decoded.
  void on_close();

  State state() const { return state_; }
  /// Field lines that followed the last chunk.
  const std::string& trailers() const { return trailers_; }

 private:
  struct Callbacks;

  size_t decode_chunks(Slice slice, ByteQueue& body);

  Framing::Kind kind_;
  State state_ = State::reading;
  uint64_t remaining_;
  llhttp_t parser_{};
  Slice slice_;  ///< What the parser is reading, and where its body bytes go.
  ByteQueue* body_ = nullptr;
  std::string trailers_;
  size_t since_data_ = 0;
};

}  // namespace weir::http
