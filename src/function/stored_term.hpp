// A stored function as data. All functions are collective.
#pragma once

#include <string_view>

#include "function/data_space.hpp"
#include "htwave/problem/problem.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// 2^exponent times a function whose nodes all have about the norm 1.
struct ScaledFunction {
  CellTensor function;
  std::int64_t exponent = 0;
};

/// Exactly, on its own cells. Refuses a function on another tree or box; `option` starts the message.
[[nodiscard]] ScaledFunction read_stored(const StoredFunction& stored, const DataSpace& space, std::string_view option);

/// Whether dyadic cells hold the function as it is.
[[nodiscard]] bool is_dyadic(const CellTensor& f, const DataSpace& space);

}  // namespace htwave
