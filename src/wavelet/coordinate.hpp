#pragma once

#include "wavelet/expansion.hpp"

namespace htwave {

/// A coefficient function on [0, 1].
struct Coefficient {
  Piecewise function = Piecewise::linear(0);
  double error = 0;  ///< in L1 for a potential, else in L2
  double smallest = 0;
  double largest = 0;

  [[nodiscard]] bool is_constant() const { return smallest == largest; }
};

/// The factors of the operator in one coordinate, for a trial function u and a test function phi.
enum class Factor {
  stiffness,         ///< T2: the integral of g^2 u' phi' + V u phi
  trial_derivative,  ///< T3: the integral of g u' phi
  test_derivative,   ///< T4, the transpose of T3: the integral of g u phi'
};

/// One coordinate of the operator, and the diagonal scaling slope |psi'|^2 + shift that is equivalent to its T2.
class Coordinate {
 public:
  Coordinate(const Basis& basis, Coefficient root, Coefficient diffusion, Coefficient potential);

  [[nodiscard]] const Basis& basis() const { return *basis_; }
  [[nodiscard]] bool has_constant_weight() const { return root_.is_constant(); }
  /// If so, T2 is the slope times the basis' stiffness matrix, plus the shift.
  [[nodiscard]] bool is_constant() const { return has_constant_weight() && potential_.is_constant(); }
  [[nodiscard]] double slope() const { return slope_; }
  [[nodiscard]] double shift() const { return shift_; }
  [[nodiscard]] Vector scaling(const IndexSet& set) const;
  [[nodiscard]] double smallest_scaling() const { return slope_ * basis_->stiffness({}) + shift_; }
  /// T2 lies between these multiples of the scaling, the upper one plus excess().
  [[nodiscard]] std::array<double, 2> equivalence() const { return equivalence_; }
  [[nodiscard]] double excess() const { return excess_; }
  /// The norm of T3 from the scaling's norm to L2.
  [[nodiscard]] double derivative_norm() const { return root_.largest * std::sqrt(riesz_upper / slope_); }

  struct Image {
    Functional functional;
    double plain_error = 0;  ///< in L2; all three for the sum over the columns of scales[k] |error_k|
    double spike_error = 0;  ///< of `plain` too, in L1
    double flux_error = 0;   ///< in L2
  };
  /// A factor applied to the columns of a mode frame. Products with coefficients are resolved to the given errors
  /// on each cell.
  [[nodiscard]] Image apply(Factor factor, const IndexSet& set, View frame, const Vector& scales,
                            double plain_tolerance, double flux_tolerance) const;
  /// The entries of a factor, for the test functions `rows` and the trial functions `columns`.
  /// @pre with variable coefficients, no row is on a finer mesh than the columns
  [[nodiscard]] Matrix entries(Factor factor, const IndexSet& rows, const IndexSet& columns) const;

 private:
  void bound_variable_potential();

  const Basis* basis_;
  Coefficient root_;       // g
  Coefficient diffusion_;  // g^2
  Coefficient potential_;
  double slope_;
  double shift_;
  std::array<double, 2> equivalence_;
  double excess_ = 0;
};

}  // namespace htwave
