#include "dataplane/loop/timer_wheel.h"

#include <gtest/gtest.h>

#include <random>

namespace weir {
namespace {

struct Alarm : Timer {
  Time deadline = never;
};

TEST(TimerWheel, ExpiresEachTimerOnTimeHoweverItIsMoved) {
  std::mt19937_64 random(1);
  const auto up_to_bits = [&](unsigned bits) {
    return Duration(random() % (uint64_t{1} << (10 + random() % (bits - 9))));
  };
  Time now(123456789s);
  TimerWheel wheel(now);
  std::array<Alarm, 100> alarms;
  int expired = 0;
  for (int step = 0; step < 20000; ++step) {
    Alarm& moved = alarms[random() % alarms.size()];
    moved.deadline = random() % 10 == 0 ? never : now + up_to_bits(38);
    wheel.set(moved, moved.deadline);

    const Time quiet = wheel.quiet_until(now + 1s);
    now += up_to_bits(27);
    while (auto* alarm = static_cast<Alarm*>(wheel.pop_expired(now))) {
      ASSERT_LE(alarm->deadline, now);
      ASSERT_LE(quiet, std::max(alarm->deadline + TimerWheel::resolution, now));
      alarm->deadline = never;
      ++expired;
    }
    for (const Alarm& alarm : alarms) ASSERT_GT(alarm.deadline, now - TimerWheel::resolution);
  }
  EXPECT_GT(expired, 10000);
}

TEST(TimerWheel, IsQuietUntilItsFirstTimer) {
  TimerWheel wheel(Time(0s));
  Timer timer;
  wheel.set(timer, Time(5ms));
  EXPECT_GE(wheel.quiet_until(Time(20ms)), Time(5ms));
  EXPECT_LT(wheel.quiet_until(Time(20ms)), Time(5ms) + TimerWheel::resolution);
}

}  // namespace
}  // namespace weir
