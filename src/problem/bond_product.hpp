#pragma once

#include <map>

#include "formula/program.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// A general function of the whole point in any dimension: a product of *bonds*, which are functions of two
/// neighbouring coordinates in space. Its term may also have `product` and `factors`.
struct BondProduct {
  std::map<int, Formula> bonds;  ///< by their first coordinates

  double operator()(std::span<const double> point) const {
    double value = 1;
    for (const auto& [i, bond] : bonds) value *= bond(point[i], point[i + 1]);
    return value;
  }
};

/// Null if the term has none.
[[nodiscard]] inline const BondProduct* bonds_of(const Term& term) { return term.general.target<BondProduct>(); }

}  // namespace htwave
