// Checks and describes tensors of continuous elements. All functions are collective.
#pragma once

#include "operator/operator.hpp"
#include "solver/active_function.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// Throws a file error unless v has grids of the operator's box, with this many terms on each cell.
void check_cells(const Operator& op, const CellTensor& v, Size terms);
[[nodiscard]] Usage element_usage(const Operator& op, const CellTensor& v);
/// By leaf, on its owner.
[[nodiscard]] std::vector<std::vector<ActiveFunction>> active_elements(const Operator& op, const CellTensor& v);

}  // namespace htwave
