// Nodes in the layout of result files, where leaves have classical Legendre coefficients between breaks in the box's
// coordinates.
#pragma once

#include <optional>

#include "basis/piecewise.hpp"
#include "function/span.hpp"
#include "htwave/problem/problem.hpp"
#include "space/cellwise.hpp"
#include "tensor/htensor.hpp"

namespace htwave {

/// The same functions on the cells' exact places in the box.
[[nodiscard]] Cellwise on_grid(const Piecewise& f, const Span& span);
/// @pre the breaks are doubles
[[nodiscard]] StoredNode store_leaf(const Cellwise& f);
[[nodiscard]] Cellwise stored_leaf(const StoredNode& leaf);
/// The same as a Piecewise, if the breaks are those of a dyadic mesh of the span and the degree is at most 6.
[[nodiscard]] std::optional<Piecewise> dyadic_leaf(const StoredNode& leaf, const Span& span);
[[nodiscard]] TensorNode stored_transfer(const StoredNode& node);
/// The value of one of a leaf's functions.
[[nodiscard]] double leaf_value(const StoredNode& leaf, Size column, double x);

}  // namespace htwave
