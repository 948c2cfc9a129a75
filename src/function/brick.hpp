// Polynomials on boxes of up to three coordinates.
#pragma once

#include <array>

#include "basis/piecewise.hpp"

namespace htwave {

inline constexpr int brick_axes = 3;

/// A cell in each coordinate. Beyond the problem's dimension it is the whole interval.
using CellBox = std::array<Cell, brick_axes>;

[[nodiscard]] double volume_of(const CellBox& box);
[[nodiscard]] CellBox half_of(CellBox box, int axis, int side);

/// A polynomial on a box, in products of the Legendre polynomials that are orthonormal on it.
struct Brick {
  CellBox box{};
  std::array<Size, brick_axes> sizes{1, 1, 1};
  Vector coefficients{0.0};  ///< the last index runs fastest

  /// Applies the first sizes[axis] columns of a matrix along an axis.
  [[nodiscard]] Brick transformed(int axis, View matrix) const;
  /// Adds a multiple of a polynomial on the same box.
  void add(double factor, const Brick& other);
};

struct MergedBrick {
  Brick whole;
  double lost = 0;  ///< in L2; it is orthogonal to the polynomials of degree 6 along the axis
};
/// The L2 projection of the two halves of a box onto one polynomial.
[[nodiscard]] MergedBrick merged(const Brick& first, const Brick& second, int axis);

/// The coefficients of bricks that tile the cube, on the coarsest product mesh that holds them all.
struct ProductFunction {
  std::vector<Mesh> meshes;
  Matrix coefficients;  ///< one row; the last coordinate's index runs fastest
};
[[nodiscard]] std::vector<Mesh> product_mesh(const std::vector<const Brick*>& bricks, int dim);
[[nodiscard]] ProductFunction on_product_mesh(const std::vector<const Brick*>& bricks, int dim);

}  // namespace htwave
