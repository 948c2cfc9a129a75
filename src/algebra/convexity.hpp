#pragma once

#include "algebra/addends.hpp"

namespace htwave {

/// Whether rules on its syntax show that a part of an expression is a convex function on all of space.
[[nodiscard]] bool is_convex(const Addend& addend);

}  // namespace htwave
