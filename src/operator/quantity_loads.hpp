// Fluxes through faces and means on them, as loads. See "Faces" in docs/uncertainty-bounds.md.
#pragma once

#include "operator/load.hpp"
#include "operator/norm_weight.hpp"
#include "problem/face_quantity.hpp"

namespace htwave {

/// A quantity is the sum of a part that is linear in u and of a part that the data give.
struct QuantityLoads {
  /// The load of the adjoint problem. If it has a lifting, the part is the residual of u at that test function, and
  /// else this load applied to u.
  Load functional{};
  bool is_on_fixed_face = false;  ///< that load sees only the Dirichlet data, so the adjoint solution is zero
  Load data{};                    ///< the other part is this load applied to the function 1
};

/// `op` is the transposed operator of `problem`, whose data are without the `weight`. Collective.
/// @pre the quantity is valid
[[nodiscard]] QuantityLoads face_loads(const Operator& op, const Problem& problem, const NormWeight& weight,
                                       const FaceQuantity& quantity, double accuracy);

}  // namespace htwave
