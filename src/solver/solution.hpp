// Between a tensor on the unit cube and the function that users get. All functions are collective.
#pragma once

#include <optional>

#include "operator/operator.hpp"
#include "solver/iterative.hpp"
#include "solver/state.hpp"

namespace htwave {

/// Of v over the unit cube. With the `distributions` of a valid problem, v has their roots, and the result is a mean.
[[nodiscard]] Scaled integral_of(const CellTensor& v, std::span<const Distribution> distributions = {});

/// Of the parameter that has the largest one. v has the roots of the `distributions`, which are a valid problem's.
[[nodiscard]] CutWeight cut_weight_of(const CellTensor& v, std::span<const Distribution> distributions);

/// 2^exponent v. Its `read` works on the node's owner only and does not communicate.
[[nodiscard]] StoredFunction stored(Iterate v, std::int64_t exponent);

/// Whether its grids have these ends.
[[nodiscard]] bool lies_on(const CellTensor& v, std::span<const Span> spans);
/// Without its factor, and unchecked. @pre it has this tree
[[nodiscard]] CellTensor cells_on(const Tree& tree, const StoredFunction& function);
/// A stored function divided by 2^exponent, or nothing if its tree or its cells do not fit the operator's box.
[[nodiscard]] std::optional<CellTensor> cells_of(const Operator& op, const StoredFunction& function,
                                                 std::int64_t exponent, bool is_family = false);

}  // namespace htwave
