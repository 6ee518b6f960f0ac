#include "dataplane/proxy/fetches.h"

namespace weir::proxy {

Fetch& Fetches::start(Context& context, const http::Request& request, Order order, StreamPtr idle) {
  auto fetch = std::make_unique<Fetch>(context, request, std::move(order), std::move(idle));
  const uint64_t hash = fetch->key().hash;
  Fetch& started = *by_key_.emplace(hash, std::move(fetch))->second;
  counters_->set(Counter::fetches, by_key_.size());
  return started;
}

void Fetches::destroy(Fetch& fetch) {
  auto found = by_key_.equal_range(fetch.key().hash).first;
  while (found->second.get() != &fetch) ++found;
  by_key_.erase(found);
  counters_->set(Counter::fetches, by_key_.size());
}

Fetch* Fetches::find_to_join(storage::Key key, const http::Request& request, Time now) const {
  if (is_unshareable(key, now)) return nullptr;
  Fetch* best = nullptr;
  for (auto [entry, end] = by_key_.equal_range(key.hash); entry != end; ++entry) {
    Fetch& fetch = *entry->second;
    if (fetch.key().text != key.text || !fetch.is_worth_joining(request)) continue;
    if (best == nullptr || fetch.state() == Fetch::State::answered) best = &fetch;
  }
  return best;
}

Fetch* Fetches::find_bringing(const storage::Object& object, uint64_t offset) const {
  for (auto [entry, end] = by_key_.equal_range(object.key().hash); entry != end; ++entry) {
    if (entry->second->is_bringing(object, offset)) return entry->second.get();
  }
  return nullptr;
}

bool Fetches::is_unshareable(storage::Key key, Time now) const {
  const Alone& alone = alone_[key.hash % alone_.size()];
  return alone.key_hash == key.hash && now < alone.until;
}

void Fetches::note_sharing(storage::Key key, bool possible, Time now) {
  Alone& alone = alone_[key.hash % alone_.size()];
  if (!possible) {
    alone = {key.hash, now + 2min};
  } else if (alone.key_hash == key.hash) {
    alone = {};
  }
}

void Fetches::withdraw(storage::Key key) {
  for (auto [entry, end] = by_key_.equal_range(key.hash); entry != end; ++entry) {
    if (entry->second->key().text == key.text) entry->second->withdraw();
  }
}

void Fetches::withdraw_if(const storage::DiskTier::Matcher& matches) {
  for (const auto& [hash, fetch] : by_key_) {
    if (matches(fetch->key().text)) fetch->withdraw();
  }
}

void Fetches::submit(Fetch& fetch) {
  if (!fetch.awaits_verdict()) submitted_.push_back(fetch);
}

void Fetches::judge_submitted() {
  submitted_.clear_and_dispose([](Fetch* fetch) { fetch->judge(); });
}

}  // namespace weir::proxy
