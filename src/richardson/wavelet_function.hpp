// Tensors of wavelet coefficients as functions. All of these are collective.
#pragma once

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// Each break is the double nearest to its dyadic place, as in a file.
[[nodiscard]] CellTensor synthesised(const Operator& op, const HTensor& v);
/// Throws a file error unless all indices are those of wavelets.
void check_wavelets(const Operator& op, const HTensor& v);
/// The finest level of v, or 0.
[[nodiscard]] int max_level(const HTensor& v);

}  // namespace htwave
