#include "dataplane/http/date.h"

#include <array>

#include <fmt/core.h>

#include "common/text.h"

namespace weir::http {
namespace {

namespace chrono = std::chrono;

constexpr std::array<std::string_view, 7> weekdays{"Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"};
constexpr std::array<std::string_view, 12> months{"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                                  "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

/// The position of `word` among `names`, or their number.
template <size_t Count>
unsigned index_in(const std::array<std::string_view, Count>& names, std::string_view word) {
  const auto matches = [&](std::string_view name) { return equal_ignoring_case(name, word); };
  return static_cast<unsigned>(std::ranges::find_if(names, matches) - names.begin());
}

std::string_view next_word(std::string_view& text) {
  constexpr std::string_view separators = " ,-";
  text.remove_prefix(std::min(text.find_first_not_of(separators), text.size()));
  const std::string_view word = text.substr(0, text.find_first_of(separators));
  text.remove_prefix(word.size());
  return word;
}

std::optional<Seconds> parse_time_of_day(std::string_view text) {
  if (text.size() != 8 || text[2] != ':' || text[5] != ':') return std::nullopt;
  const unsigned hour = parse_number<unsigned>(text.substr(0, 2)).value_or(99);
  const unsigned minute = parse_number<unsigned>(text.substr(3, 2)).value_or(99);
  const unsigned second = parse_number<unsigned>(text.substr(6, 2)).value_or(99);
  if (hour > 23 || minute > 59 || second > 60) return std::nullopt;
  return chrono::hours(hour) + chrono::minutes(minute) + Seconds(second);
}

std::optional<chrono::year> parse_year(std::string_view text, WallTime now) {
  const auto number = parse_number<uint16_t>(text);
  if (!number || (text.size() != 2 && text.size() != 4)) return std::nullopt;
  if (text.size() == 4) return chrono::year(*number);
  const int latest = static_cast<int>(chrono::year_month_day(chrono::floor<chrono::days>(now)).year()) + 50;
  return chrono::year(latest - (latest - *number) % 100);
}

}  // namespace

std::optional<WallTime> parse_date(std::string_view text, WallTime now) {
  if (index_in(weekdays, next_word(text).substr(0, 3)) == weekdays.size()) return std::nullopt;
  std::string_view day_text = next_word(text);
  std::string_view month_text = next_word(text);
  std::string_view year_text = next_word(text);
  std::string_view time_text = next_word(text);
  if (index_in(months, day_text) < months.size()) {  // asctime: "Sun Nov  6 08:49:37 1994"
    std::swap(day_text, month_text);
    std::swap(year_text, time_text);
  } else if (!equal_ignoring_case(next_word(text), "GMT")) {
    return std::nullopt;
  }

  const auto year = parse_year(year_text, now);
  const auto time = parse_time_of_day(time_text);
  if (!year || !time || !text.empty()) return std::nullopt;
  const chrono::year_month_day date{*year, chrono::month(index_in(months, month_text) + 1),
                                    chrono::day(parse_number<uint8_t>(day_text).value_or(0))};
  if (!date.ok()) return std::nullopt;
  return chrono::sys_days(date) + *time;
}

std::string format_date(WallTime time) {
  const auto day = chrono::floor<chrono::days>(time);
  const chrono::year_month_day date(day);
  const chrono::hh_mm_ss clock(time - day);
  return fmt::format("{}, {:02} {} {:04} {:02}:{:02}:{:02} GMT", weekdays[chrono::weekday(day).c_encoding()],
                     static_cast<unsigned>(date.day()), months[static_cast<unsigned>(date.month()) - 1],
                     static_cast<int>(date.year()), clock.hours().count(), clock.minutes().count(),
                     clock.seconds().count());
}

}  // namespace weir::http
