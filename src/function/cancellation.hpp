// Identities that hold once sums, products and whole powers are multiplied out. The work is bounded, and the answer is
// no if that does not suffice. Nothing here communicates.
#pragma once

#include <optional>
#include <span>

#include "function/sparse_sum.hpp"

namespace htwave {

/// Whether nothing is left of a source, as of prod(2*x) - 32*prod(x) in five dimensions. Products and sums over i run
/// over the first `dim` spans.
[[nodiscard]] bool cancels_exactly(const Source& source, std::span<const Span> spans, int dim);

/// The value of a sum on the Dirichlet faces, if it is one and the same number on all of them.
[[nodiscard]] std::optional<Scaled> constant_on_faces(const SparseSum& sum, const FunctionTable& table,
                                                      std::span<const Side> sides);

}  // namespace htwave
