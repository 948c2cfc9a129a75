#include <algorithm>
#include <numbers>

#include "core/fail.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "operator/source_terms.hpp"

namespace htwave {
namespace {

constexpr Size points_per_cell = order + 1;  // one more than a polynomial needs, to see the error
constexpr double most_samples = 1.2e7;
constexpr int fibres = 12;

/// A function of up to three coordinates on a product mesh.
class Grid {
 public:
  Grid(const Term& term, const SourceSampling& sampling)
      : term_(term), sampling_(sampling), dim_(sampling.op.tree().dim()) {
    for (double accuracy = sampling.accuracy; meshes.empty() || (sample_count() > most_samples && accuracy < 1);
         accuracy *= 8) {
      meshes.clear();
      for (int i = 0; i < dim_; ++i) meshes.push_back(mesh_along(i, accuracy));
    }
    if (sample_count() > most_samples) refuse("{} does not separate and is too rough to sample", sampling.option);
    sample();
    for (int i = dim_ - 1; i >= 0; --i) project_last(meshes[i]);
  }

  std::vector<Mesh> meshes;
  Matrix values;  ///< the coefficients; the last coordinate's index runs fastest
  int exponent = 0;
  double error = 0;  ///< estimated, in L2

 private:
  [[nodiscard]] double sample_count() const {
    double count = 1;
    for (const Mesh& mesh : meshes) count *= static_cast<double>(std::ssize(mesh) * points_per_cell);
    return count;
  }

  /// A mesh that resolves the function on several lines in direction i, some of them close to the faces.
  [[nodiscard]] Mesh mesh_along(int i, double accuracy) const {
    Mesh mesh{Cell{}};
    for (int fibre = 0; fibre < (dim_ == 1 ? 1 : fibres); ++fibre) {
      Vector point(dim_);
      for (int j = 0; j < dim_; ++j) {
        const double scattered =
            std::fmod((fibre + 1) * (j == (i + 1) % dim_ ? std::numbers::phi : std::numbers::sqrt2), 1.0);
        point[j] = sampling_.op.span(j).at({}, fibre < 3 ? 0.5 + (fibre - 1) * 0.499 + 1e-4 * scattered : scattered);
      }
      const auto along = [&](double x) {
        point[i] = x;
        return term_.general(point);
      };
      mesh = common_refinement(
          mesh, resolve(along, sampling_.op.span(i), {accuracy, 9, true, sampling_.option}).function.mesh);
    }
    return mesh;
  }

  /// Values times the roots of the quadrature weights, so that l2 is L2.
  void sample() {
    std::vector<Vector> points(dim_);
    std::vector<Vector> roots(dim_);
    for (int i = 0; i < dim_; ++i) {
      for (const Cell& cell : meshes[i]) {
        for (Size q = 0; q < points_per_cell; ++q) {
          points[i].push_back(sampling_.op.span(i).at(cell, rule_.points[q]));
          roots[i].push_back(std::sqrt(cell.width() * rule_.weights[q]));
        }
      }
    }
    values = Matrix::uninitialised(1, static_cast<Size>(sample_count()));
    Vector point(dim_);
    for (Size flat = 0; flat < values.size(); ++flat) {
      double root = 1;
      for (Size i = dim_ - 1, rest = flat; i >= 0; rest /= std::ssize(points[i]), --i) {
        point[i] = points[i][rest % std::ssize(points[i])];
        root *= roots[i][rest % std::ssize(points[i])];
      }
      values(0, flat) = root * term_.general(point);
      if (!std::isfinite(values(0, flat)))
        refuse("{} is not finite at a point with x1 = {}", sampling_.option, point[0]);
    }
    (void)std::frexp(std::ranges::max(values.values(), {}, [](double value) { return std::abs(value); }), &exponent);
    for (double& value : values.values()) value = std::ldexp(value, -exponent);
  }

