#include "storage/disk/record_reader.h"

namespace weir::storage {

RecordReader::RecordReader(Io& io, LogWriter& writer) : io_(&io), writer_(&writer) {
  for (Lane& lane : lanes_) lane.buffer = io.take_memory(buffer_size);
}

bool RecordReader::poll() {
  bool started = false;
  for (Lane& lane : lanes_) {
    if (queue_.empty()) break;
    if (!lane.job.done()) continue;
    Order order = std::move(queue_.front());
    queue_.pop_front();
    lane.job = carry_out(std::move(order), lane.buffer);
    started = true;
  }
  return started;
}

Job RecordReader::carry_out(Order order, MutableBytes buffer) {
  const Address& address = order.address;
  const Volume::Place place = io_->volume().place_of(address.segment);
  Bytes bytes = writer_->buffered(address.segment);
  size_t start = 0;
  if (bytes.empty()) {
    start = address.offset / format::page_size * format::page_size;
    const MutableBytes pages = buffer.first(format::round_up(address.offset + address.size, format::page_size) - start);
    const bool done = co_await io_->read(place.disk, place.offset + start, pages);
    if (done) bytes = pages;
  }
  std::optional<format::Record> record;
  if (!bytes.empty())
    record = format::read_record(bytes.subspan(address.offset - start, address.size), {place.secret, address.sequence});
  const bool intact = record && record->label.slot == address.slot;
  // A finished job keeps its arguments until its lane is next used, and the callback may hold a whole object.
  std::exchange(order.callback, nullptr)(address, intact ? &*record : nullptr);
}

}  // namespace weir::storage
