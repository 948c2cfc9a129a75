// The dual norm of functionals whose leaves are in models of the lines. See "The dual norm" in docs/bound.md.
#pragma once

#include "certify/line_models.hpp"
#include "operator/operator.hpp"
#include "tensor/scaled_terms.hpp"

namespace htwave {

/// The smoothed copies of a leaf's functionals, for all shifts that the other coordinates can add.
[[nodiscard]] SmoothCopies smooth_copies(const Operator& op, int node, const Functionals& functionals,
                                         Size smooth_columns);
/// With this leaf's part of the shift.
[[nodiscard]] FluxModel leaf_flux_model(const Operator& op, int node, const Functionals& functionals,
                                        const Cellwise& copies);

/// The sum over all entries of a tensor of their squares, each divided by the sum of its indices' energies. For a
/// family it is a matrix. 1/t is a positive sum of exponentials, so this is a sum of Gram matrices of scaled tensors.
struct SpectralSum {
  Vector rates{};  ///< falling; none if the sum cannot be computed, and only 0 if it was taken entry by entry
  std::vector<Matrix> summands{};
  double relative_error = 0;  ///< of the exponential sum

  /// @pre there are summands
  [[nodiscard]] Matrix total() const;
  /// The rates between the two tails, each of which holds at most this share of the trace.
  [[nodiscard]] Spectrum rates_without_tails(double share) const;
};

struct SpectralSumOptions {
  double accuracy = 0;  ///< relative
  Arithmetic arithmetic = Arithmetic::orthogonal;
  Spectrum rates{0, HUGE_VAL};  ///< the others are left out, which lowers the sum
};

/// `energies` has those of each leaf's rows on its owner, in increasing order. For a singular operator, the entry with
/// the lowest energies must be zero. Collective.
[[nodiscard]] SpectralSum spectral_sum(const Operator& op, const BlockTensor& x, const std::vector<Vector>& energies,
                                       const SpectralSumOptions& options);

/// The same from above: the total over 1 - relative_error is at least the sum. A leaf's rows beyond its energies are
/// remainders, and the squares of their entries count in full. @pre no entry lies in two remainders, unless it is zero
[[nodiscard]] SpectralSum sum_with_remainders(const Operator& op, BlockTensor x, std::vector<Vector> energies,
                                              double accuracy, Arithmetic arithmetic);

}  // namespace htwave
