#include "evaluation/statistics.hpp"

#include <algorithm>
#include <optional>

#include "evaluation/node_values.hpp"
#include "function/moments.hpp"
#include "function/stored_node.hpp"
#include "problem/distributions.hpp"

namespace htwave {
namespace {

/// 2^exponent times the moment rows of a node's functions.
struct ScaledRows {
  Matrix rows;
  std::int64_t exponent = 0;
};

Matrix moments_of(const StoredNode& leaf, const Distribution& distribution) {
  return moment_rows(times_root(stored_leaf(leaf), distribution), distribution);
}

class Sweep {
 public:
  Sweep(const StoredFunction& function, int parameters, std::span<const int> kept)
      : children_(function.children),
        distributions_(function.distributions),
        dim_(static_cast<int>(children_.size() + 1) / 2 - parameters),
        kept_(kept),
        known_(children_.size()) {
    for (int node = 0; node < std::ssize(children_); ++node) nodes_.push_back(function.read(node));
  }

  ScaledRows at(std::span<const double> point) { return at(0, point).first; }

 private:
  /// Also says whether the rows depend on the kept coordinates. Those that do not are computed once.
  std::pair<ScaledRows, bool> at(int node, std::span<const double> point) {
    if (known_[node]) return {*known_[node], false};
    const auto [first, second] = children_[node];
    const StoredNode& own = nodes_[node];
    ScaledRows result;
    bool varies = false;
    if (first >= 0) {
      const auto [left, left_varies] = at(first, point);
      const auto [right, right_varies] = at(second, point);
      result = {combined_moments(array_of(own), left.rows, right.rows), left.exponent + right.exponent};
      varies = left_varies || right_varies;
    } else {
      result.rows = second < dim_ ? leaf_functions(own.breaks, array_of(own), Matrix::scalar(point[second]))
                                  : moments_of(own, distribution_at(distributions_, second - dim_));
      varies = std::ranges::count(kept_, second) > 0;
    }
    result.exponent += normalise(result.rows.values());
    if (!varies) known_[node] = result;
    return {std::move(result), varies};
  }

  const std::vector<std::array<int, 2>>& children_;
  std::span<const Distribution> distributions_;
  int dim_;
  std::span<const int> kept_;
  std::vector<StoredNode> nodes_;
  std::vector<std::optional<ScaledRows>> known_;
};

}  // namespace

std::vector<Scaled> statistics(const StoredFunction& function, int parameters, Statistic which,
                               std::span<const int> kept, std::span<const double> fixed, View points) {
  Sweep sweep(function, parameters, kept);
  Vector point(fixed.begin(), fixed.end());
  std::vector<Scaled> values;
  for (Size row = 0; row < points.rows; ++row) {
    for (Size k = 0; k < points.columns; ++k) point[kept[k]] = points(row, k);
    const auto [rows, exponent] = sweep.at(point);
    const Scaled value = function.factor * Scaled(rows(which == Statistic::mean ? 0 : 1, 0), exponent);
    values.push_back(which == Statistic::mean ? value : value * value);
  }
  return values;
}

}  // namespace htwave
