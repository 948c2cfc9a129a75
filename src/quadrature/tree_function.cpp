#include "quadrature/tree_function.hpp"

#include <algorithm>
#include <cmath>

#include "quadrature/polynomials.hpp"

namespace htwave::quadrature {

Scaled root_of(Scaled x) {
  const int odd = static_cast<int>(x.exponent() % 2);
  return {std::sqrt(std::ldexp(std::max(x.mantissa(), 0.0), odd)), (x.exponent() - odd) / 2};
}

void ScaledMatrix::add(Scaled weight, const ScaledMatrix& term) {
  if (term.is_zero() || weight.mantissa() == 0) return;
  const std::int64_t own = term.exponent + weight.exponent();
  if (is_zero()) *this = {Matrix(term.numbers.rows(), term.numbers.columns()), own};
  if (own > exponent) {
    scale(numbers.view(), Scaled(1, exponent - own).value());
    exponent = own;
  }
  htwave::add(Scaled(weight.mantissa(), own - exponent).value(), term.numbers, numbers.view());
}

void ScaledMatrix::normalise() {
  double largest = 0;
  for (const double x : numbers.values()) {
    if (!std::isfinite(x)) throw NotCheckable("an integral leaves the range of a double");
    largest = std::max(largest, std::abs(x));
  }
  if (!std::isnormal(largest)) {
    *this = {};
    return;
  }
  const int shift = std::ilogb(largest);
  scale(numbers.view(), std::ldexp(1.0, -shift));
  exponent += shift;
}

std::optional<TreeFunction> TreeFunction::read(const StoredFunction& stored, std::span<const Side> sides) {
  constexpr double end_rounding = 1e-14;
  if (stored.children.size() != 2 * sides.size() - 1) return std::nullopt;
  TreeFunction function{std::vector<StoredNode>(sides.size()), std::vector<StoredNode>(stored.children.size()),
                        stored.factor};
  for (int node = 0; node < std::ssize(stored.children); ++node) {
    const auto [first, i] = stored.children[node];
    if (first >= 0) {
      function.transfers[node] = stored.read(node);
      continue;
    }
    function.leaves[i] = stored.read(node);
    Vector& breaks = function.leaves[i].breaks;
    const Side& side = sides[i];
    const double mismatch = std::abs(breaks.front() - side.lower) + std::abs(breaks.back() - side.upper);
    breaks.front() = side.lower;
    breaks.back() = side.upper;
    if (mismatch > end_rounding * (std::abs(side.lower) + std::abs(side.upper)) ||
        std::ranges::adjacent_find(breaks, std::greater_equal{}) != breaks.end())
      return std::nullopt;
  }
  return function;
}

TreeFunction TreeFunction::one(std::span<const Side> sides) {
  TreeFunction function;
  for (const Side& side : sides) function.leaves.push_back({{1, 1, 1}, {1}, {side.lower, side.upper}});
  return function;
}

View TreeFunction::transfer(int node) const {
  static constexpr double unit = 1;
  if (transfers.empty()) return {&unit, 1, 1, 1};
  const StoredNode& own = transfers[node];
  return {own.values.data(), own.shape[0] * own.shape[1], own.shape[2], own.shape[2]};
}

std::pair<Size, double> locate(const Vector& breaks, const Points& points, Size p) {
  const Size cell = std::upper_bound(breaks.begin() + 1, breaks.end() - 1, points.starts[p]) - breaks.begin() - 1;
  return {cell, (points.starts[p] - breaks[cell] + points.offsets[p]) / (breaks[cell + 1] - breaks[cell])};
}

std::array<Matrix, 2> tabulate(const StoredNode& leaf, const Points& points) {
  const Size terms = leaf.shape[1];
  const Size rank = leaf.shape[2];
  std::array<Matrix, 2> table{Matrix(points.size(), rank), Matrix(points.size(), rank)};
  Vector values(terms);
  Vector slopes(terms);
  for (Size p = 0; p < points.size(); ++p) {
    const auto [cell, t] = locate(leaf.breaks, points, p);
    legendre(t, values, slopes);
    double* const value = table[0].row(p).data();
    double* const slope = table[1].row(p).data();
    const double per_width = 1 / (leaf.breaks[cell + 1] - leaf.breaks[cell]);
    for (Size m = 0; m < terms; ++m) {
      const double* const coefficients = &leaf.values[(cell * terms + m) * rank];
      for (Size q = 0; q < rank; ++q) {
        value[q] += values[m] * coefficients[q];
        slope[q] += per_width * slopes[m] * coefficients[q];
      }
    }
  }
  return table;
}

}  // namespace htwave::quadrature
