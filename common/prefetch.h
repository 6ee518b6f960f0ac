#pragma once

namespace weir {

/// Not __builtin_prefetch: GCC takes a function that does only that to do nothing, and drops the calls to it.
inline void prefetch(const void* address) { asm volatile("prefetcht0 (%0)" : : "r"(address)); }

}  // namespace weir
