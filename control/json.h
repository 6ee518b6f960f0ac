#pragma once

#include <nlohmann/json.hpp>

#include "common/fetch_times.h"

namespace weir::control {

using Json = nlohmann::ordered_json;

/// Bytes that are not UTF-8 become U+FFFD.
inline std::string dump(const Json& json, int indent = -1) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

/// Of anything that has a text(). Null if it is absent.
template <typename T>
Json text_or_null(const std::optional<T>& value) {
  return value ? Json(value->text()) : Json();
}

inline void add_times(Json& object, const FetchTimes& times) {
  object["connect_ms"] = in_milliseconds(times.connect);
  object["first_byte_ms"] = in_milliseconds(times.first_byte);
  object["transfer_ms"] = in_milliseconds(times.transfer);
}

}  // namespace weir::control
