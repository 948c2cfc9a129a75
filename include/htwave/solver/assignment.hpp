#pragma once

#include <vector>

namespace htwave {

/// A product with one factor for each coordinate, which is an eigenfunction of the operator's terms in that coordinate
/// alone.
struct ProductState {
  std::vector<int> quantum_numbers{};  ///< of the factors; 0 is the lowest
  double weight = 0;                   ///< its squared overlap with a state; an estimate
};

/// The leading products of a state, the heaviest first.
using LeadingProducts = std::vector<ProductState>;

}  // namespace htwave
