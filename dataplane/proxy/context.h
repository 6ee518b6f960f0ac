#pragma once

#include "dataplane/http/head_reader.h"
#include "dataplane/proxy/names.h"
#include "dataplane/stream.h"
#include "storage/shard.h"

namespace weir::proxy {

class Fetches;

/// What all the sessions and fetches of one worker share.
struct Context {
  Loop& loop;
  const Settings& settings;
  Counters& counters;
  BufferPool& buffers;
  ControlLink& control;
  storage::Shard& shard;
  Names& names;
  Fetches& fetches;

  Dialer* dialer_for_intercepted = nullptr;
  Dialer* dialer_for_listened = nullptr;
  PrefixList own_addresses;
  http::Scratch scratch;
};

}  // namespace weir::proxy
