#include "tests/unit/dataplane/tcp/exchange.h"

namespace weir::tcp {
namespace {

TEST_F(Established, ClosesFirstAndStillReceives) {
  write("bye");
  tcp().finish();
  expect_sent({.seq = 1, .flags = ack | fin, .payload = "bye"});
  receive({.ack = 5, .payload = "more"});
  EXPECT_EQ(state(), State::fin_wait_2);
  EXPECT_EQ(read(), "more");
  receive({.seq = 5, .ack = 5, .flags = ack | fin});
  expect_sent({.seq = 5, .ack = 6});
  EXPECT_EQ(state(), State::time_wait);
  EXPECT_EQ(advance_to_deadline(), Connection::time_wait_duration);
  expect_nothing();
  EXPECT_EQ(state(), State::closed);
  EXPECT_EQ(tcp().failure(), Failure::none);
}

TEST_F(Established, StillSendsAfterThePeerHasClosed) {
  receive({.flags = ack | fin});
  EXPECT_TRUE(tcp().input_ended());
  write("answer");
  expect_sent({.ack = 2, .payload = "answer"});
  tcp().finish();
  expect_sent({.seq = 7, .flags = ack | fin});
  receive({.seq = 2, .ack = 8});
  EXPECT_EQ(state(), State::closed);
  EXPECT_EQ(tcp().failure(), Failure::none);
}

TEST_F(Established, ClosesSimultaneously) {
  tcp().finish();
  expect_sent({.flags = ack | fin});
  receive({.flags = ack | fin});
  expect_sent({.seq = 2, .ack = 2, .flags = ack});
  EXPECT_EQ(state(), State::closing);
  receive({.seq = 2, .ack = 2});
  EXPECT_EQ(state(), State::time_wait);
  expect_nothing();
}

TEST_F(Established, SendsALostFinAgain) {
  tcp().finish();
  expect_sent({.seq = 1, .flags = ack | fin});
  EXPECT_LE(advance_to_deadline(), rto());
  expect_sent({.seq = 1, .flags = ack | fin});
}

TEST_F(Established, HoldsAFinThatOvertookData) {
  receive({.seq = 3, .flags = ack | fin, .payload = "c"});
  EXPECT_FALSE(tcp().input_ended());
  receive({.payload = "ab"});
  EXPECT_TRUE(tcp().input_ended());
  expect_sent({.ack = 5});
}

TEST_F(Established, KeepsItsFinBehindDataThatTheWindowHoldsBack) {
  receive({.window = 2});
  write("abcd");
  tcp().finish();
  expect_sent({.flags = ack, .payload = "ab"});
  receive({.ack = 3, .window = 2});
  expect_sent({.flags = ack | fin, .payload = "cd"});
}

TEST_F(Established, AbortsWithAReset) {
  write("sent");
  send_all();
  write("never sent");
  tcp().abort();
  expect_sent({.seq = 5, .flags = rst | ack});
  expect_nothing();
  EXPECT_EQ(buffers.used_bytes(), 0);
}

class TimeWait : public Exchange {
  void SetUp() override {
    establish();
    tcp().finish();
    send_all();
    receive({.ack = 2, .flags = ack | fin});
    send_all();
    ASSERT_EQ(state(), State::time_wait);
  }
};

TEST_F(TimeWait, AcknowledgesARepeatedFin) {
  receive({.ack = 2, .flags = ack | fin});
  expect_sent({.seq = 2, .ack = 2, .flags = ack});
}

TEST_F(TimeWait, IgnoresAReset) {
  receive({.seq = 2, .flags = rst});
  EXPECT_EQ(state(), State::time_wait);
}

TEST_F(TimeWait, YieldsToAnyNewSynButNotToACopyOfItsOwn) {
  EXPECT_TRUE(tcp().yields_to({.sequence = offer.sequence + 100000, .flags = syn}));
  EXPECT_TRUE(tcp().yields_to({.sequence = offer.sequence + -100000, .flags = syn}));
  EXPECT_FALSE(tcp().yields_to(offer));
}

TEST_F(Established, DoesNotYieldToASyn) {
  EXPECT_FALSE(tcp().yields_to({.sequence = offer.sequence + 100000, .flags = syn}));
}

class InEachState : public Exchange, public testing::WithParamInterface<State> {
  void SetUp() override {
    const State target = GetParam();
    const auto is_among = [&](std::initializer_list<State> states) { return std::ranges::count(states, target) > 0; };
    target == State::syn_received ? begin_accept() : establish();
    if (is_among({State::close_wait, State::last_ack})) receive({.flags = ack | fin});
    if (is_among({State::fin_wait_1, State::fin_wait_2, State::closing, State::last_ack})) tcp().finish();
    send_all();
    if (target == State::fin_wait_2) receive({.ack = 2});
    if (target == State::closing) receive({.flags = ack | fin});
    send_all();
    ASSERT_EQ(state(), target);
  }
};

TEST_P(InEachState, OnlyAnExactResetCloses) {
  const Offset next = tcp().input_ended() ? 2 : 1;
  receive({.seq = 1'000'000, .flags = rst});
  expect_nothing();
  receive({.seq = next + 100, .flags = rst});
  expect_sent({.ack = next, .flags = ack});
  EXPECT_EQ(state(), GetParam());
  receive({.seq = next, .flags = rst});
  EXPECT_EQ(tcp().failure(), Failure::reset);
  expect_nothing();
}

INSTANTIATE_TEST_SUITE_P(Tcp, InEachState,
                         testing::Values(State::syn_received, State::established, State::fin_wait_1, State::fin_wait_2,
                                         State::close_wait, State::closing, State::last_ack));

}  // namespace
}  // namespace weir::tcp
