// Checks and describes tensors of continuous elements. All functions are collective.
#pragma once

#include "operator/operator.hpp"
#include "solver/active_function.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// Throws a file error unless v has grids of the operator's box, with this many terms on each cell.
void check_cells(const Operator& op, const CellTensor& v, Size terms);
/// The same with any number of terms, for a box.
void check_grids(const CellTensor& v, std::span<const Span> spans);

/// The ends of a leaf's line, on its owner.
using LeafEnds = std::function<Ends(int node)>;
[[nodiscard]] LeafEnds ends_of(const Operator& op);
[[nodiscard]] Usage element_usage(const CellTensor& v, const LeafEnds& ends);
/// By leaf, on its owner.
[[nodiscard]] std::vector<std::vector<ActiveFunction>> active_elements(const CellTensor& v, const LeafEnds& ends);

}  // namespace htwave
