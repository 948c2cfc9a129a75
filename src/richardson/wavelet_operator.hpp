#pragma once

#include <memory>

#include "function/dyadic_cells.hpp"
#include "operator/operator.hpp"
#include "tensor/energy.hpp"
#include "wavelet/wavelet_axis.hpp"

namespace htwave {

/// The matrix T of an operator in the product basis of wavelets, and the diagonal scaling S^2 = s_1 + ... + s_d that
/// is equivalent to it. The equivalence rests on extrapolated constants, so it may steer an iteration but no bound.
class WaveletOperator {
 public:
  /// Whether the wavelets have a scaling for this operator. Collective.
  [[nodiscard]] static bool suits(const Operator& op);
  /// Copies the coefficients to dyadic cells, to the relative `accuracy`. Collective. `op` must outlive the matrix.
  WaveletOperator(const Operator& op, double accuracy);

  [[nodiscard]] const Operator& source() const { return *op_; }
  [[nodiscard]] const Tree& tree() const { return op_->tree(); }
  /// For a leaf, on its owner.
  [[nodiscard]] const WaveletAxis& axis(int node) const { return leaves_[node]->axis; }
  /// Those of the terms of a leaf's state.
  [[nodiscard]] const std::vector<DyadicCoefficient>& coefficients(int node, Size state) const {
    return leaves_[node]->coefficients[state];
  }
  /// For test functions with |S v| = 1.
  [[nodiscard]] const TestNorms& norms() const { return norms_; }
  /// The largest norm of such a function in the energy of the reference.
  [[nodiscard]] double reference_norm() const { return reference_norm_; }

  /// Encloses the spectrum of S^-1 T S^-1.
  [[nodiscard]] Spectrum spectrum() const { return spectrum_; }
  /// Richardson needs about as many steps for a decade of the error.
  [[nodiscard]] double condition_number() const { return spectrum_.upper / spectrum_.lower; }
  [[nodiscard]] EnergyWeights scaling() const;
  /// The smallest entry of S^2.
  [[nodiscard]] double floor() const { return floor_; }
  /// From the smallest entry of S^2 to its largest on the support of x. Collective.
  [[nodiscard]] Spectrum scaling_range(const BlockTensor& x) const;
  /// For a leaf: counts a coefficient with at least its weight in S^-2, whatever the other indices are.
  [[nodiscard]] Damping damping(int node) const;

 private:
  struct Leaf {
    std::vector<std::vector<DyadicCoefficient>> coefficients;
    WaveletAxis axis;
  };

  const Operator* op_;
  std::vector<std::shared_ptr<const Leaf>> leaves_;
  TestNorms norms_;
  double reference_norm_ = 0;
  Spectrum spectrum_;
  double floor_ = 0;
};

/// A fit on dyadic cells. Its error includes that of the fit.
[[nodiscard]] DyadicCoefficient dyadic_coefficient(const Coefficient& f, double accuracy, ErrorNorm norm);

/// The wavelets that fit a line's ends.
[[nodiscard]] const Basis& basis_for(const Line& line);

}  // namespace htwave
