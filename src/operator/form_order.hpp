#pragma once

#include "operator/form.hpp"

namespace htwave {

/// The form whose coordinate k is the coordinate sequence[k] of `form`. An empty order changes nothing. No terms may be
/// added to the result. @pre the order is a permutation, and there are no parameters
[[nodiscard]] Form reordered(Form form, std::span<const int> sequence);

}  // namespace htwave
