// Bounds for exp(-time A), where A is the reference plus a constant and no line has a weight. Times are in the
// operator's units. See "Separable operators" in docs/evolution.md.
#pragma once

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// By leaf, on its owner: sharp lower bounds of the lowest eigenvalues of the true lines. Collective.
[[nodiscard]] Vector line_floors(const Operator& op);
/// exp(-time (the sum of the floors + the operator's offset)). Refuses one whose exponent doubles cannot count.
/// Collective.
[[nodiscard]] Scaled floor_decay(const Operator& op, const Vector& floors, double time);
/// At least the norm of exp(-time A) in L2. Collective.
[[nodiscard]] Scaled decay_bound(const Operator& op, double time);
/// At least the distance in that norm between exp(-time A) and the same without the operator's fit_errors(), over
/// floor_decay(). Collective.
[[nodiscard]] double effect_of_fit_errors(const Operator& op, const Vector& floors, double time);

/// A line's functions at the end time, times exp(time floor).
struct EvolvedColumns {
  Cellwise functions;
  Vector errors;      ///< for each, in L2
  Vector allowances;  ///< the parts of these that are for rounding and for the fits of the coefficients
};

/// Evolves functions of one line as sums of modes that decay exponentially, and bounds the error. Any modes and
/// energies give a true bound, and Ritz pairs give a small one. Does not communicate.
class ModalEvolution {
 public:
  /// The modes vanish at the line's fixed ends. The operator must outlive this object.
  /// Cost: O(modes^2 coefficients). @pre the energies increase, the time is positive, and the line is no parameter's
  ModalEvolution(const Operator& op, int node, double floor, double time, Continuous modes, Vector energies);

  [[nodiscard]] const Grid& grid() const { return modes_.grid; }
  /// The integrals in time add about `accuracy` times the norm of a function to its error.
  [[nodiscard]] EvolvedColumns evolve(const Cellwise& initial, double accuracy) const;

 private:
  void add_panel(double start, double end, Size points, View coefficients, EvolvedColumns& result) const;

  const Line* line_;
  double time_;
  double shift_;          // of the line, in the dual norms
  double lowest_energy_;  // the floor plus the shift, and plus what the potential may undershoot
  Cellwise modes_;
  Vector rates_;           // the energies less the floor
  Matrix residuals_;       // upper triangular; the norms of the columns' combinations bound the dual norms
  Vector residual_norms_;  // of these columns
  Vector allowances_;      // for each mode, what its true residual may differ from the computed one
};

/// The error of a tensor whose leaves' functions have errors.
struct TensorError {
  Scaled error;
  /// By leaf, on its owner: the error is a bound of the norm, times the sum of all these times the functions' errors.
  std::vector<Vector> weights;
};
/// `errors` has the L2 errors of the functions, by leaf on its owner. Collective.
[[nodiscard]] TensorError tensor_error(const CellTensor& v, const std::vector<Vector>& errors);

}  // namespace htwave
