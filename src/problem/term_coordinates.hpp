#pragma once

#include <algorithm>
#include <span>

#include "htwave/problem/problem.hpp"

namespace htwave {

/// Whether any of the terms depends on a coordinate from `first` on. @pre `first` lies beyond space
[[nodiscard]] inline bool reaches_coordinate(std::span<const Term> terms, int first) {
  return std::ranges::any_of(terms, [&](const Term& term) {
    return std::ranges::any_of(term.factors, [&](const Term::Factor& factor) { return factor.coordinate >= first; }) ||
           (!term.coordinates.empty() && term.coordinates.back() >= first);
  });
}

}  // namespace htwave
