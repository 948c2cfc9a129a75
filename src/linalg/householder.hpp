#pragma once

#include "linalg/factorisations.hpp"

namespace htwave {

/// qr(a), whose q is left empty unless `with_q`. Skinny matrices go through the vector kernels, others to LAPACK.
[[nodiscard]] Qr householder_qr(View a, bool with_q);

}  // namespace htwave
