// The finite spaces in which one coordinate of a residual is measured. See "The dual norm" in docs/bound.md.
#pragma once

#include "core/spectrum.hpp"
#include "space/line.hpp"

namespace htwave {

/// Of the reference's floor: the lines' shifts in their flux models add up to this, so that each is definite.
inline constexpr double shift_share = 1e-3;

/// A leaf's functionals in a basis that diagonalises a model of the line's energy.
struct SpectralRows {
  Vector energies;  ///< increasing
  Matrix rows;
};

/// Test functions that are smoothed copies of some functionals: solutions with the line's form plus a shift, for shifts
/// from the lower to the upper end of `shifts`.
class SmoothCopies {
 public:
  /// The first `smooth_columns` are test functions themselves, and need few copies. The line must outlive this object.
  SmoothCopies(const Line& line, const Functionals& functionals, Size smooth_columns, Spectrum shifts);

  /// Those that the functionals do not span themselves.
  [[nodiscard]] Cellwise functions() const;
  /// The functionals at the Ritz functions among the copies. Their true energies are at most the ones stated, so they
  /// give a lower bound of the dual norm.
  [[nodiscard]] SpectralRows conforming_model() const;

 private:
  const Line* line_;
  Elements elements_;
  Matrix loads_;
  Size smooth_columns_;
  double least_shift_;
  Matrix unknowns_;
};

/// Functionals whose continuous fluxes have been integrated by parts. The other fluxes add remainder' z to their
/// values, for a vector with |z|^2 <= b(phi, phi).
struct SplitFunctionals {
  Cellwise plain;
  Matrix remainder;
};
/// @pre the grid has the breaks of the line's coefficients
[[nodiscard]] SplitFunctionals split_off_jumps(const Line& line, Functionals functionals);

/// The functionals as divergences of fluxes. For any function phi of the line, the functionals' values are
/// rows' y + remainder' z for vectors with |y|^2 <= |phi|^2 and |z|^2 + sum energies y^2 <= b(phi, phi) + shift
/// |phi|^2.
struct FluxModel {
  SpectralRows spectral;
  Matrix remainder;
  Vector plain_norms;  ///< in L2, of the columns without their remainders
};

/// Any `smooth` functions give a true model, and those of the conforming one give a sharp one.
/// @pre the grid has the breaks of the line's coefficients, and the shift is positive
[[nodiscard]] FluxModel flux_model(const Line& line, const Functionals& functionals, const Cellwise& smooth,
                                   double shift);

/// Rows whose norms bound the dual norms of the functionals' combinations, in the form of a line with a weight plus
/// `shift` times that weight. It may vanish at an end. @pre as for flux_model(), and the potential is not zero
[[nodiscard]] Matrix weighted_dual_norms(const Line& line, Functionals functionals, double shift);

}  // namespace htwave
