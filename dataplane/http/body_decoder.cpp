#include "dataplane/http/body_decoder.h"

namespace weir::http {
namespace {

/// The most that may come between two bytes of the body, or after the last: chunk extensions and trailers.
constexpr size_t max_framing = 16_KiB;

}  // namespace

struct BodyDecoder::Callbacks {
  static BodyDecoder& self(llhttp_t* parser) { return *static_cast<BodyDecoder*>(parser->data); }

  static int on_body(llhttp_t* parser, const char* at, size_t size) {
    BodyDecoder& decoder = self(parser);
    decoder.body_->append(decoder.slice_.after(static_cast<size_t>(at - decoder.slice_.text().data())).first(size));
    return 0;
  }
  static int on_trailer_text(llhttp_t* parser, const char* at, size_t size) {
    self(parser).trailers_.append(at, size);
    return 0;
  }
  static int on_trailer_name_end(llhttp_t* parser) { return on_trailer_text(parser, ": ", 2); }
  static int on_trailer_end(llhttp_t* parser) { return on_trailer_text(parser, "\r\n", 2); }

  static constexpr llhttp_settings_t settings{.on_header_field = on_trailer_text,
                                              .on_header_value = on_trailer_text,
                                              .on_body = on_body,
                                              .on_message_complete = [](llhttp_t*) -> int { return HPE_PAUSED; },
                                              .on_header_field_complete = on_trailer_name_end,
                                              .on_header_value_complete = on_trailer_end};
};

BodyDecoder::BodyDecoder(Framing framing)
    : kind_(framing.kind), remaining_(framing.known_length().value_or(UINT64_MAX)) {
  if (remaining_ == 0) state_ = State::complete;
  if (kind_ != Framing::Kind::chunked) return;
  // llhttp reads chunks only behind a head that announces them.
  constexpr std::string_view head = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";
  llhttp_init(&parser_, HTTP_RESPONSE, &Callbacks::settings);
  parser_.data = this;
  llhttp_execute(&parser_, head.data(), head.size());
  trailers_.clear();
}

void BodyDecoder::decode(ByteQueue& input, ByteQueue& body, size_t limit) {
  const size_t enough = body.size() + limit;
  while (state_ == State::reading && !input.empty() && body.size() < enough && !body.broken()) {
    if (kind_ == Framing::Kind::chunked) {
      input.consume(decode_chunks(input.front(), body));
      continue;
    }
    const size_t count = input.front().first(remaining_).size;
    body.take(input, count);
    remaining_ -= count;
    if (remaining_ == 0) state_ = State::complete;
  }
}

void BodyDecoder::on_close() {
  if (state_ == State::reading && kind_ == Framing::Kind::until_close) state_ = State::complete;
}

/// Returns how much of `slice` belonged to this message.
size_t BodyDecoder::decode_chunks(Slice slice, ByteQueue& body) {
  slice_ = slice;
  body_ = &body;
  const size_t before = body.size();
  const std::string_view text = slice.text();
  const llhttp_errno result = llhttp_execute(&parser_, text.data(), text.size());
  if (result == HPE_PAUSED) {
    state_ = State::complete;
    return static_cast<size_t>(llhttp_get_error_pos(&parser_) - text.data());
  }
  since_data_ = body.size() == before ? since_data_ + text.size() : 0;
  if (result != HPE_OK || since_data_ > max_framing) state_ = State::malformed;
  return text.size();
}

}  // namespace weir::http
