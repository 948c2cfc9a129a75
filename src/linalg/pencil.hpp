#pragma once

#include "linalg/factorisations.hpp"

namespace htwave {

/// The solutions of energy x = value mass x, in increasing order and with x' mass x = 1. Both matrices are symmetric
/// and positive definite. The mass may be singular to rounding: it is the energy that is inverted, so the lowest values
/// keep their digits, and those beyond 1e15 times the lowest are only that large.
[[nodiscard]] Eigenpairs pencil_eigenpairs(View energy, View mass);

/// The pairs of a x = value b x for symmetric matrices, with vectors that are orthonormal in b. Directions in which b
/// is below `least_share` of its largest eigenvalue are left out, so there may be fewer pairs than rows.
[[nodiscard]] Eigenpairs definite_eigenpairs(View a, View b, double least_share);

}  // namespace htwave
