// Between functions on any grid and those on the dyadic cells that wavelets and boxes have.
#pragma once

#include "basis/piecewise.hpp"
#include "function/span.hpp"
#include "space/cellwise.hpp"

namespace htwave {

/// The same functions on the cells' exact places in the box.
[[nodiscard]] Cellwise on_grid(const Piecewise& f, const Span& span);

struct DyadicFit {
  Piecewise function;
  double l1_error = 0;  ///< both bound the Euclidean norm of the errors, after multiplication by mixing'
  double l2_error = 0;
};

enum class ErrorNorm { l1, l2 };

/// The L2 projection on dyadic cells, each of which loses at most the relative `accuracy` in the given norm, unless it
/// cannot be halved. Functions of degree 6 on such cells lose nothing.
[[nodiscard]] DyadicFit on_dyadic_cells(const Cellwise& f, View mixing, double accuracy, ErrorNorm norm);

}  // namespace htwave
