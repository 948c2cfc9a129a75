#pragma once

#include <string_view>

#include "function/function_tensor.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// A stored function exactly, on its own cells, with nodes that all have about the norm 1. Refuses one on another tree
/// or box; `option` starts the message. Collective.
[[nodiscard]] FunctionTensor read_stored(const StoredFunction& stored, const DataSpace& space, std::string_view option);
/// The same without a space. The box is not checked if there are no `spans`.
[[nodiscard]] FunctionTensor read_stored(const StoredFunction& stored, const Tree& tree, std::span<const Span> spans,
                                         std::string_view option);

}  // namespace htwave
