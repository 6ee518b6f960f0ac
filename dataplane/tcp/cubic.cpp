#include "dataplane/tcp/cubic.h"

#include <algorithm>
#include <cmath>

namespace weir::tcp {
namespace {

constexpr double aggressiveness = 0.4;  // C
constexpr double beta = 0.7;
constexpr double reno_friendly_alpha = 3 * (1 - beta) / (1 + beta);

}  // namespace

void Cubic::grow(double segments, Duration round_trip, Time now) {
  if (in_slow_start()) {
    window_ = std::min(window_ + segments, threshold_);
    return;
  }
  if (reno_window_ == 0) start_epoch();
  if (last_growth_ != never) epoch_ += now - last_growth_;
  last_growth_ = now;

  reno_window_ += (reno_window_ < before_reduction_ ? reno_friendly_alpha : 1) * segments / window_;  // Section 4.3
  if (curve(in_seconds(epoch_)) < reno_window_) {
    window_ = std::max(window_, reno_window_);
    return;
  }
  const double target = std::clamp(curve(in_seconds(epoch_ + round_trip)), window_, 1.5 * window_);  // Section 4.2
  window_ += (target - window_) * std::min(segments / window_, 1.0);                                 // 4.4 and 4.5
}

void Cubic::on_loss() {
  plateau_ = static_cast<float>(window_ < plateau_ ? window_ * (1 + beta) / 2 : window_);  // Section 4.7
  before_reduction_ = static_cast<float>(window_);
  threshold_before_reduction_ = static_cast<float>(threshold_);
  window_ = threshold_ = std::max(window_ * beta, 2.0);  // Section 4.6
  reno_window_ = 0;
}

void Cubic::on_timeout(bool repeated) {  // Section 4.8
  if (!repeated) on_loss();
  window_ = 1;
  plateau_ = 0;
  reno_window_ = 0;
}

void Cubic::undo() {
  window_ = std::max<double>(window_, before_reduction_);
  threshold_ = std::max<double>(threshold_, threshold_before_reduction_);
  reno_window_ = 0;
}

void Cubic::restart_after_idle() {
  window_ = std::min(window_, initial_window);
  reno_window_ = 0;
}

void Cubic::start_epoch() {
  plateau_ = std::max(plateau_, static_cast<float>(window_));
  time_to_plateau_ = static_cast<float>(std::cbrt((plateau_ - static_cast<float>(window_)) / aggressiveness));
  reno_window_ = window_;
  epoch_ = {};
  last_growth_ = never;
}

double Cubic::curve(double seconds) const {
  const double distance = seconds - time_to_plateau_;
  return aggressiveness * distance * distance * distance + plateau_;
}

}  // namespace weir::tcp
