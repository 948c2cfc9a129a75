#include <algorithm>

#include "core/fail.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "operator/source_terms.hpp"

namespace htwave {
namespace {

constexpr Size points_per_cell = order + 1;  // one more than a polynomial needs, to see the error
// By dimension.
constexpr std::array first_levels{12, 6, 4};
constexpr std::array most_samples_at_once{1e6, 1.3e6, 8e6};
constexpr double most_samples = 3e7;

/// A function of up to three coordinates on a product mesh, which is refined where the samples show an error.
class Grid {
 public:
  Grid(const Term& term, const SourceSampling& sampling)
      : term_(term), sampling_(sampling), dim_(sampling.op.tree().dim()) {
    std::vector<Mesh> next(dim_);
    const int level = first_levels[dim_ - 1];
    for (Mesh& mesh : next) {
      for (std::int64_t position = 0; position < std::int64_t{1} << level; ++position)
        mesh.push_back({level, position});
    }
    for (double spent = 0;
         next != meshes && sample_count(next) <= std::min(most_samples_at_once[dim_ - 1], most_samples - spent);) {
      meshes = next;
      spent += sample_count(meshes);
      sample();
      const double wanted = sampling.accuracy * std::sqrt(squared_norm(values));
      errors.assign(dim_, 0.0);
      for (int i = dim_ - 1; i >= 0; --i) {
        const Vector cell_errors = project_last(i);
        if (errors[i] > wanted) next[i] = split_worst(i, cell_errors);
      }
    }
  }

  std::vector<Mesh> meshes;
  Matrix values;  ///< the coefficients; the last coordinate's index runs fastest
  int exponent = 0;
  Vector errors;  ///< estimated; for each coordinate, in L1 along it and in L2 across

 private:
  static double sample_count(const std::vector<Mesh>& product) {
    double count = 1;
    for (const Mesh& mesh : product) count *= static_cast<double>(std::ssize(mesh) * points_per_cell);
    return count;
  }

  [[nodiscard]] Mesh split_worst(int i, const Vector& cell_errors) const {
    const double threshold = std::ranges::max(cell_errors) / 16;
    Mesh mesh;
    for (std::size_t c = 0; c < cell_errors.size(); ++c) {
      const Cell& cell = meshes[i][c];
      if (cell_errors[c] > threshold && cell.level < sampling_.op.span(i).finest_level() - 6) {
        mesh.insert(mesh.end(), {cell.half(0), cell.half(1)});
      } else {
        mesh.push_back(cell);
      }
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
    values = Matrix::uninitialised(1, static_cast<Size>(sample_count(meshes)));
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
    const double largest = largest_magnitude(values);
    if (largest == 0) refuse("{} has a term that does not separate and is zero at every sample", sampling_.option);
    (void)std::frexp(largest, &exponent);
    for (double& value : values.values()) value = std::ldexp(value, -exponent);
  }

  /// Turns the last index into coefficients and moves it to the front. The top coefficient counts as the error,
  /// four times over for those that it stands for. Returns each cell's own error.
  Vector project_last(int i) {
    const Mesh& mesh = meshes[i];
    Matrix rotation(points_per_cell, points_per_cell);
    for (Size q = 0; q < points_per_cell; ++q) {
      add(std::sqrt(rule_.weights[q]), row_matrix(legendre_values(rule_.points[q], points_per_cell)),
          rotation.view().row_range(q, 1));
    }
    const Matrix all = product(values.view().reshaped(values.size() / points_per_cell, points_per_cell), rotation);
    Matrix top(all.view().column_range(order, 1));
    top.reshape(all.rows() / std::ssize(mesh), std::ssize(mesh));
    Vector roots;
    for (const Cell& cell : mesh) roots.push_back(4 * std::sqrt(cell.width()));
    for (double& entry : top.values()) entry = std::abs(entry);
    scale_columns(top.view(), roots);
    errors[i] = std::sqrt(squared_norm(product(top, transpose(row_matrix(Vector(roots.size(), 1.0))))));
    const Matrix kept(all.view().column_range(0, order));
    values = transposed(kept.view().reshaped(kept.rows() / std::ssize(mesh), std::ssize(mesh) * order));
    Vector cell_errors = squared_row_norms(transposed(top));
    for (double& error : cell_errors) error = std::sqrt(error);
    return cell_errors;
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
  Vector facts(2);  // the exponent, the error in L2, and then those of the coordinates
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
      const double budget =
          std::max(square(sampling.accuracy) * squared_norm(grid.values), square(std::ranges::max(grid.errors)));
      for (int i = 0; i < tree.dim() && tree.dim() > 1; ++i) {
        grid.values.reshape(std::ssize(grid.meshes[i]) * order,
                            grid.values.size() / (std::ssize(grid.meshes[i]) * order));
        ColumnSpace space = column_space(grid.values, {}, budget, any_rank, i, *task.team);
        facts[1] += std::sqrt(dot(space.column_error, Vector(space.column_error.size(), 1.0)));
        grid.values = product(transpose(grid.values), space.basis);
        above.insert(above.end(), {std::move(space.basis), encoded(grid.meshes[i])});
      }
      facts[0] = grid.exponent;
      facts.insert(facts.end(), grid.errors.begin(), grid.errors.end());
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
  tree.each_leaf([&](int node, int i) { f.spike_errors[node] = facts[2 + i]; });
  normalise(f, term.coefficient);
  return f;
}

}  // namespace htwave
