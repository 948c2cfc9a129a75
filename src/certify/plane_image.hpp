// In two coordinates, an interaction times a function has far lower ranks than its factors' images span.
#pragma once

#include <optional>

#include "certify/factor_images.hpp"
#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// All products of the operator, applied to a family.
struct PlaneImage {
  /// By node, on its owner. The functions are orthonormal, and the weights are their shares of the image in L2.
  std::vector<FactorImages> leaves;
  TensorNode root;
  double error = 0;  ///< in the unit of the leaves' weights, of any member
};

/// Nothing unless the operator has two coordinates and many products, all without derivatives. `weights(node)` are as
/// in factor_images(), and an error in L2 counts `value_norm` times. Collective.
[[nodiscard]] std::optional<PlaneImage> plane_image(const Operator& op, const CellTensor& family,
                                                    const std::function<Vector(int node)>& weights, double value_norm,
                                                    double tolerance);

/// In the operator applied to the family, puts the image's root in place of the blocks of the open states. The leaves
/// of x must have its functions after those of the other two states. Does not communicate.
void replace_products(const HTensor& family, const TensorNode& root, BlockTensor& x);

}  // namespace htwave
