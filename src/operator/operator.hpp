#pragma once

#include <memory>

#include "function/data_space.hpp"
#include "function/rigour.hpp"
#include "operator/coupling.hpp"
#include "problem/validation.hpp"
#include "tensor/energy.hpp"
#include "wavelet/coordinate.hpp"

namespace htwave {

/// The matrix T of the problem's bilinear form in the product basis on the unit cube, divided by 2^exponent() and
/// by the box's volume, and the diagonal scaling S^2 = s_1 + ... + s_d that is equivalent to it.
class Operator {
 public:
  /// Resolves the coefficients to the relative `accuracy`. Collective. `tree` must outlive the operator.
  /// The exponent is chosen to make the coefficients moderate, unless it is given.
  Operator(const Tree& tree, const ValidProblem& valid, double accuracy, std::optional<std::int64_t> exponent = {});

  [[nodiscard]] const Tree& tree() const { return *tree_; }
  [[nodiscard]] const Coupling& coupling() const { return coupling_; }
  [[nodiscard]] const Side& side(int coordinate) const { return sides_[coordinate]; }
  [[nodiscard]] Span span(int coordinate) const { return data_space_.spans[coordinate]; }
  /// For test functions with |S v| = 1.
  [[nodiscard]] const DataSpace& data_space() const { return data_space_; }
  /// Of the coefficients' errors and ranges.
  [[nodiscard]] Rigour rigour() const { return rigour_; }
  /// For a leaf, on its owner. Coordinates with equal data are one object.
  [[nodiscard]] const Coordinate& coordinate(int node) const { return *coordinates_[node]; }
  [[nodiscard]] std::int64_t exponent() const { return exponent_; }
  [[nodiscard]] Scaled volume() const;

  /// Encloses the spectrum of S^-1 T S^-1.
  [[nodiscard]] Spectrum spectrum() const { return spectrum_; }
  [[nodiscard]] EnergyWeights scaling() const;
  /// The smallest entry of S^2.
  [[nodiscard]] double floor() const { return floor_; }
  /// From the smallest entry of S^2 to its largest on the support of x. Collective.
  [[nodiscard]] Spectrum scaling_range(const BlockTensor& x) const;
  /// For a leaf: counts a coefficient with at least its weight in S^-2, whatever the other indices are.
  [[nodiscard]] Damping damping(int node) const;
  /// The largest Coordinate::derivative_norm.
  [[nodiscard]] double derivative_norm() const { return derivative_norm_; }

 private:
  void resolve_coefficients(const Problem& problem, double accuracy, std::optional<std::int64_t> exponent);

  const Tree* tree_;
  std::vector<Side> sides_;
  DataSpace data_space_;
  Rigour rigour_ = Rigour::enclosed;
  Coupling coupling_;
  std::vector<std::shared_ptr<const Coordinate>> coordinates_;
  std::int64_t exponent_ = 0;
  Spectrum spectrum_;
  double floor_ = 0;
  double derivative_norm_ = 0;
};

}  // namespace htwave
