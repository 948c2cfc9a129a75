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
  /// R times a residual, where `norm` bounds |S^-1 z|. After recover and residual, this completes A v - f with
  /// two single sums. @post the error is at most eta plus the residual's own
  [[nodiscard]] Approximation rescale(const WaveletResidual& residual, double norm, double eta,
                                      Arithmetic arithmetic) const;

 private:
  const WaveletOperator* op_;
  InverseRoot root_;
};

}  // namespace htwave
