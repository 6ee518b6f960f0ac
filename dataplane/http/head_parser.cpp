// Head::parse: llhttp checks the syntax, and its callbacks note where each part lies.
#include <llhttp.h>

#include "dataplane/http/head.h"

namespace weir::http {

struct Head::Callbacks {
  static Head& head_of(llhttp_t* parser) { return *static_cast<Head*>(parser->data); }

  static Span span_of(llhttp_t* parser, std::string_view part) {
    return {static_cast<uint16_t>(part.data() - head_of(parser).text_.data()), static_cast<uint16_t>(part.size())};
  }

  template <Span Head::* part>
  static int on_part(llhttp_t* parser, const char* at, size_t size) {
    const std::string_view text = head_of(parser).text_;
    if (std::less_equal()(text.data(), at) && std::less()(at, text.end())) {  // Not so for a stand-in method.
      head_of(parser).*part = span_of(parser, {at, size});
    }
    return 0;
  }

  static int on_name(llhttp_t* parser, const char* at, size_t size) {
    Head& head = head_of(parser);
    const std::string_view name(at, size);
    if (head.fields_.size() == max_fields || name.empty() || name.contains(' ')) return -1;
    head.fields_.push_back({.name = span_of(parser, name), .known = recognise(name)});
    head.present_.add(head.fields_.back().known);
    return 0;
  }

  static int on_value(llhttp_t* parser, const char* at, size_t size) {
    Place& field = head_of(parser).fields_.back();
    if (field.value.size != 0) return -1;  // A folded line, which the next hop might read differently.
    field.value = span_of(parser, trim({at, size}));
    return 0;
  }

  static constexpr llhttp_settings_t settings{.on_url = on_part<&Head::target_>,
                                              .on_status = on_part<&Head::reason_>,
                                              .on_method = on_part<&Head::method_>,
                                              .on_header_field = on_name,
                                              .on_header_value = on_value,
                                              .on_headers_complete = [](llhttp_t*) -> int { return HPE_PAUSED; }};
};

std::expected<void, ParseError> Head::parse(Kind kind, std::string_view text) {
  text_ = text.substr(0, max_size);
  method_ = target_ = reason_ = {};
  present_ = {};
  fields_.clear();

  llhttp_t parser;
  const auto feed = [&](std::string_view part) { return llhttp_execute(&parser, part.data(), part.size()); };
  llhttp_init(&parser, kind == Kind::request ? HTTP_REQUEST : HTTP_RESPONSE, &Callbacks::settings);
  parser.data = this;
  llhttp_set_lenient_chunked_length(&parser, 1);  // framing_of() judges that.
  llhttp_errno result = feed(text_);

  if (result == HPE_INVALID_METHOD && starts_with_request_line(text_)) {
    // llhttp knows a fixed list of methods, but any token is one.
    llhttp_reset(&parser);
    feed("POST");
    method_ = {0, static_cast<uint16_t>(text_.find(' '))};
    result = feed(text_.substr(method_.size));
  }

  // llhttp also takes HTTP/0.9, RTSP and ICE.
  if (kind == Kind::request && target_.size != 0 && text_.find('\n', target_.offset) != std::string_view::npos &&
      !starts_with_request_line(text_.substr(method_.offset))) {
    return std::unexpected(ParseError::malformed);
  }
  if (result == HPE_OK) return std::unexpected(text.size() < max_size ? ParseError::incomplete : ParseError::too_large);
  if (result != HPE_PAUSED || parser.http_major != 1) {
    return std::unexpected(fields_.size() == max_fields ? ParseError::too_large : ParseError::malformed);
  }
  text_ = {text_.data(), llhttp_get_error_pos(&parser)};
  status_ = parser.status_code;
  http_1_0_ = parser.http_minor == 0;
  // The reason phrase is copied to the client, and must not be able to end the line early.
  if (kind == Kind::response && (status_ < 100 || reason().contains('\r')))
    return std::unexpected(ParseError::malformed);
  return {};
}

bool starts_with_request_line(std::string_view text) {
  const size_t end = text.find('\n');
  if (end == std::string_view::npos) return false;
  std::string_view line = text.substr(0, end);
  if (line.ends_with('\r')) line.remove_suffix(1);
  return (line.ends_with(" HTTP/1.1") || line.ends_with(" HTTP/1.0")) && is_token(line.substr(0, line.find(' ')));
}

}  // namespace weir::http
