// *Moment rows* have a column for each of some functions of random parameters. They are coefficients in orthonormal
// functions, of which the first is 1. So the first row holds the means, and the others give the covariances without
// any cancellation.
#pragma once

#include "function/measure.hpp"

namespace htwave {

/// Of functions of one parameter, which are given times its density_root(), as the solver holds them. For those of a
/// stored function, pass times_root().
[[nodiscard]] Matrix moment_rows(Cellwise f, const Distribution& distribution);
/// The first of these rows.
[[nodiscard]] Matrix mean_row(const Cellwise& f, const Distribution& distribution);
/// Of the functions that a transfer tensor makes of two sets in different parameters.
[[nodiscard]] Matrix combined_moments(View core, View first, View second);

}  // namespace htwave