  /// Turns the last index into coefficients and moves it to the front. The top coefficient counts as the error,
  /// four times over for those that it stands for.
  void project_last(const Mesh& mesh) {
    Matrix rotation(points_per_cell, points_per_cell);
    for (Size q = 0; q < points_per_cell; ++q) {
      add(std::sqrt(rule_.weights[q]), row_matrix(legendre_values(rule_.points[q], points_per_cell)),
          rotation.view().row_range(q, 1));
    }
    const Matrix all = product(values.view().reshaped(values.size() / points_per_cell, points_per_cell), rotation);
    error += 4 * std::sqrt(squared_norm(all.view().column_range(order, 1)));
    const Matrix kept(all.view().column_range(0, order));
    values = transposed(kept.view().reshaped(kept.rows() / std::ssize(mesh), std::ssize(mesh) * order));
  }

  const Term& term_;
  const SourceSampling& sampling_;
  int dim_;
  GaussRule rule_{points_per_cell};
};

}  // namespace

// The root's owner samples and sends each subtree its part. In both tree shapes a first child is then a leaf.
FunctionTensor sample_general(const Term& term, const SourceSampling& sampling) {
  const Tree& tree = sampling.op.tree();
  FunctionTensor f(tree);
  Vector facts(2);
  const auto encoded = [](const Mesh& mesh) {
    Matrix levels(1, std::ssize(mesh));
    std::ranges::transform(mesh, levels.values().begin(), &Cell::level);
    return levels;
  };
  const auto decoded = [](const Matrix& levels) {
    Mesh mesh;
    std::int64_t start = 0;
    for (const double level : levels.values()) {
      const int shift = deepest_level - static_cast<int>(level);
      mesh.push_back({static_cast<int>(level), start >> shift});
      start += std::int64_t{1} << shift;
    }
    return mesh;
  };
  // A message is the node's transfer tensor or mode frame, and then what its subtree needs in preorder.
  tree.down([&](Task task, Message above) -> std::array<Message, 2> {
    if (task.node == 0) {
      Grid grid(term, sampling);
      const double budget = square(sampling.accuracy) * squared_norm(grid.values);
      for (int i = 0; i < tree.dim() && tree.dim() > 1; ++i) {
        grid.values.reshape(std::ssize(grid.meshes[i]) * order,
                            grid.values.size() / (std::ssize(grid.meshes[i]) * order));
        ColumnSpace space = column_space(grid.values, {}, budget, i, *task.team);
        grid.error += std::sqrt(dot(space.column_error, Vector(space.column_error.size(), 1.0)));
        grid.values = product(transpose(grid.values), space.basis);
        above.insert(above.end(), {std::move(space.basis), encoded(grid.meshes[i])});
      }
      facts = {static_cast<double>(grid.exponent), grid.error};
      grid.values.reshape(grid.values.size(), 1);
      if (tree.dim() == 1) above = message_of(encoded(grid.meshes[0]));
      above.insert(above.begin(), std::move(grid.values));
    }
    if (tree[task.node].is_leaf()) {
      f.set_leaf(task.node, {decoded(above[1]), std::move(above[0])});
      return {};
    }
    const Size first_rank = above[1].columns();
    const Size second_rank = above[0].rows() / first_rank;
    std::array<Message, 2> below{Message(above.begin() + 1, above.begin() + 3),
                                 Message(above.begin() + 3, above.end())};
    if (below[1].size() == 2) {
      f.tensor[task.node] = {std::move(above[0]), first_rank, second_rank};
      return below;
    }
    Qr factors = qr(transposed(above[0].view().reshaped(first_rank, second_rank)));
    f.tensor[task.node] = {transposed(factors.r), first_rank, factors.q.columns()};
    f.tensor[task.node].values.reshape(first_rank * factors.q.columns(), 1);
    below[1].insert(below[1].begin(), std::move(factors.q));
    return below;
  });
  facts = tree.comm().broadcast(facts, tree[0].owner);
  f.exponent = static_cast<std::int64_t>(facts[0]);
  f.error = facts[1];
  normalise(f, term.coefficient);
  return f;
}

}  // namespace htwave
