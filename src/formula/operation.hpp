// The operations that formulas are made of, and their values in double precision.
#pragma once

#include <cstdint>

namespace htwave {

/// A comparison gives 1 or 0, and 0 if an operand is NaN. `select` takes one as its condition.
enum class Operation : std::uint8_t {
  // No operand.
  constant,
  variable,
  // One operand.
  negate,
  abs,
  floor,
  sqrt,
  cbrt,
  exp,
  log,
  log2,
  log10,
  sin,
  cos,
  tan,
  asin,
  acos,
  atan,
  sinh,
  cosh,
  tanh,
  asinh,
  acosh,
  atanh,
  erf,
  erfc,
  erfinv,
  // Two operands.
  add,
  subtract,
  multiply,
  divide,
  power,
  atan2,
  min,
  max,
  less,
  less_equal,
  equal,
  // Three operands.
  select,
  table,  ///< of as many as its Spline has arguments; only that knows its values
};

[[nodiscard]] constexpr int operand_count(Operation operation) {
  if (operation >= Operation::select) return 3;
  return operation >= Operation::add ? 2 : (operation >= Operation::negate ? 1 : 0);
}

[[nodiscard]] constexpr bool is_comparison(Operation operation) {
  return operation >= Operation::less && operation <= Operation::equal;
}

/// @pre the operation has operands, and is no table
[[nodiscard]] double value_of(Operation operation, double a, double b = 0, double c = 0);

}  // namespace htwave
