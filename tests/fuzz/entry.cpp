// libFuzzer's way in. WEIR_FUZZ names the target.

#include <algorithm>
#include <cstdint>

#include "tests/fuzz/targets.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace weir::fuzz;
  static const char* const name = secure_getenv("WEIR_FUZZ");
  static const auto* const target = std::ranges::find(targets, name != nullptr ? name : "", &Target::name);
  require(target != targets.end(), "WEIR_FUZZ names a target");
  target->run({reinterpret_cast<const char*>(data), size});
  return 0;
}
