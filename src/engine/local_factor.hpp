#pragma once

#include "engine/local_problem.hpp"

namespace htwave {

/// Solves a site's linear problem for an array of loads.
using LocalInverse = std::function<Matrix(const Matrix& loads)>;

/// The flops that factorise() takes; infinite if it would need too much memory.
[[nodiscard]] double factorising_work(const Site& site);

/// By Cholesky's factorisation, of a dense matrix or at a leaf of a block banded one. The operator is raised a little,
/// so that it serves as a preconditioner if it is singular too. Empty if rounding has made it indefinite.
[[nodiscard]] LocalInverse factorise(const Site& site);

}  // namespace htwave
