#include "htwave/core/scaled.hpp"

#include <gtest/gtest.h>

#include "core/limits.hpp"
#include "htwave/core/error.hpp"

namespace htwave {
namespace {

TEST(Scaled, KeepsItsDigitsOutsideTheRangeOfADouble) {
  const Scaled tiny = Scaled(3e-200) * 2e-200;
  EXPECT_FALSE(tiny.fits_double());
  EXPECT_EQ(tiny.value(), 0);
  EXPECT_DOUBLE_EQ(((tiny + tiny) / 4e-300).value(), 3e-100);
  EXPECT_TRUE(Scaled(0) < tiny && tiny < 1e-300 && -tiny < 0);
  EXPECT_EQ((tiny + 1).value(), 1);
  EXPECT_DOUBLE_EQ((Scaled::power_of_two(-5000.5) * Scaled::power_of_two(5001.5)).value(), 2);
}

TEST(Limits, ActOnlyInGuardedWork) {
  using Counted = std::vector<double, CountedAllocator<double>>;
  const Limits limits(1000, {});
  EXPECT_EQ(Counted(200).size(), 200U);
  const GuardedWork guard;
  EXPECT_EQ(Counted(100).size(), 100U);
  EXPECT_THROW((void)Counted(200), Error);
}

}  // namespace
}  // namespace htwave
