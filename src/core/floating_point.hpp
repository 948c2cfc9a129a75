// The bounds assume IEEE 754 doubles, evaluated as written, rounded to nearest, with subnormal numbers. This header
// refuses a compiler that does otherwise, and sets up the processor. cmake/FloatingPoint.cmake compiles it too.
#pragma once

#include <cfenv>
#include <cfloat>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || \
    defined(__NO_SIGNED_ZEROS__) || __FINITE_MATH_ONLY__
#error "unsafe floating-point flags make the error bounds false: write -O3 without -Ofast, -ffast-math and its parts"
#elif defined(__clang__) && defined(__x86_64__)
// Clang, and so Intel's compiler, has no macro for most parts of -ffast-math. It rejects this pragma under them, and
// shows its line.
#pragma float_control(except, on, push)  // unsafe floating-point flags: write -O3 -fno-fast-math, or -fp-model=precise
#pragma float_control(pop)
#endif
static_assert(FLT_EVAL_METHOD >= 0 && FLT_EVAL_METHOD != 2,
              "unsafe floating-point flags: excess precision; write -msse2 -mfpmath=sse");
static_assert(1.0 + 0x1p-52 > 1.0, "unsafe floating-point flags: leave out -fsingle-precision-constant");

namespace htwave {

/// While it lives, this thread has the default floating-point environment, whatever the program or a library that it
/// loaded has chosen. Every entry to the solver has one, and so has a call of foreign code that might change it.
class StandardArithmetic {
 public:
  StandardArithmetic();
  StandardArithmetic(const StandardArithmetic&) = delete;
  StandardArithmetic& operator=(const StandardArithmetic&) = delete;
  ~StandardArithmetic();

 private:
  std::fenv_t outer_{};
};

/// Throws an internal error unless this thread rounds to nearest and keeps subnormal numbers.
void require_standard_arithmetic();

}  // namespace htwave
