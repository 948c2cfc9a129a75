#pragma once

#include "richardson/wavelet_residual.hpp"
#include "tensor/exponential_sums.hpp"

namespace htwave {

/// The paper's system A u = f on l2, with A = R T R and f = R g for the reference scaling R = phi(S^2).
/// All members but spectrum are collective. Errors are in l2 unless said otherwise.
class ScaledSystem {
 public:
  /// `op` must outlive the system.
  ScaledSystem(const WaveletOperator& op, const InverseRoot& root) : op_(&op), root_(root) {}

  /// Encloses the spectrum of A.
  [[nodiscard]] Spectrum spectrum() const;
  [[nodiscard]] double delta() const { return root_.delta(); }

  /// APPLY as in the paper's section 7.2: the terms of the double sum are sorted by their norms, the smallest are
  /// discarded, and the others are added with a recompression after each.
  /// @post |A v - result.tensor| <= result.error <= eta, for an eta above the errors of the data and of rounding
  [[nodiscard]] Approximation apply(const HTensor& v, double eta) const;
  /// RHS, with the same contract. `norm` bounds |S^-1 g|.
  [[nodiscard]] Approximation rhs(const Load& load, double norm, double eta) const;

  /// The L2 coefficients R v, with an estimated error of at most eta in |S .|, unless the rank is capped.
  [[nodiscard]] Truncation recover(const HTensor& v, double eta, int rank_limit = any_rank) const;
  /// R times a residual. After recover and measured_residual, this completes A v - f with two single sums.
  /// @post the error is at most eta plus the residual's own
  [[nodiscard]] Approximation rescale(const MeasuredResidual& measured, double eta) const;

 private:
  /// The terms of R for a tensor z with |S^-1 z| <= norm, at a small share of the error eta.
  [[nodiscard]] ApproximateFunction terms_for(const BlockTensor& z, double norm, double eta) const;
  /// Some terms of R applied to a residual. The error includes the residual's own.
  [[nodiscard]] Approximation scaled_residual(const WaveletResidual& residual, const ExponentialSum& terms,
                                              double tolerance, Arithmetic arithmetic) const;

  const WaveletOperator* op_;
  InverseRoot root_;
};

}  // namespace htwave
