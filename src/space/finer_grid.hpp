#pragma once

#include "space/cellwise.hpp"

namespace htwave {

/// As projected() where that loses nothing. On a narrow cell, that would turn the rounding of the values into large
/// slopes; here they round like the slopes of f and of the factor.
[[nodiscard]] Cellwise on_finer_grid(const Cellwise& f, const Grid& grid, Size terms, const Cellwise* factor = nullptr);

}  // namespace htwave
