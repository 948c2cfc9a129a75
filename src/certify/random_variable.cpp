#include "certify/random_variable.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "certify/allowances.hpp"
#include "core/counters.hpp"
#include "function/moments.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/random_load.hpp"
#include "space/families.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

TensorNode plain_leaf(Matrix values) {
  Support rows = consecutive(values.rows());
  return {.values = std::move(values), .support = std::move(rows)};
}

/// For the products of the bases of x and w at a node, from those at its children. The index of x runs fastest.
Matrix product_rows(const TensorNode& x, const TensorNode& w, const Matrix& first, const Matrix& second) {
  Matrix rows(first.rows() * second.rows(), w.rank() * x.rank());
  for (Size s = 0; s < w.first_rank; ++s) {
    for (Size k = 0; k < w.rank(); ++k) {
      Matrix partner(second.rows(), x.second_rank);
      for (Size t = 0; t < w.second_rank; ++t) {
        add(w.values(s * w.second_rank + t, k), second.view().column_range(t * x.second_rank, x.second_rank),
            partner.view());
      }
      add(1, transform_children(x.values, first.view().column_range(s * x.first_rank, x.first_rank), partner),
          rows.view().column_range(k * x.rank(), x.rank()));
    }
  }
  return rows;
}

/// Sums the products of x and the weights over the rows of their leaves in space. At a parameter the weights have one
/// row. A message gives the products of the two bases in the basis of the result.
CellTensor contracted_in_space(const Operator& op, const CellTensor& x, const BlockTensor& weights) {
  const PhaseTimer timer(Phase::certificate);
  const Tree& tree = *x.tensor.tree;
  const HTensor w = orthogonalise(weights);  // which leaves the rank 1 among the parameters
  CellTensor result{HTensor(tree)};
  tree.up([&](Task task, const Message& first, const Message& second) {
    const int node = task.node;
    const int i = tree[node].begin;
    Matrix rows;
    if (!tree[node].is_leaf()) {
      rows = product_rows(x.tensor[node], w[node], first[0], second[0]);
      Qr factors = node == 0 ? Qr{std::move(rows), Matrix::scalar(1)} : qr(rows);
      result.tensor[node] = {std::move(factors.q), first[0].rows(), second[0].rows()};
      rows = std::move(factors.r);
    } else if (i < op.dim()) {
      result.set_leaf(node, Cellwise::steps(op.span(i).grid(), {1.0}));
      rows = product(transpose(w[node].values), x.tensor[node].values);
      rows.reshape(1, rows.size());
    } else {
      result.set_leaf(node, x.leaf(node));
      rows = Matrix::identity(x.tensor[node].rank());
      scale(rows.view(), w[node].values(0, 0));
    }
    return message_of(std::move(rows));
  });
  return result;
}

/// With each leaf in space as coordinates in its own functions.
CellTensor in_own_frames(const Operator& op, CellTensor v) {
  v.tensor.tree->each_leaf([&](int node, int i) {
    if (i < op.dim()) v.tensor[node] = plain_leaf(Matrix::identity(v.tensor[node].rank()));
  });
  return v;
}

/// Encloses the squared sine of an angle, whose sine is known but for rounding, after it has turned by at most `turn`.
Interval turned_share(double sine, double rounding, double turn) {
  const double least = std::asin(std::clamp(sine - rounding, 0.0, 1.0)) - turn;
  const double most = std::asin(std::min(sine + rounding, 1.0)) + turn;
  return {square(std::sin(std::max(least, 0.0))), square(std::sin(std::min(most, std::numbers::pi / 2)))};
}

}  // namespace

CellTensor space_integral(const Operator& op, const CellTensor& density, const CellTensor& v) {
  HTensor weights = density.tensor;
  v.tensor.tree->each_leaf([&](int node, int i) {
    const Cellwise own = density.leaf(node);
    weights[node] = plain_leaf(i < op.dim() ? product(transpose(v.tensor[node].values),
                                                      projected(own, v.grids[node], v.terms(node)).coefficients)
                                            : mean_row(own, op.coordinate(i).distribution));
  });
  return contracted_in_space(op, in_own_frames(op, v), BlockTensor(weights));
}

CellTensor space_integral(const Operator& op, const Load& load, const CellTensor& v) {
  if (load.parts.empty()) return zero_function(op);
  const Residual negated(op, load, nullptr);
  const BlockTensor weights = negated.tensor([&](int node) {
    const int i = op.tree()[node].begin;
    if (i < op.dim()) return negated.values_for(node, v.leaf(node));
    const auto [grid, terms] = negated.exact_space(node);
    return mean_row(negated.columns(node, grid, terms).plain, op.coordinate(i).distribution);
  });
  CellTensor result = contracted_in_space(op, in_own_frames(op, v), weights);
  result.tensor = scaled(std::move(result.tensor), -1);
  return result;
}

CellTensor space_integral(const Operator& op, const Residual& residual, const CellTensor& test) {
  std::vector<Grid> grids(op.tree().size());
  CellTensor values(orthogonalise(residual.tensor([&](int node) {
    if (op.tree()[node].begin < op.dim()) return residual.values_for(node, test.leaf(node));
    const auto [grid, terms] = residual.exact_space(node);
    grids[node] = grid;
    return residual.columns(node, grid, terms).plain.coefficients;
  })));
  values.grids = std::move(grids);
  HTensor weights = in_own_frames(op, test).tensor;
  op.tree().each_leaf([&](int node, int i) {
    if (i >= op.dim()) weights[node] = plain_leaf(mean_row(test.leaf(node), op.coordinate(i).distribution));
  });
  return contracted_in_space(op, values, BlockTensor(weights));
}

