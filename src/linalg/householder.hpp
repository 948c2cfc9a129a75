#pragma once

#include <optional>

#include "linalg/factorisations.hpp"

namespace htwave {

/// qr(a), whose q is left empty unless `with_q`. Skinny matrices go through the vector kernels, others to LAPACK.
[[nodiscard]] Qr householder_qr(View a, bool with_q);

/// The r of the blocks side by side, from a few rows at a time. Nothing unless they are tall and narrow, and suit the
/// vector kernels.
[[nodiscard]] std::optional<Matrix> unblocked_triangle(std::span<const View> blocks);

}  // namespace htwave
