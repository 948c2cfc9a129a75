// A Source as a piecewise polynomial, with an error that needs no operator to be measured.
#pragma once

#include <span>
#include <string_view>

#include "core/rigour.hpp"
#include "function/span.hpp"
#include "htwave/problem/problem.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// The norm of a fit's error on the unit cube.
enum class ErrorMeasure { l2, largest };

/// The function meant is 2^exponent (function + something whose norm is at most `error`).
struct FittedTensor {
  CellTensor function;  ///< orthogonalised; its L2 norm is zero or in [1/2, 1)
  std::int64_t exponent = 0;
  double error = 0;  ///< a largest value is infinite if it is too far above the L2 norm for a double
  Rigour rigour = Rigour::enclosed;
};

/// Aims at an error of `accuracy` times the L2 norm, or times a bound of the largest value, and returns what it has
/// reached. In L2 the ranks are cut within that. A term that does not separate counts by its largest error in either
/// measure. `spans` has an entry for each coordinate of the tree; products and sums over i run over the first `dim`.
/// `option` starts the messages. Collective. @pre a source with a stored function is measured in L2
/// With the `distributions` of a valid problem, which need L2 too, the terms are multiplied by the densities' roots.
[[nodiscard]] FittedTensor fit_function(const Tree& tree, std::span<const Span> spans, int dim, const Source& source,
                                        ErrorMeasure measure, double accuracy, std::string_view option,
                                        std::span<const Distribution> distributions = {});

}  // namespace htwave
