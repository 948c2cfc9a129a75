#include "basis/piecewise.hpp"

#include <algorithm>
#include <limits>

namespace htwave {
namespace {

Matrix restricted(View block, int side) {
  Matrix half(order, block.columns);
  accumulate(legendre_maps().to_half[side], block, half.view());
  return half;
}

class Multiplier {
 public:
  Multiplier(const Vector& scales, double tolerance) : scales_(scales), tolerance_(tolerance) {}

  void add_cell(const Cell& cell, View factor, View f) {
    static const GaussRule rule(2 * order - 1);
    const Size points = rule.evaluate.rows();
    Matrix factor_values(points, 1);
    Matrix values(points, f.columns);
    Matrix projection(order, f.columns);
    accumulate(rule.evaluate, factor, factor_values.view(), 1 / std::sqrt(cell.width()));
    accumulate(rule.evaluate, f, values.view());
    scale_rows(values.view(), factor_values.values());
    accumulate(rule.project, values, projection.view());
    const double size = weighted_norm(rule, values);
    accumulate(rule.evaluate, projection, values.view(), -1);
    const double error = weighted_norm(rule, values);
    if (error > std::max(tolerance_, 64 * std::numeric_limits<double>::epsilon() * size) &&
        cell.level < deepest_level) {
      for (int side = 0; side < 2; ++side) add_cell(cell.half(side), restricted(factor, side), restricted(f, side));
      return;
    }
    mesh_.push_back(cell);
    coefficients_.insert(coefficients_.end(), projection.values().begin(), projection.values().end());
    squared_error_ += square(error);
  }

  PiecewiseProduct result() && {
    const View all{coefficients_.data(), std::ssize(mesh_) * order, std::ssize(scales_), std::ssize(scales_)};
    return {{std::move(mesh_), Matrix(all)}, std::sqrt(squared_error_)};
  }

 private:
  /// Summed over the columns by Cauchy and Schwarz.
  [[nodiscard]] double weighted_norm(const GaussRule& rule, const Matrix& values) const {
    double sum = 0;
    for (Size i = 0; i < values.rows(); ++i) {
      for (Size k = 0; k < values.columns(); ++k) sum += rule.weights[i] * square(scales_[k] * values(i, k));
    }
    return std::sqrt(sum * static_cast<double>(values.columns()));
  }

  const Vector& scales_;
  double tolerance_;
  Mesh mesh_;
  Vector coefficients_;
  double squared_error_ = 0;
};

}  // namespace

Piecewise Piecewise::linear(double a, double b) {
  Piecewise f{{Cell{}}, Matrix(order, 1)};
  f.coefficients(0, 0) = a + b / 2;
  f.coefficients(1, 0) = b / std::sqrt(12.0);
  return f;
}

Mesh common_refinement(const Mesh& a, const Mesh& b) {
  if (a == b) return a;
  CellTree tree(0);
  for (const Mesh* mesh : {&a, &b}) {
    for (const Cell& cell : *mesh) tree.reach(cell, false);
  }
  return std::move(tree).flatten().mesh;
}

Piecewise refined(const Piecewise& f, const Mesh& mesh) {
  if (f.mesh == mesh) return f;
  CellTree tree(f.columns());
  for (const Cell& cell : mesh) tree.reach(cell, false);
  for (Size i = 0; i < std::ssize(f.mesh); ++i) copy(f.on(i), tree.block(tree.reach(f.mesh[i], false)));
  return std::move(tree).flatten();
}

Piecewise operator+(const Piecewise& f, const Piecewise& g) {
  Piecewise sum = refined(f, common_refinement(f.mesh, g.mesh));
  add(1, refined(g, sum.mesh).coefficients, sum.coefficients.view());
  return sum;
}

double largest_value(const Piecewise& f, const Vector& scales) {
  static const Vector peaks = legendre_values(1);
  double largest = 0;
  for (Size i = 0; i < std::ssize(f.mesh); ++i) {
    double sum = 0;
    for (Size m = 0; m < order; ++m) {
      for (Size k = 0; k < f.columns(); ++k) sum += peaks[m] * scales[k] * std::abs(f.on(i)(m, k));
    }
    largest = std::max(largest, sum / std::sqrt(f.mesh[i].width()));
  }
  return largest;
}

PiecewiseProduct multiplied(const Piecewise& factor, const Piecewise& f, const Vector& scales, double tolerance) {
  const Mesh mesh = common_refinement(factor.mesh, f.mesh);
  const Piecewise left = refined(factor, mesh);
  const Piecewise right = refined(f, mesh);
  Multiplier multiplier(scales, tolerance);
  for (Size i = 0; i < std::ssize(mesh); ++i) multiplier.add_cell(mesh[i], left.on(i), right.on(i));
  return std::move(multiplier).result();
}

CellTree::CellTree(Size columns) : columns_(columns), first_child_{-1}, values_(order * columns) {}

Size CellTree::reach(const Cell& cell, bool inherit) {
  Size node = 0;
  for (int bit = cell.level - 1; bit >= 0; --bit) {
    if (first_child_[node] < 0) {
      first_child_[node] = size();
      first_child_.insert(first_child_.end(), {-1, -1});
      values_.resize(size() * order * columns_);
      if (inherit) pass_down(node);
    }
    node = first_child_[node] + ((cell.position >> bit) & 1);
  }
  return node;
}

void CellTree::pass_down(Size node) {
  for (int side = 0; side < 2; ++side)
    accumulate(legendre_maps().to_half[side], block(node), block(first_child_[node] + side));
}

Piecewise CellTree::flatten() && {
  Piecewise result{{}, Matrix::uninitialised((size() + 1) / 2 * order, columns_)};
  std::vector<std::pair<Size, Cell>> stack{{0, Cell{}}};
  while (!stack.empty()) {
    const auto [node, cell] = stack.back();
    stack.pop_back();
    if (first_child_[node] < 0) {
      copy(block(node), result.on(std::ssize(result.mesh)));
      result.mesh.push_back(cell);
      continue;
    }
    pass_down(node);
    for (int side = 1; side >= 0; --side) stack.emplace_back(first_child_[node] + side, cell.half(side));
  }
  return result;
}

}  // namespace htwave
