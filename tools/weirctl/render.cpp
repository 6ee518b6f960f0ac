#include "tools/weirctl/render.h"

#include <fmt/format.h>

#include "common/text.h"

namespace weir::ctl {
namespace {

std::string text(const Json& value) { return value.is_string() ? value.get<std::string>() : value.dump(); }

std::string duration_text(uint64_t seconds) {
  if (seconds < 120) return fmt::format("{} s", seconds);
  if (seconds < 7200) return fmt::format("{} min", seconds / 60);
  return seconds < 172800 ? fmt::format("{} h", seconds / 3600) : fmt::format("{} days", seconds / 86400);
}

void row(std::string_view label, const std::string& value) { fmt::print("{:<11}{}\n", label, value); }

}  // namespace

void print_status(const Json& status) {
  const Json& dataplane = status.at("dataplane");
  const Json& cache = status.at("cache");
  fmt::print("Weir {} is {}, up {}\n", text(status.at("version")), text(status.at("state")),
             duration_text(status.at("uptime_seconds")));
  std::string mode = text(status.at("mode"));
  if (!status.at("lan").is_null()) mode += ", clients on " + text(status.at("lan"));
  if (!status.at("wan").is_null()) mode += ", origins on " + text(status.at("wan"));
  if (!status.at("ports").empty())
    mode += fmt::format(", port {}", fmt::join(status.at("ports").get<std::vector<int>>(), " and "));
  row("mode", mode);
  if (!status.at("listen").is_null()) row("listen", text(status.at("listen")));
  row("dataplane", fmt::format("{}, workers {}, restarts {}{}",
                               dataplane.at("pid").is_null() ? "none" : "process " + text(dataplane.at("pid")),
                               text(dataplane.at("workers")), text(dataplane.at("restarts")),
                               dataplane.at("hugepages") == true ? ", on hugepages" : ""));
  row("memory", fmt::format("{} objects in {} of {}", text(cache.at("objects")), size_text(cache.at("used_bytes")),
                            size_text(cache.at("memory_bytes"))));
  row("policy", fmt::format("{} for {}, filter {}", text(cache.at("policy")), text(cache.at("objective")),
                            text(cache.at("filter"))));
  for (const Json& disk : status.at("disks")) {
    row("disk", fmt::format("{}, {}, {}{}", printable(text(disk.at("path"))), size_text(disk.at("size_bytes")),
                            text(disk.at("state")), disk.at("error").is_null() ? "" : ": " + text(disk.at("error"))));
  }
  if (!status.at("disks").empty()) {
    const Json& store = status.at("store");
    row("store", fmt::format("{} objects{}", text(store.at("objects")),
                             store.at("recovering") == true ? " so far, still reading the index" : ""));
  }
  for (const Json& bypass : status.at("bypassed")) {
    row("bypassed", fmt::format("{} {}, for {} more", text(bypass.at("kind")), text(bypass.at("address")),
                                duration_text(bypass.at("seconds_left"))));
  }
}

void print_stats(const Json& stats, const Json& help) {
  const auto share = [](double part, double whole) { return whole > 0 ? 100 * part / whole : 0; };
  const auto value = [&](const char* name) { return stats.at(name).get<double>(); };
  fmt::print("{:.1f}% of requests were hits. {} ({:.1f}% of bytes) did not cross the uplink.\n\n",
             share(value("hits"), value("requests")), size_text(stats.at("bytes_from_cache")),
             share(value("bytes_from_cache"), value("bytes_from_cache") + value("bytes_from_origin")));
  for (const auto& [name, count] : stats.items())
    fmt::print("{:<24}{:>14}  {}\n", name, text(count), help.value(name, ""));
}

void print_fetches(const Json& fetches) {
  constexpr std::string_view layout = "{:>6} {:>10} {:>11} {:>11} {:>11} {:>12}  {:<12} {}\n";
  fmt::print(layout, "status", "size", "connect", "first byte", "transfer", "rating", "outcome", "url");
  for (const Json& fetch : fetches) {
    const auto time = [&](const char* name) { return fmt::format("{:.1f} ms", fetch.at(name).get<double>()); };
    fmt::print(layout, fetch.at("status") == 0 ? "-" : text(fetch.at("status")), size_text(fetch.at("bytes")),
               time("connect_ms"), time("first_byte_ms"), time("transfer_ms"),
               std::llround(fetch.at("rating").get<double>()), text(fetch.at("outcome")), text(fetch.at("url")));
  }
}

void print_store(const Json& report) {
  const auto at = [&](const char* name) { return text(report.at(name)); };
  fmt::print("{} is {}\n", printable(at("path")),
             report.at("ok") == true ? "sound" : "damaged. What is damaged will be fetched again");
  row("format", at("format"));
  row("segments",
      fmt::format("{} of {} used, {} each, {} left open by a crash, {} damaged", at("segments_used"), at("segments"),
                  size_text(report.at("segment_bytes")), at("segments_unsealed"), at("segments_damaged")));
  row("contents", fmt::format("{} objects and {} blocks, in {} of {}", at("objects"), at("blocks"),
                              size_text(report.at("live_bytes")), size_text(report.at("size_bytes"))));
  row("records", fmt::format("{} dead, {} damaged", at("records_dead"), at("records_damaged")));
  if (report.at("void") == true) row("void", "it may have missed invalidations, so Weir will empty it");
}

}  // namespace weir::ctl
