#include "text/number_text.hpp"

#include <gtest/gtest.h>

#include <cmath>

namespace htwave {
namespace {

TEST(NumberText, WritesNumbersBeyondADouble) {
  EXPECT_EQ(to_text(Scaled(1, 2000), 16), "1.148130695274255e+602");
  EXPECT_EQ(to_text(Scaled(-1, -1074), 16), "-4.940656458412465e-324");
  EXPECT_EQ(to_text(Scaled(1, -1000000), 15), "1.01003405919803e-301030");
  EXPECT_EQ(to_text(-0.0, 3), "0.00e+00");
}

TEST(NumberText, RoundsIntervalsOutwardsAndKeepsExactEnds) {
  EXPECT_EQ(to_text(Interval{-0.012341, 9.991}, 3), "[-1.24e-02, 1.00e+01]");
  EXPECT_EQ(to_text(Interval{0.125, 1000}, 3), "[1.25e-01, 1.00e+03]");
  EXPECT_EQ(to_text(Interval{0, 1}, 1), "[0e+00, 1e+00]");
}

TEST(NumberText, DirectedRoundingEnclosesNumbersOfAllSizesTightly) {
  for (int trial = 1; trial < 2000; ++trial) {
    const double x = Scaled(std::sin(trial), trial - 1000).value();
    const int digits = 1 + trial % 14;
    const double lower = std::stod(to_text(x, digits, Rounding::down));
    const double upper = std::stod(to_text(x, digits, Rounding::up));
    EXPECT_TRUE(lower <= x && x <= upper) << to_text(x);
    EXPECT_LE(upper - lower, 1.1 * std::abs(x) * std::pow(10.0, 1 - digits));
    EXPECT_EQ(std::stod(to_text(x)), x);
  }
}

}  // namespace
}  // namespace htwave
