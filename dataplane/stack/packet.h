#pragma once

#include "dataplane/net/ethernet.h"
#include "dataplane/net/flow_key.h"
#include "dataplane/tcp/connection.h"

namespace weir::stack {

/// Builds the frame for a segment whose data is in `data`, and returns its size.
size_t write_frame(MutableBytes frame, const net::Link& link, const net::FlowKey& key, tcp::Outgoing& segment,
                   const ByteQueue& data);

}  // namespace weir::stack
