// Exact values for problems made of layers and peaks, in extended precision and with none of the solver's methods.
#pragma once

#include <functional>
#include <vector>

#include "htwave/problem/problem.hpp"

namespace htwave::exact {

using Real = long double;

/// A function of one coordinate: 1 between `lower` and `upper`, or with a `width` the peak exp(-((x - lower)/width)^2),
/// which must vanish at the ends of its side.
struct Bump {
  Real lower = 0;
  Real upper = 0;
  Real width = 0;
};

struct Product {
  Real height = 1;
  std::vector<Bump> bumps{};
};
using Function = std::vector<Product>;

/// The coefficients of -(k u')' + q u in one coordinate, from the end of the piece before up to `end`.
struct Piece {
  Real end = 0;
  Real conductivity = 1;
  Real potential = 0;
};

/// The sum of one such operator in each coordinate.
struct Equation {
  std::vector<Side> sides{};
  std::vector<std::vector<Piece>> pieces{};
};

/// The integral of g times the solution for the load f, from the heat kernel. @pre each coordinate has one piece
[[nodiscard]] Real response(const Equation& equation, const Function& f, const Function& g);
/// The same for f = g = 1 in one dimension, with any pieces.
[[nodiscard]] Real layered_response(const Equation& equation);
/// 2 f(v) - a(v, v), which falls short of the solution's energy by the squared error of v.
[[nodiscard]] Real gain(const Equation& equation, const Function& f, const StoredFunction& v);

}  // namespace htwave::exact
