// An operator of a simple form that lies below that of a problem. See docs/eigenvalue-proofs.md.
#pragma once

#include <optional>

#include "formula/expression.hpp"
#include "formula/range.hpp"
#include "linalg/matrix.hpp"
#include "problem/validation.hpp"

namespace htwave {

/// -div(diffusion grad u) + V u on a box with Dirichlet faces, in the problem's units and order of coordinates. With y
/// the point less the box's centre, V is
///
///     constant + linear' y + y' quadratic y + the sum of functions[i](x_i)
///              + the sum of the convex parts, each less its least value - attraction / r.
struct Minorant {
  /// With no diffusion and V = 0.
  explicit Minorant(std::vector<Range> box);

  [[nodiscard]] int dim() const { return static_cast<int>(sides.size()); }
  [[nodiscard]] double centre(int i) const { return median(sides[i]); }
  /// The largest |y_i|.
  [[nodiscard]] double reach(int i) const { return norm(sides[i] - centre(i)); }
  /// y_i, in the first variable.
  [[nodiscard]] Expression offset(int i) const { return Expression::variable(0) - centre(i); }

  /// Each adds a term that is at most `value` times 1, y_i or y_i y_j on the box, whichever number it stands for.
  void add(const Range& value);
  void add(int i, const Range& value);
  void add(int i, int j, const Range& value);

  std::vector<Range> sides;
  Matrix diffusion;
  double constant = 0;
  Vector linear;
  Matrix quadratic;
  std::vector<Expression> functions;
  std::vector<Summand> convex{};
  double attraction = 0;  ///< of a nucleus, at the distance r; only in three dimensions
  bool is_exact = true;   ///< no term of the problem has been replaced by a bound
};

/// Of the operator alone, whatever the capacity. None if the problem has other faces, a coefficient that cannot be
/// bounded, or too many coordinates; and none if it would tell no more than the separable reference. Does not
/// communicate.
[[nodiscard]] std::optional<Minorant> minorant_of(const ValidProblem& valid);

}  // namespace htwave
