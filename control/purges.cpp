#include "control/purges.h"

#include <re2/re2.h>

#include "common/text.h"

namespace weir::control {
namespace {

constexpr std::string_view scheme = "http://";

std::string lowered(std::string_view text) {
  std::string result(text);
  std::ranges::transform(result, result.begin(), to_lower);
  return result;
}

/// With the scheme and the host in lower case, and without the default port. A prefix may end inside the host.
Result<std::string> as_in_keys(std::string_view url, bool is_prefix) {
  if (!equal_ignoring_case(url.substr(0, scheme.size()), scheme)) {
    return failure("\"{}\" does not begin with http://, and Weir caches nothing else.", printable(url));
  }
  if (url.contains(' '))
    return failure("\"{}\" has a space. Write it as the clients do, probably as %20.", printable(url));
  if (!is_prefix) url = url.substr(0, url.find('#'));
  const size_t path_start = std::min(url.find_first_of("/?", scheme.size()), url.size());
  std::string origin = lowered(url.substr(0, path_start));
  const std::string_view path = url.substr(path_start);
  if (is_prefix && path.empty() && !origin.ends_with(":80")) return origin;
  if (origin.ends_with(":80")) origin.resize(origin.size() - 3);
  return fmt::format("{}{}{}", origin, path.starts_with('/') ? "" : "/", path);
}

}  // namespace

Result<PurgeOrder> purge_order(std::string_view kind, std::string_view pattern) {
  PurgeOrder order;
  Result<std::string> spelt = std::string(pattern);
  if (pattern.empty()) return failure("nothing is named to purge. To purge everything, use --prefix http://");
  if (kind == "url" || kind == "prefix") {
    order.kind = kind == "url" ? PurgeOrder::Kind::url : PurgeOrder::Kind::prefix;
    spelt = as_in_keys(pattern, kind == "prefix");
  } else if (kind == "host") {
    order.kind = PurgeOrder::Kind::host;
    if (pattern.ends_with('.')) spelt = std::string(pattern.substr(0, pattern.size() - 1));
    if (!Address::parse(pattern) &&
        !std::ranges::all_of(pattern.substr(pattern.starts_with("*.") ? 2 : 0), is_host_character)) {
      return failure(R"("{}" is not a host name, an address, or "*." and a domain.)", printable(pattern));
    }
  } else if (kind == "regex") {
    order.kind = PurgeOrder::Kind::regex;
    RE2::Options options(RE2::Latin1);
    options.set_log_errors(false);
    const RE2 expression(std::string(pattern), options);
    if (!expression.ok())
      return failure("that is not a regular expression in RE2's syntax: {}.", printable(expression.error()));
  } else {
    return failure("a purge is by url, prefix, host or regex.");
  }
  if (!spelt) return std::unexpected(spelt.error());
  if (spelt->size() > order.pattern.capacity()) return failure("that is longer than any URL that Weir caches.");
  assign(order.pattern, *spelt);
  return order;
}

void Purges::start(DataplaneProcess* process, PurgeOrder order, Done done) {
  if (process == nullptr) return done(failure("the dataplane is restarting, so nothing was purged. Try again."));
  if (pending_.size() == max_purges)
    return done(failure("{} purges are under way already. Try again when one is done.", max_purges));
  order.id = ++started_;
  pending_.emplace(order.id, Pending{process->channels().size(), 0, std::move(done)});
  for (Channel& channel : process->channels()) channel.purges.push(order);
  process->wake();
}

void Purges::on_done(const PurgeDone& report) {
  const auto found = pending_.find(report.id);
  if (found == pending_.end()) return;
  Pending& purge = found->second;
  purge.count += report.count;
  if (--purge.workers_left > 0) return;
  purge.done(purge.count);
  pending_.erase(found);
}

void Purges::fail_all() {
  for (const auto& [id, purge] : std::exchange(pending_, {})) {
    purge.done(failure("the dataplane stopped before the purge was complete. Run it again."));
  }
}

}  // namespace weir::control
