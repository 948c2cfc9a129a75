// The space of one factor of a test function, and the small problems that choose a factor from it.
#pragma once

#include "quadrature/contraction.hpp"

namespace htwave::quadrature {

/// Continuous piecewise polynomials that vanish at Dirichlet ends and are periodic where the side is. Their degree is
/// two above the solver's, since that is where the error of a good solution lies. A factor is returned as a leaf.
class TestSpace {
 public:
  /// On even cells, and those of `breaks` that are not too narrow.
  TestSpace(const Side& side, const Vector& breaks);

  /// With the cells split on which a factor from this space has the largest last terms.
  [[nodiscard]] TestSpace refined_for(const StoredNode& factor) const;

  /// The piecewise linear factor with the given values, at places from 0 to 1, as far as the ends allow.
  [[nodiscard]] StoredNode shaped(const std::function<double(double)>& shape) const;
  /// The values of a linear function at the basis functions, in a row.
  [[nodiscard]] ScaledMatrix vector_of(const PointWeights& load) const;
  /// The factor p that makes load(p)^2 / a(p, p) largest. Nothing if a is not positive definite or the load is zero.
  [[nodiscard]] std::optional<StoredNode> best_for(const PointWeights& a, ScaledMatrix load) const;
  /// The factor that makes a(p, p) / m(p, p) least.
  [[nodiscard]] std::optional<StoredNode> lowest(const PointWeights& a, const PointWeights& m) const;

 private:
  class Profile;

  [[nodiscard]] Size cells() const { return std::ssize(breaks_) - 1; }
  [[nodiscard]] Size unknowns() const;
  [[nodiscard]] Size unknown(Size cell, Size shape) const;
  [[nodiscard]] Profile matrix_of(const PointWeights& form) const;
  [[nodiscard]] std::optional<StoredNode> factor_of(const Vector& coefficients) const;

  std::array<Boundary, 2> faces_;
  Vector breaks_;
};

}  // namespace htwave::quadrature
