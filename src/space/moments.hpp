// *Moment rows* have a column for each of some functions of random parameters. They are coefficients in orthonormal
// functions, of which the first is 1. So the first row holds the means, and the others give the covariances without
// any cancellation.
#pragma once

#include "space/cellwise.hpp"

namespace htwave {

/// Of functions of one parameter.
[[nodiscard]] Matrix moment_rows(Cellwise f);
/// Of the functions that a transfer tensor makes of two sets in different parameters.
[[nodiscard]] Matrix combined_moments(View core, View first, View second);

}  // namespace htwave
