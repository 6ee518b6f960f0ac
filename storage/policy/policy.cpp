#include "storage/policy/policy.h"

#include <array>

#include "storage/policy/gds.h"
#include "storage/policy/hybrid.h"

namespace weir::policy {
namespace {

struct Kind {
  std::string_view name;
  std::unique_ptr<Policy> (*make)();
};

template <typename T>
std::unique_ptr<Policy> make() {
  return std::make_unique<T>();
}

constexpr std::array kinds{Kind{"gds", make<Gds>}, Kind{"hybrid", make<Hybrid>}};

}  // namespace

double cost(Objective objective, uint64_t size, Duration fetch_time) {
  if (objective == Objective::hits) return 1;
  return objective == Objective::bytes ? static_cast<double>(size) : in_milliseconds(fetch_time);
}

std::vector<std::string_view> policy_names() {
  std::vector<std::string_view> names{"auto"};
  for (const Kind& kind : kinds) names.push_back(kind.name);
  return names;
}

std::string_view chosen_policy(std::string_view name) { return name == "auto" ? "gds" : name; }

std::unique_ptr<Policy> make_policy(std::string_view name) {
  for (const Kind& kind : kinds) {
    if (kind.name == chosen_policy(name)) return kind.make();
  }
  return nullptr;
}

}  // namespace weir::policy
