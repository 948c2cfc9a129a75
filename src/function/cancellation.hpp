#pragma once

#include <span>

#include "function/span.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// Whether nothing is left of a source once its sums, products and whole powers are multiplied out, as of
/// prod(2*x) - 32*prod(x) in five dimensions. The work is bounded, and the answer is no if that does not suffice.
/// Products and sums over i run over the first `dim` spans. Does not communicate.
[[nodiscard]] bool cancels_exactly(const Source& source, std::span<const Span> spans, int dim);

}  // namespace htwave
