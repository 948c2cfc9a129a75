// The functions that expressions may call, and arithmetic on constants beyond the range of a double.
#pragma once

#include <span>
#include <string_view>

#include "htwave/core/scaled.hpp"

namespace htwave {

/// Exactly one of the two pointers is set.
struct MathFunction {
  std::string_view name;
  double (*unary)(double) = nullptr;
  double (*binary)(double, double) = nullptr;
};

[[nodiscard]] std::span<const MathFunction> math_functions();
/// Null if there is none of this name.
[[nodiscard]] const MathFunction* find_math_function(std::string_view name);

/// Whether the number is finite, and zero or between about 1e-1000000 and 1e1000000 in magnitude.
[[nodiscard]] bool is_admissible(Scaled value);
/// As std::pow. A result that is not admissible may be any number that is not.
[[nodiscard]] Scaled scaled_power(Scaled base, double exponent);
[[nodiscard]] Scaled scaled_exp(double exponent);
/// a + b, but zero if nothing is left except the rounding of the two, as in 0.1 + 0.2 - 0.3.
[[nodiscard]] Scaled cancelling_sum(Scaled a, Scaled b);

}  // namespace htwave
