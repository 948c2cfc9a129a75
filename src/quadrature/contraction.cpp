#include "quadrature/contraction.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/products.hpp"

namespace htwave::quadrature {
namespace {

constexpr int slope_cases = 4;

/// The partial integrands of one leaf at its points, times the weights of the rule.
class LeafSampler {
 public:
  LeafSampler(const Integrand& integrand, const Points& points) : integrand_(integrand), points_(points) {}

  /// Calls visit(slopes, row of weights) for each case of slopes that the partial integrand has.
  void sample(const Integrand::Partial& partial, const std::function<void(int, const ScaledMatrix&)>& visit) {
    std::array<ScaledMatrix, slope_cases> sums;
    for (const auto& [weight, local] : partial.locals) sums.at(local.slopes).add(weight, weights_of(local));
    for (int slopes = 0; slopes < slope_cases; ++slopes) {
      if (!sums.at(slopes).is_zero()) visit(slopes, sums.at(slopes));
    }
  }

 private:
  ScaledMatrix weights_of(const Local& local) {
    ScaledMatrix result{row_matrix(points_.weights)};
    const std::span<double> weights = result.numbers.values();
    const Size lower_end = points_.size() - 2;
    for (Size p = 0; p < points_.size(); ++p) {
      if (local.end ? p != lower_end + *local.end : p >= lower_end) weights[p] = 0;
    }
    for (const int factor : local.factors) {
      const auto [entry, is_new] = values_.try_emplace(factor);
      if (is_new) entry->second = integrand_.factors->values(factor, points_.x);
      const bool as_magnitude = integrand_.kind == Integrand::Kind::errors;
      for (Size p = 0; p < points_.size(); ++p)
        weights[p] *= as_magnitude ? std::abs(entry->second[p]) : entry->second[p];
    }
    result.normalise();
    return result;
  }

