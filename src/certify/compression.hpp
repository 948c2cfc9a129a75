#pragma once

#include "operator/leaf_operator.hpp"
#include "space/line.hpp"

namespace htwave {

/// Fewer functionals, of which the given ones are nearly combinations.
struct CompressedColumns {
  Functionals functionals;
  Matrix expansion;  ///< a column for each of the given ones
  double error = 0;  ///< the sum over the columns of the weight times the error
};

/// An operator of high rank gives a leaf far more columns than they have independent functions. Columns with a flux and
/// those without are compressed apart, and those with the weight 0 stay, in their order, ahead of the others.
/// An error is measured in L2, where a flux counts with its dual norm over `value_norm`.
[[nodiscard]] CompressedColumns compressed(const Line& line, const Functionals& columns, const Vector& weights,
                                           double value_norm, double tolerance);

}  // namespace htwave
