// Nodes in the layout of result files, where leaves have classical Legendre coefficients between breaks in the box's
// coordinates.
#pragma once

#include <optional>

#include "function/span.hpp"
#include "htwave/problem/problem.hpp"
#include "tensor/htensor.hpp"
#include "wavelet/piecewise.hpp"

namespace htwave {

[[nodiscard]] StoredNode store_leaf(const Piecewise& f, const Span& span);
/// The inverse, if the breaks are those of a dyadic mesh of the span and the degree is at most 6.
[[nodiscard]] std::optional<Piecewise> dyadic_leaf(const StoredNode& leaf, const Span& span);
[[nodiscard]] TensorNode stored_transfer(const StoredNode& node);
/// The value of one of a leaf's functions.
[[nodiscard]] double leaf_value(const StoredNode& leaf, Size column, double x);

}  // namespace htwave
