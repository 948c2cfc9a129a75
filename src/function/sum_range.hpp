#pragma once

#include "function/sparse_sum.hpp"

namespace htwave {

/// A cell of a few doubles may hold a jump whose place is no double. Each factor then has both of its
/// values there, in all combinations with those of the others.
enum class Slivers { count, skip };

/// Encloses the values of a sum of products, with its error. The products that share a coordinate are enclosed on the
/// same cells of it, which end at their jumps. The work is bounded. @pre the sum has no pairs
[[nodiscard]] Range range_of_sum(const SparseSum& sum, FunctionTable& table, std::span<const Span> spans,
                                 Slivers slivers = Slivers::count);

}  // namespace htwave
