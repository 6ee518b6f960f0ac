#include "storage/policy/kinds.h"

#include "storage/policy/replacement/forecast.h"
#include "storage/policy/replacement/gds.h"
#include "storage/policy/replacement/gdsf.h"
#include "storage/policy/replacement/learned_gds.h"
#include "storage/policy/replacement/learned_gdsf.h"
#include "storage/policy/replacement/lfu.h"
#include "storage/policy/replacement/lfu_da.h"
#include "storage/policy/replacement/log2_size.h"
#include "storage/policy/replacement/lru_min.h"
#include "storage/policy/replacement/lru_threshold.h"
#include "storage/policy/replacement/lrv.h"
#include "storage/policy/replacement/mix.h"
#include "storage/policy/replacement/mluv.h"
#include "storage/policy/replacement/nb_hybrid.h"
#include "storage/policy/replacement/s3_fifo.h"
#include "storage/policy/replacement/sieve.h"
#include "storage/policy/replacement/size.h"
#include "storage/policy/replacement/svm_da.h"
#include "storage/policy/replacement/svm_lru.h"
#include "storage/policy/replacement/w_tinylfu.h"

namespace weir::policy {
namespace {

template <typename T>
std::unique_ptr<Policy> make(const Surroundings& surroundings) {
  return std::make_unique<T>(surroundings);
}

constexpr std::array all_kinds{
    Kind{"forecast", make<Forecast>, 29},
    Kind{"lru", make<Lru>, 20},
    Kind{"lfu", make<Lfu>, 20},
    Kind{"size", make<Size>, 20},
    Kind{"lru-threshold", make<LruThreshold>, 20},
    Kind{"lru-min", make<LruMin>, 20},
    Kind{"log2-size", make<Log2Size>, 20},
    Kind{"lfu-da", make<LfuDa>, 20},
    Kind{"gds", make<Gds>, 20},
    Kind{"gdsf", make<Gdsf>, 20},
    Kind{"hybrid", make<Hybrid>, 20},
    Kind{"mix", make<Mix>, 17},
    Kind{"lrv", make<Lrv>, 17},
    Kind{"luv", make<Luv>, 28},
    Kind{"mluv", make<Mluv>, 36},
    Kind{"s3-fifo", make<S3Fifo>, 32},
    Kind{"sieve", make<Sieve>, 20},
    Kind{"w-tinylfu", make<WTinyLfu>, 40},
    Kind{"nb-gds", make<LearnedGds<Classifier::naive_bayes>>, 50, true},
    Kind{"c45-gds", make<LearnedGds<Classifier::c45>>, 50, true},
    Kind{"svm-gds", make<LearnedGds<Classifier::svm>>, 50, true},
    Kind{"nb-gdsf", make<LearnedGdsf<Classifier::naive_bayes>>, 46, true},
    Kind{"c45-gdsf", make<LearnedGdsf<Classifier::c45>>, 46, true},
    Kind{"svm-gdsf", make<LearnedGdsf<Classifier::svm>>, 46, true},
    Kind{"nb-size", make<NbSize>, 50, true},
    Kind{"nb-hybrid", make<NbHybrid>, 50, true},
    Kind{"svm-lru", make<SvmLru>, 46, true},
    Kind{"svm-da", make<SvmDa>, 50, true},
};

}  // namespace

std::span<const Kind> kinds() { return all_kinds; }

const Kind* kind_named(std::string_view name) {
  const auto* const found = std::ranges::find(all_kinds, name, &Kind::name);
  return found == all_kinds.end() ? nullptr : found;
}

std::vector<std::string_view> policy_names() {
  std::vector<std::string_view> names{"auto"};
  for (const Kind& kind : all_kinds) names.push_back(kind.name);
  return names;
}

Tuning first_tuning(const CacheSettings& settings) {
  // Left to itself, the adaptive filter holds size against nothing until it has seen that it pays.
  const FilterWeights unstated = settings.filter == FilterMode::adaptive ? FilterWeights{.size = 0} : FilterWeights{};
  return {settings.policy == "auto" ? "forecast" : settings.policy, settings.filter,
          settings.weights.value_or(unstated)};
}

}  // namespace weir::policy
