#include "dataplane/proxy/responder.h"

namespace weir::proxy {

void Responder::join(Fetch& fetch, bool leads) {
  fetch_ = &fetch;
  leads_ = leads;
  fetch.body().add(reader_);
  set_waiting(!leads);
}

void Responder::leave() {
  if (Fetch* left = fetch()) {
    if (leads_) left->lose_leader();
    left->wake();
  }
  set_waiting(false);
  reader_.unlink();
  reader_.dropped = leads_ = false;
  fetch_ = nullptr;
}

void Responder::begin_stored(Stream& client, const http::Request& request, const Route& route, storage::Object& object,
                             CacheStatus status) {
  const StoredResponse& stored = StoredResponse::of(object);
  const Seconds age = stored.freshness.age(context_->loop.wall_time());
  status.ttl = stored.freshness.lifetime - age;
  Answer answer{.response = stored.response,
                .status = status,
                .cookies = stored.cookies_for(route.client.address, request.head),
                .age = age};
  if (fetch_ != nullptr) {
    answer.framing = fetch_->exchange().framing();
  } else {
    answer.framing = {http::Framing::Kind::length, object.size()};
    answer.apply_range = true;
    object_ = &object;
  }
  context_->shard.touch(object);
  saves_transfer_ = true;
  begin(client, request, answer);
}

void Responder::begin_fetched(Stream& client, CacheStatus status) {
  const bool confirmed = fetch_->state() == Fetch::State::confirmed;
  const auto& not_stored = fetch_->not_stored();
  status.origin_status = fetch_->origin_status();
  status.stored = !not_stored;
  if (not_stored) status.detail = name_of(*not_stored);

  Answer answer{.response = fetch_->response(),
                .status = status,
                .framing = fetch_->exchange().framing(),
                .apply_conditions = fetch_->is_validating(),
                // The client may or may not go on to send the rest, and we could not tell that from its next request.
                .must_close = fetch_->exchange().upload_state() != http::BodyDecoder::State::complete};
  if (confirmed) {
    object_ = fetch_->stored();
    answer.framing = {http::Framing::Kind::length, object_->size()};
    answer.apply_range = true;
  }
  saves_transfer_ = confirmed;
  begin(client, fetch_->request(), answer);
}

void Responder::begin(Stream& client, const http::Request& request, const Answer& answer) {
  set_waiting(false);
  reply_ = write_head(client.output(), request, answer, view(context_->settings.instance), context_->loop.wall_time());
  client.flush();
}

Responder::Progress Responder::pump(Stream& client) {
  if (reader_.dropped) return Progress::cut;
  http::ByteRange& remaining = reply_.remaining;
  const uint64_t start = remaining.begin;
  for (size_t room = client.room(); remaining.size() > 0 && room > 0;) {
    const Slice slice =
        (object_ ? object_->at(remaining.begin) : fetch_->body().at(remaining.begin)).first(remaining.size());
    if (slice.size == 0) break;
    send(client, slice);
    remaining.begin += slice.size;
    room -= std::min<size_t>(room, slice.size);
  }
  const bool moved = remaining.begin != start;
  if (moved) {
    client.flush();
    if (saves_transfer_) context_->counters.add(Counter::bytes_from_cache, remaining.begin - start);
  }
  if (remaining.size() == 0) {
    object_.reset();
    return Progress::complete;
  }
  if (!object_) {
    reader_.offset = remaining.begin;
    if (moved && !fetch_->body().is_storing()) fetch_->wake();
    const Exchange& exchange = fetch_->exchange();
    if (remaining.begin == fetch_->body().size() && exchange.phase() != Exchange::Phase::receiving_body) {
      if (exchange.phase() != Exchange::Phase::complete) return Progress::cut;
      if (reply_.chunked) client.output() << "0\r\n" << (leads_ ? exchange.trailers() : "") << "\r\n";
      client.flush();
      remaining = {};
      return Progress::complete;
    }
  }
  return moved ? Progress::moved : Progress::waiting;
}

void Responder::set_waiting(bool waiting) {
  if (waiting == std::exchange(waiting_, waiting)) return;
  waiting ? context_->counters.add(Counter::waiting) : context_->counters.subtract(Counter::waiting);
}

void Responder::send(Stream& client, Slice slice) {
  if (reply_.chunked) client.output() << http::chunk_header(slice.size);
  client.output().append(slice);
  if (reply_.chunked) client.output() << "\r\n";
}

}  // namespace weir::proxy