  const Integrand& integrand_;
  const Points& points_;
  std::map<int, Vector> values_;
};

/// A matrix of point weights with one row set.
ScaledMatrix in_row(int slopes, const ScaledMatrix& row) {
  ScaledMatrix result{Matrix(slope_cases, row.numbers.columns()), row.exponent};
  copy(row.numbers, result.numbers.view().row_range(slopes, 1));
  return result;
}

}  // namespace

Contraction::Contraction(const Integrand& integrand, const TreeFunction& first, const TreeFunction& second, Rule rule)
    : integrand_(integrand),
      tree_(*integrand.branches),
      first_(first),
      second_(second),
      rule_(rule),
      inside_(tree_.size()),
      outside_(tree_.size()),
      path_{0} {
  ScaledMatrix whole;
  whole.add(first.factor * second.factor, {Matrix::scalar(1)});
  outside_[0].emplace(integrand.partials[0].size())[0] = whole;
}

Points Contraction::points_of(int coordinate) const {
  return integrand_.factors->points(coordinate, rule_, first_.leaves[coordinate].breaks,
                                    second_.leaves[coordinate].breaks);
}

Contraction::Partials Contraction::inside_leaf(int coordinate) const {
  const Points points = points_of(coordinate);
  const std::array<Matrix, 2> first = tabulate(first_.leaves[coordinate], points);
  std::array<Matrix, 2> second = &first_ == &second_ ? first : tabulate(second_.leaves[coordinate], points);
  if (integrand_.kind == Integrand::Kind::errors && &first_ != &second_ && second_.transfers.empty()) {
    for (double& value : second[0].values()) value = std::abs(value);
  }
  LeafSampler sampler(integrand_, points);
  Partials result;
  for (const Integrand::Partial& partial : integrand_.partials[tree_.leaves[coordinate]]) {
    ScaledMatrix& sum = result.emplace_back();
    sampler.sample(partial, [&](int slopes, const ScaledMatrix& weights) {
      Matrix weighted = second.at(slopes / Local::second_slope);
      scale_rows(weighted.view(), weights.numbers.values());
      ScaledMatrix term{product(transpose(first.at(slopes & Local::first_slope)), weighted), weights.exponent};
      term.normalise();
      sum.add(1, term);
    });
    sum.normalise();
  }
  return result;
}

// Entry (a, b) is the sum of T[s, t, a] left[s, s'] right[t, t'] W[s', t', b], for the transfer arrays T and W. Edges
// with the same left part are added up first.
ScaledMatrix Contraction::inside_edges(int node, const std::vector<Integrand::Edge>& edges) const {
  const Partials& lefts = inside_[tree_.children[node][0]].value();
  const Partials& rights = inside_[tree_.children[node][1]].value();
  const View transfer = first_.transfer(node);
  const Size rank = transfer.columns;
  ScaledMatrix sum;  // by (s', t') and a
  for (auto edge = edges.begin(); edge != edges.end();) {
    const int number = edge->children[0];
    const ScaledMatrix& left = lefts[number];
    ScaledMatrix right;
    for (; edge != edges.end() && edge->children[0] == number; ++edge)
      right.add(edge->weight, rights[edge->children[1]]);
    if (left.is_zero() || right.is_zero()) continue;
    const Size height = right.numbers.rows();
    const Size width = right.numbers.columns();
    const Matrix half = product(transpose(left.numbers), transfer.reshaped(left.numbers.rows(), height * rank));
    ScaledMatrix term{Matrix(half.rows() * width, rank), left.exponent + right.exponent};
    for (Size s = 0; s < half.rows(); ++s) {
      multiply(transpose(right.numbers), half.view().row_range(s, 1).reshaped(height, rank),
               term.numbers.view().row_range(s * width, width));
    }
    sum.add(1, term);
  }
  if (sum.is_zero()) return {};
  ScaledMatrix result{product(transpose(sum.numbers), second_.transfer(node)), sum.exponent};
  result.normalise();
  return result;
}

const Contraction::Partials& Contraction::inside(int node) {
  std::vector<int> missing;
  if (!inside_[node]) missing.push_back(node);
  for (std::size_t k = 0; k < missing.size(); ++k) {
    if (tree_.is_leaf(missing[k])) continue;
    for (const int child : tree_.children[missing[k]]) {
      if (!inside_[child]) missing.push_back(child);
    }
  }
  std::ranges::reverse(missing);
  for (const int next : missing) {
    Partials partials;
    if (tree_.is_leaf(next)) {
      partials = inside_leaf(tree_.first_coordinates[next]);
    } else {
      for (const Integrand::Partial& partial : integrand_.partials[next])
        partials.push_back(inside_edges(next, partial.edges));
    }
    inside_[next] = std::move(partials);
  }
  return inside_[node].value();
}

ScaledMatrix Contraction::integrals() {
  ScaledMatrix result;
  result.add(first_.factor * second_.factor, inside(0)[0]);
  return result;
}

/// Shortens the path to the part that leads to the node.
void Contraction::leave_path_at(int node) {
  while (!outside_[node]) node = tree_.parents[node];
  for (; path_.back() != node; path_.pop_back()) outside_[path_.back()].reset();
}

const Contraction::Partials& Contraction::outside(int node) {
  leave_path_at(node);
  std::vector<int> missing;
  for (int next = node; !outside_[next]; next = tree_.parents[next]) missing.push_back(next);
  std::ranges::reverse(missing);
  for (const int child : missing) {
    const int parent = tree_.parents[child];
    const int side = tree_.children[parent][0] == child ? 0 : 1;
    const Partials& siblings = inside(tree_.children[parent].at(1 - side));
    Partials result(integrand_.partials[child].size());
    for (std::size_t k = 0; k < integrand_.partials[parent].size(); ++k) {
      const ScaledMatrix& above = outside_[parent].value()[k];
      if (above.is_zero()) continue;
      const Matrix both = product(first_.transfer(parent), above.numbers);
      for (const Integrand::Edge& edge : integrand_.partials[parent][k].edges) {
        const ScaledMatrix& sibling = siblings[edge.children.at(1 - side)];
        if (sibling.is_zero()) continue;
        const Size other = sibling.numbers.rows();
        const Size own = both.rows() / other;
        const Operand array =
            side == 0 ? Operand(both.view().reshaped(own, other)) : transpose(both.view().reshaped(other, own));
        result[edge.children.at(side)].add(edge.weight,
                                           {product(array, sibling.numbers), above.exponent + sibling.exponent});
      }
    }
    for (ScaledMatrix& part : result) part.normalise();
    outside_[child] = std::move(result);
    path_.push_back(child);
  }
  return outside_[node].value();
}

void Contraction::changed(int coordinate) {
  const int leaf = tree_.leaves[coordinate];
  leave_path_at(leaf);
  for (int node = leaf; node >= 0 && inside_[node]; node = tree_.parents[node]) inside_[node].reset();
}

PointWeights Contraction::linear_in(int coordinate) {
  const int leaf = tree_.leaves[coordinate];
  const Partials& outer = outside(leaf);
  PointWeights result{points_of(coordinate), {}};
  const std::array<Matrix, 2> first = tabulate(first_.leaves[coordinate], result.points);
  LeafSampler sampler(integrand_, result.points);
  for (std::size_t k = 0; k < outer.size(); ++k) {
    if (outer[k].is_zero()) continue;
    sampler.sample(integrand_.partials[leaf][k], [&](int slopes, const ScaledMatrix& weights) {
      ScaledMatrix row{product(transpose(outer[k].numbers), transpose(first.at(slopes & Local::first_slope))),
                       outer[k].exponent + weights.exponent};
      scale_columns(row.numbers.view(), weights.numbers.values());
      result.weights.add(1, in_row(slopes & Local::second_slope, row));
    });
  }
  result.weights.normalise();
  return result;
}

PointWeights Contraction::bilinear_in(int coordinate) {
  const int leaf = tree_.leaves[coordinate];
  const Partials& outer = outside(leaf);
  PointWeights result{points_of(coordinate), {}};
  LeafSampler sampler(integrand_, result.points);
  for (std::size_t k = 0; k < outer.size(); ++k) {
    if (outer[k].is_zero()) continue;
    sampler.sample(integrand_.partials[leaf][k], [&](int slopes, const ScaledMatrix& weights) {
      result.weights.add(outer[k].at(0, 0), in_row(slopes, weights));
    });
  }
  result.weights.normalise();
  return result;
}

}  // namespace htwave::quadrature
