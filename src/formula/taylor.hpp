// Enclosures of a function's Taylor coefficients along one direction, valid at every point of a box at once.
#pragma once

#include <array>

#include "formula/values.hpp"

namespace htwave {

/// Interpolation by polynomials of degree 6 needs the 7th derivative.
inline constexpr int taylor_terms = 8;

struct Taylor {
  /// Entry k holds the k-th derivative divided by k!. Entry 0 is the range of values.
  std::array<Range, taylor_terms> coefficients{};
  /// How many entries hold. 1 for a function that may jump, 2 for one that may have kinks.
  int valid = taylor_terms;
  /// The entries from this one on are zero; it is 1 if the function does not change along the direction.
  int nonzero = 1;
  bool may_be_undefined = false;
  /// A condition changes on the box's boundary, so the entries hold inside it only. Set by the Encloser.
  bool skips_boundary = false;

  Range& operator[](int k) { return coefficients[k]; }
  const Range& operator[](int k) const { return coefficients[k]; }
  [[nodiscard]] Values values() const { return {coefficients[0], may_be_undefined}; }
  [[nodiscard]] bool is_constant() const { return nonzero == 1; }

  /// A function that does not change along the direction, of which `terms` entries are wanted.
  static Taylor constant(const Values& values, int terms);
};

/// The operation applied to functions, of which it keeps as many entries as they have in common.
/// @pre the box has some width along the direction, so that a function with one value on it has no slope
[[nodiscard]] Taylor taylor_of(Operation operation, const Taylor& a, const Taylor& b, const Taylor& c);

}  // namespace htwave
