#pragma once

#include "tensor/tree_operator.hpp"
#include "wavelet/wavelet_axis.hpp"

namespace htwave {

/// The integrals of a coefficient times two wavelets of a set, either of which may be differentiated.
inline Matrix wavelet_section(const Basis& basis, const IndexSet& set, const DyadicCoefficient& coefficient,
                              int derivatives) {
  const Piecewise trial = synthesise(basis, set, Matrix::identity(std::ssize(set)), derivatives & trial_derivative);
  Functional image;
  ((derivatives & test_derivative) != 0 ? image.flux : image.plain) =
      weighted(coefficient, trial, Vector(set.size()), HUGE_VAL).value;
  return Expansion(basis, std::move(image)).rows(set);
}

}  // namespace htwave