Spread::Spread(const Operator& op, const CellTensor& variable) : op_(&op) {
  const Tree& tree = *variable.tensor.tree;
  const CellTensor one = unit_function(op, tree);
  mean_ = l2_product(variable, one);
  CellTensor centred = sum_of(variable, one, -mean_);
  HTensor orthogonal = orthogonalise(BlockTensor(centred.tensor));
  deviation_ = orthogonal_norm(orthogonal);
  double share = stage_rounding * tree.size();
  for (int i = op.dim(); i < tree.dim(); ++i) share += 2 * roots_error({&op.coordinate(i).distribution, 1});
  rounding_ = share * (std::abs(mean_) + deviation_);
  centred_ = hsvd(std::move(orthogonal));
  grids_ = std::move(centred.grids);
}

Spectrum Spread::enclose_deviation(double error) const {
  return {std::max(deviation_ - error - rounding_, 0.0), deviation_ + error + rounding_};
}

// An index is the squared norm of a projection of the centred variable, over that of the whole: the squared sine of an
// angle. The error turns the variable by at most the arcsine of its share of the norm.
SobolIndices Spread::enclose_indices(double error) const {
  const Tree& tree = *centred_.tensor.tree;
  const std::size_t count = tree.dim() - op_->dim();
  const bool varies = error + rounding_ < deviation_;
  if (!varies || count == 1) {
    const std::vector<Interval> all(count, {varies ? 1 : 0, 1});
    return {all, all};
  }
  // The means of each node's basis go up, and those of the functions that it is paired with go down.
  std::vector<Message> kept(tree.size());
  tree.up([&](Task task, const Message& first, const Message& second) {
    const int node = task.node;
    const TensorNode& own = centred_.tensor[node];
    if (!tree[node].is_leaf()) {
      kept[node] = {first[0], second[0]};
      return message_of(transform_children(own.values, first[0], second[0]));
    }
    const Cellwise frame{grids_[node], own.values.rows() / grids_[node].cells(), own.values};
    kept[node] = message_of(moment_rows(frame, op_->coordinate(tree[node].begin).distribution));
    return message_of(Matrix(kept[node][0].view().row_range(0, 1)));
  });
  std::vector<Vector> norms(tree.size());
  tree.down([&](Task task, const Message& above) -> std::array<Message, 2> {
    const int node = task.node;
    const Matrix outer = node == 0 ? Matrix::scalar(1) : above[0];
    if (!tree[node].is_leaf()) {
      const TensorNode& own = centred_.tensor[node];
      Matrix pairs = product(own.values, transpose(outer));
      pairs.reshape(own.first_rank, own.second_rank);
      return {message_of(product(kept[node][1], transpose(pairs))), message_of(product(kept[node][0], pairs))};
    }
    if (tree[node].begin < op_->dim()) return {};
    Matrix varying(kept[node][0].view().row_range(1, kept[node][0].rows() - 1));
    const double alone = squared_norm(product(varying, transpose(outer)));
    scale_columns(varying.view(), centred_.sigma[node]);
    norms[node] = {std::sqrt(alone), std::sqrt(squared_norm(varying))};
    return {};
  });
  const double turn = std::asin((error + rounding_) / deviation_);
  SobolIndices indices;
  for (const Vector& own : tree.gather([&](int node) { return norms[node]; })) {
    if (own.empty()) continue;
    indices.first.push_back(turned_share(own[0] / deviation_, rounding_ / deviation_, turn));
    indices.total.push_back(turned_share(own[1] / deviation_, rounding_ / deviation_, turn));
  }
  return indices;
}

std::pair<CellTensor, double> Spread::compressed(double loss) const {
  Truncation cut = recompress(centred_, loss);
  CellTensor varying(std::move(cut.tensor));
  varying.grids = grids_;
  return {sum_of(varying, unit_function(*op_, *varying.tensor.tree), mean_), cut.error + rounding_};
}

Spread::Direction Spread::direction(double loss) const {
  const Truncation cut = recompress(centred_, loss);
  HTensor orthogonal = orthogonalise(BlockTensor(cut.tensor));
  const double norm = orthogonal_norm(orthogonal);
  CellTensor function(scaled(std::move(orthogonal), 1 / norm));
  function.grids = grids_;
  const double mean = l2_product(function, unit_function(*op_, *function.tensor.tree));
  return {std::move(function), norm, mean, cut.error};
}

// For any g: Var q = 2 Cov(g, q) - Var g + Var(q - g).
Spectrum Spread::enclose_deviation(double error, const Direction& direction, Spectrum moment) const {
  const double norm = direction.norm;
  const double radius = std::abs(direction.mean) * (error + rounding_) + 2 * rounding_;
  const auto variance = [&](double own) {
    return 2 * norm * (own - direction.mean * mean_) - square(norm) * (1 - square(direction.mean));
  };
  const double least = variance(moment.lower - radius);
  const double most = variance(moment.upper + radius) + square(error + rounding_ + direction.loss);
  const Spectrum coarse = enclose_deviation(error);
  return {std::fmax(std::sqrt(std::max(least, 0.0)), coarse.lower),
          std::fmin(std::sqrt(std::max(most, 0.0)), coarse.upper)};
}

}  // namespace htwave
