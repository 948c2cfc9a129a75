#pragma once

#include <string_view>

#include "function/function_tensor.hpp"
#include "problem/bond_product.hpp"

namespace htwave {

/// A term with bonds, on any tree, to about the relative `accuracy`. The size of the result's error is an L2 norm.
/// `distributions` has an entry for each coordinate, or none; the term is multiplied by the roots of their densities.
/// `product` runs over the first `dim` coordinates. Collective. See "Exponentials of chains" in
/// docs/uncertainty-bounds.md.
[[nodiscard]] FunctionTensor resolve_bonded(const Term& term, const Tree& tree, std::span<const Span> spans, int dim,
                                            std::span<const Distribution> distributions, double accuracy,
                                            std::string_view option);

}  // namespace htwave
