#pragma once

#include <optional>
#include <vector>

#include "basis/cell.hpp"
#include "basis/legendre.hpp"

namespace htwave {

/// Dyadic cells that tile [0, 1], from left to right.
using Mesh = std::vector<Cell>;

/// Piecewise polynomials of degree 6, one for each column. The coefficients are orthonormal in L2(0, 1).
struct Piecewise {
  Mesh mesh;
  Matrix coefficients;  ///< `order` rows for each cell

  [[nodiscard]] Size columns() const { return coefficients.columns(); }
  [[nodiscard]] View on(Size cell) const { return coefficients.view().row_range(cell * order, order); }
  [[nodiscard]] MutableView on(Size cell) { return coefficients.view().row_range(cell * order, order); }

  /// The one function a + b t.
  static Piecewise linear(double a, double b = 0);
};

/// For each column, the map from a test function phi to the integral of plain phi + flux phi'.
struct Functional {
  std::optional<Piecewise> plain{};
  std::optional<Piecewise> flux{};
};

[[nodiscard]] Mesh common_refinement(const Mesh& a, const Mesh& b);
/// The same functions on a mesh that refines theirs.
[[nodiscard]] Piecewise refined(const Piecewise& f, const Mesh& mesh);
[[nodiscard]] Piecewise operator+(const Piecewise& f, const Piecewise& g);
/// An upper bound of the sum over the columns of scales[k] |f_k(t)|, for all t.
[[nodiscard]] double largest_value(const Piecewise& f, const Vector& scales);

struct PiecewiseProduct {
  Piecewise value;
  double error = 0;  ///< in L2, of the sum over the columns of scales[k] |error_k|
};
/// The one function `factor` times each of f, projected cell by cell. Cells are split until each has an error of
/// at most `tolerance`, or is at rounding level.
[[nodiscard]] PiecewiseProduct multiplied(const Piecewise& factor, const Piecewise& f, const Vector& scales,
                                          double tolerance);

/// A binary tree of cells with a block of `order` rows of coefficients at each.
class CellTree {
 public:
  explicit CellTree(Size columns);

  /// The node of a cell. With `inherit`, new nodes get the restriction of their parent's block, else zero.
  Size reach(const Cell& cell, bool inherit);
  /// The first of the two children, which are adjacent, or -1.
  [[nodiscard]] Size first_child(Size node) const { return first_child_[node]; }
  [[nodiscard]] Size size() const { return std::ssize(first_child_); }
  /// Valid until the tree grows.
  [[nodiscard]] MutableView block(Size node) {
    return {values_.data() + node * order * columns_, order, columns_, columns_};
  }
  /// Adds every block to the leaves below it, and returns these.
  [[nodiscard]] Piecewise flatten() &&;

 private:
  void pass_down(Size node);

  Size columns_;
  std::vector<Size> first_child_;  // parents come before their children
  Vector values_;
};

}  // namespace htwave
