#pragma once

#include <cstddef>

namespace weir::test {

/// How often this thread has called operator new, which hit_path_test.cpp replaces for all the unit tests.
inline thread_local size_t allocations = 0;

}  // namespace weir::test
