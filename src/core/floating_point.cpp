#include "core/floating_point.hpp"

#include <limits>

#include "htwave/core/error.hpp"

namespace htwave {

StandardArithmetic::StandardArithmetic() {
  std::fegetenv(&outer_);
  std::fesetenv(FE_DFL_ENV);
}

StandardArithmetic::~StandardArithmetic() { std::fesetenv(&outer_); }

// It computes instead of asking, since fegetround knows nothing of flushing, and reads only one of x86's two units.
void require_standard_arithmetic() {
  using Numbers = std::numeric_limits<double>;
  const volatile double one = 1;
  const volatile double least_normal = Numbers::min();
  const volatile double subnormal = least_normal / 2;
  const bool rounds_to_nearest = one + Numbers::epsilon() / 8 == 1 && one - Numbers::epsilon() / 8 == 1;
  if (rounds_to_nearest && subnormal * 2 == least_normal) return;
  throw Error(Error::Kind::internal,
              "a callable or a library has changed the rounding mode, or turned on flushing to zero, during the solve; "
              "no bound holds then, so it must restore the floating-point environment before it returns");
}

}  // namespace htwave
