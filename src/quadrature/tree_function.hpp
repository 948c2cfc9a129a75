// Functions in the layout of a result file, held whole by one process, and numbers with a common exponent.
#pragma once

#include <cstdint>

#include "quadrature/factors.hpp"

namespace htwave::quadrature {

[[nodiscard]] Scaled root_of(Scaled x);  ///< 0 for a negative number
[[nodiscard]] inline Scaled larger(Scaled a, Scaled b) { return a < b ? b : a; }

/// numbers * 2^exponent. Without numbers it is zero, of any shape.
struct ScaledMatrix {
  Matrix numbers{};
  std::int64_t exponent = 0;

  [[nodiscard]] bool is_zero() const { return numbers.size() == 0; }
  [[nodiscard]] Scaled at(Size i, Size j) const { return is_zero() ? Scaled() : Scaled(numbers(i, j), exponent); }
  void add(Scaled weight, const ScaledMatrix& term);
  /// Brings the largest entry near 1. Throws NotCheckable if one is not finite.
  void normalise();
};

struct TreeFunction {
  /// Reads all nodes. Nothing if the function does not live on the box with these sides.
  static std::optional<TreeFunction> read(const StoredFunction& stored, std::span<const Side> sides);
  static TreeFunction one(std::span<const Side> sides);

  /// With the rows of the two children's functions, and a column for each of the node's.
  [[nodiscard]] View transfer(int node) const;

  std::vector<StoredNode> leaves;     ///< by coordinate
  std::vector<StoredNode> transfers;  ///< by node; none for a product, which suits any tree
  Scaled factor = 1;
};

/// Where point p lies among the cells of `breaks`, which are among the breaks of the points: the cell, and from 0 to 1.
[[nodiscard]] std::pair<Size, double> locate(const Vector& breaks, const Points& points, Size p);

/// The values and the slopes of a leaf's functions, with a row for each point.
[[nodiscard]] std::array<Matrix, 2> tabulate(const StoredNode& leaf, const Points& points);

}  // namespace htwave::quadrature
