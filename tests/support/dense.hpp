// Small dense helpers for reference computations.
#pragma once

#include <algorithm>
#include <cmath>
#include <random>

#include "linalg/matrix.hpp"

namespace htwave {

inline Matrix random_matrix(Size rows, Size columns, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  std::uniform_real_distribution<double> uniform(-1, 1);
  Matrix a(rows, columns);
  for (double& entry : a.values()) entry = uniform(random);
  return a;
}

inline Matrix difference(View a, View b) {
  Matrix result(a);
  add(-1, b, result.view());
  return result;
}

inline double distance(View a, View b) { return std::sqrt(squared_norm(difference(a, b))); }

inline double largest_difference(View a, View b) { return largest_magnitude(difference(a, b)); }

}  // namespace htwave
