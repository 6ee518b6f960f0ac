// How the policy and the filter stand.
#include <fmt/format.h>

#include "common/text.h"
#include "tools/weirctl/render.h"

namespace weir::ctl {
namespace {

std::string share_text(const Json& share) {
  return share.is_null() ? "-" : fmt::format("{:.1f}%", 100 * share.get<double>());
}

void print_change(const Json& change) {
  print_row("changed", change.is_null() ? "never"
                                        : fmt::format("{} ago: {}", duration_text(change.at("seconds_ago")),
                                                      text_of(change.at("reason"))));
}

std::string formula_of(const Json& weights) {
  const auto at = [&](const char* name) { return weights.at(name).get<double>(); };
  return fmt::format("{:g} * bytes {:+g} * connect_ms {:+g} * first_byte_ms {:+g} * transfer_ms", at("size"),
                     at("connect"), at("first_byte"), at("transfer"));
}

}  // namespace

void print_policy(const Json& state) {
  print_row("policy", fmt::format("{}, {}", text_of(state.at("policy")),
                                  state.at("pinned") == true ? "pinned. `weirctl policy auto` lets weird choose"
                                                             : "until another does better"));
  print_row("objective", text_of(state.at("objective")));
  print_change(state.at("last_change"));
  print_row("sample", fmt::format("{} requests so far, for {:.3g}% of small objects and more of large ones",
                                  text_of(state.at("sample").at("requests")),
                                  100 * state.at("sample").at("least_share").get<double>()));

  const Json& contest = state.at("contest");
  constexpr std::string_view entrant_layout = "{:<2}{:<15}{:>7}{:>9}{:>9}\n";
  if (contest.empty() || contest.front().at("periods") == 0) {
    fmt::print("\nThere is no contest yet: until the cache is full, every policy does the same.\n");
  } else {
    fmt::print("\n");
    fmt::print(entrant_layout, "", "contest", "saved", "lately", "periods");
    for (const Json& entrant : contest) {
      fmt::print(entrant_layout, entrant.at("policy") == state.at("policy") ? "*" : "", text_of(entrant.at("policy")),
                 share_text(entrant.at("saved")), share_text(entrant.at("saved_lately")),
                 text_of(entrant.at("periods")));
    }
  }

  constexpr std::string_view layout = "  {:<12}{:>10}{:>10}{:>16}{:>16}  {}\n";
  fmt::print("\n");
  fmt::print(layout, "classifier", "examples", "correct", "true positives", "true negatives", "latest model");
  for (const Json& classifier : state.at("classifiers")) {
    const Json& latest = classifier.at("last_training");
    const bool adopted = !latest.is_null() && latest.at("adopted") == true;
    const auto mark = [&](const char* name) {
      return latest.is_null() ? "-" : share_text(latest.at(adopted ? "candidate" : "incumbent").at(name));
    };
    fmt::print(layout, text_of(classifier.at("name")), text_of(classifier.at("trained_on")),
               mark("correct_classification_rate"), mark("true_positive_rate"), mark("true_negative_rate"),
               latest.is_null() ? "-" : (adopted ? "adopted" : "no better"));
  }
}

void print_filter(const Json& state) {
  std::string mode = text_of(state.at("mode"));
  if (mode == "adaptive")
    mode += state.at("pinned") == true ? ", with pinned weights. `weirctl filter auto` lets weird tune them"
                                       : ", tuned for " + text_of(state.at("objective"));
  print_row("filter", mode);
  print_row("rating", formula_of(state.at("weights")));
  print_change(state.at("last_change"));
  if (const Json& trial = state.at("trial"); !trial.is_null()) print_row("trying", text_of(trial.at("change")));
  if (const Json& trial = state.at("last_trial"); !trial.is_null()) {
    print_row("last trial",
              fmt::format("{}: {} against {}, so it was {}", text_of(trial.at("change")), share_text(trial.at("saved")),
                          share_text(trial.at("saved_without")), trial.at("kept") == true ? "kept" : "undone"));
  }
}

}  // namespace weir::ctl
