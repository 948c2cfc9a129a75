/* A library that changes the arithmetic of the thread that loads it, as one linked with -ffast-math does.
 * HTWAVE_TEST_ARITHMETIC is flush, upward or downward. */
#include <fenv.h>
#include <stdlib.h>
#include <string.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

__attribute__((constructor)) void change_arithmetic(void) {
  const char* change = getenv("HTWAVE_TEST_ARITHMETIC");
  if (strcmp(change, "upward") == 0) fesetround(FE_UPWARD);
  if (strcmp(change, "downward") == 0) fesetround(FE_DOWNWARD);
  if (strcmp(change, "flush") != 0) return;
#ifdef __x86_64__
  _mm_setcsr(_mm_getcsr() | 0x8040);
#else
  __builtin_aarch64_set_fpcr(__builtin_aarch64_get_fpcr() | 1 << 24);
#endif
}
