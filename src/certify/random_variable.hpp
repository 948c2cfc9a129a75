// Quantities of a computed function, as *random variables*: tensors that are constant in space, and that carry the
// roots of the parameters' densities as all the solver's functions do. See docs/uncertainty-bounds.md.
// The operator only says what the coordinates are, unless a load is given. All functions are collective.
#pragma once

#include "htwave/solver/statistics.hpp"
#include "operator/residual.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {

/// The integral over space of a density times v. @pre the density does not depend on the parameters
[[nodiscard]] CellTensor space_integral(const Operator& op, const CellTensor& density, const CellTensor& v);
/// The same for a load.
[[nodiscard]] CellTensor space_integral(const Operator& op, const Load& load, const CellTensor& v);
/// The value of a residual. @pre the test function does not depend on the parameters
[[nodiscard]] CellTensor space_integral(const Operator& op, const Residual& residual, const CellTensor& test);

/// How a computed random variable varies, and what follows for the true one, whose distance from it has a root mean
/// square of at most `error`.
class Spread {
 public:
  /// `op` must outlive this object.
  Spread(const Operator& op, const CellTensor& variable);

  [[nodiscard]] double deviation() const { return deviation_; }
  /// Its width is twice the error.
  [[nodiscard]] Spectrum enclose_deviation(double error) const;
  /// Their widths are at most twice the error over the deviation.
  [[nodiscard]] SobolIndices enclose_indices(double error) const;

  /// With the least ranks for this loss; and its distance from the variable, with the rounding.
  [[nodiscard]] std::pair<CellTensor, double> compressed(double loss) const;

  /// The variable less its mean is within `loss` of `norm` times `function`, whose norm is 1.
  struct Direction {
    CellTensor function;
    double norm = 0;
    double mean = 0;  ///< of the function
    double loss = 0;
  };
  /// With the least ranks for this loss. @pre it is well below the deviation
  [[nodiscard]] Direction direction(double loss) const;
  /// To second order in the error, from an enclosure of the mean of the direction's function times the true variable.
  [[nodiscard]] Spectrum enclose_deviation(double error, const Direction& direction, Spectrum moment) const;

 private:
  const Operator* op_;
  double mean_ = 0;
  double deviation_ = 0;
  double rounding_ = 0;  // with the errors of the densities; it adds to every error
  Hsvd centred_;
  std::vector<Grid> grids_;
};

}  // namespace htwave
