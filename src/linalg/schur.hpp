#pragma once

#include "linalg/matrix.hpp"

namespace htwave {

/// vectors a vectors' = form, with orthonormal rows in `vectors`. The form is upper triangular but for a block of two
/// rows on its diagonal for each pair of complex eigenvalues.
struct Schur {
  Matrix form;
  Matrix vectors;
};
[[nodiscard]] Schur schur(View a);

}  // namespace htwave
