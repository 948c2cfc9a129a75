// The matrices of a family of functions v_i that Lehmann's method needs. All functions are collective.
#pragma once

#include "certify/allowances.hpp"
#include "certify/lehmann.hpp"
#include "certify/plane_image.hpp"
#include "tensor/scaled_terms.hpp"

namespace htwave {

class FamilyResidual {
 public:
  /// Sets all of `trial` but the residuals. The members should have about the norm 1. The arguments must outlive this.
  FamilyResidual(const Operator& op, const CellTensor& family, TrialMatrices& trial);

  /// Sets the residuals' matrix. Their L2 norms give a bound in one sweep. If that exceeds the wanted one by a factor
  /// within `worth_sharpening`, and there is much to gain, they are measured in the dual of the reference's energy.
  /// Returns the factor by which that has lowered the bound, or 0 if it was not tried.
  double bound_residuals(const Vector& wanted_in_operator, Spectrum worth_sharpening = {1, HUGE_VAL});

  [[nodiscard]] const Allowances& allowances() const { return allowances_; }

 private:
  /// The operator's states applied to a leaf's frame, as combinations of fewer functionals.
  struct Leaf {
    Cellwise plain;    ///< orthonormal
    Matrix rows;       ///< of the columns in these
    Matrix remainder;  ///< see SplitFunctionals
  };

  /// For each state and function of a leaf, what a change of its image by 1 in L2 can do to a residual.
  [[nodiscard]] Vector image_weights(int node) const;
  /// Returns the error of compressing it, the sizes of the summands that its plain parts and remainders belong to, and
  /// the multiple of the identity that was taken from its complete state.
  Vector split_leaf(int node, double tolerance);
  /// The residuals, with the plain parts and the remainders of each leaf multiplied by these.
  [[nodiscard]] BlockTensor tensor(double plain, double remainder) const;
  [[nodiscard]] Matrix squared_norms(const BlockTensor& x, Arithmetic arithmetic) const;
  /// The plain parts with few ranks and nothing left to cancel. The error is a dual norm in units of `wanted`.
  [[nodiscard]] Approximation compressed_plain(const Vector& wanted) const;
  /// Of plain parts whose leaves refer to those of `leaves_`.
  [[nodiscard]] Matrix dual_norms(BlockTensor x, Arithmetic arithmetic) const;

  const Operator& op_;
  const Tree& tree_;
  const CellTensor& family_;
  TrialMatrices& trial_;
  EnergyProfile profile_;
  Allowances allowances_;
  MassErrors mass_errors_;
  double ramps_ = 0;         // the L2 norm of what closes the jumps
  TensorNode shifted_root_;  // times the quotients, less those multiples
  std::vector<Leaf> leaves_;
  std::optional<PlaneImage> plane_;  // its functions take the place of the open states in the leaves
};

}  // namespace htwave
