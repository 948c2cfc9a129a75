// New functions for the basis of a node.
#pragma once

#include "engine/local_problem.hpp"

namespace htwave {

/// Takes from x its part in the span of the orthonormal `basis`.
void remove_span(View basis, Matrix& x);

/// Entries that are uniform on [-1, 1], and the same on every machine.
[[nodiscard]] Matrix uniform_matrix(Size rows, Size columns, std::uint64_t seed);

/// Orthonormal columns that span the part of the candidates which is orthogonal to the orthonormal `basis`, as far as
/// its singular values exceed `least`; at most `limit` of them.
[[nodiscard]] Matrix new_directions(View basis, Matrix candidates, double least, Size limit);

/// The basis, followed by a few random combinations of the load and of the iterate's images under the coupling terms.
/// These supply directions that pay only if two nodes change together, which no local problem can see. `smoothed`
/// turns such functionals into functions. Their number follows the rank, unless it is `wanted`.
[[nodiscard]] Matrix with_images(const Site& site, Matrix basis, const std::function<Matrix(Matrix)>& smoothed,
                                 std::optional<Size> wanted = {});

}  // namespace htwave
