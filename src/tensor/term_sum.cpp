#include "tensor/term_sum.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/counters.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

constexpr Size narrow_rank = 8;  // of a source, below which one product projects all its terms

/// The sum over the nodes of what each holds, entry by entry.
Vector totals(const Tree& tree, const std::vector<Vector>& values, std::size_t count) {
  Vector result(count);
  for (const Vector& node : tree.gather([&](int k) { return values[k]; })) {
    std::ranges::transform(node, result, result.begin(), std::plus());
  }
  return result;
}

class JointProjection {
 public:
  JointProjection(const ScaledTerms& terms, const ExponentialSum& sum, Norm norm, int rank_limit, double ceiling)
      : terms_(terms),
        sum_(sum),
        tree_(*terms.tensor().tree),
        in_energy_(norm == Norm::energy),
        rank_limit_(rank_limit),
        ceiling_(ceiling),
        outer_(tree_.size()),
        errors_(tree_.size()),
        result_(tree_) {}

  Approximation run(double tolerance) {
    double error = 0;
    kept_ = sort_and_discard(measure_terms(), tolerance / 8, error);
    if (kept_.empty()) return {zero_tensor(tree_), error};
    // The errors of one term at different nodes are orthogonal; those of different terms are added up.
    node_budget_ = square(tolerance - error) / static_cast<double>(kept_.size()) / std::max(tree_.size() - 1, 1);
    weigh_outer_factors();
    tree_.up([&](Task task, const Message& first, const Message& second) { return project(task, first, second); },
             with_teams(terms_.tensor()));
    const Vector squares = totals(tree_, errors_, kept_.size());
    if (terms_.has_steady()) {  // these nodes know only the sum of the terms' squared errors
      error += std::sqrt(static_cast<double>(kept_.size()) * std::accumulate(squares.begin(), squares.end(), 0.0));
    } else {
      for (const double squared : squares) error += std::sqrt(squared);
    }
    return {std::move(result_), error};
  }

 private:
  [[nodiscard]] Vector leaf_energies(int node) const {
    Vector energies = terms_.weights(node);
    for (double& energy : energies) energy = std::min(energy, ceiling_);
    return energies;
  }

  /// The norms of the terms. Keeps their outer factors and their mean energies.
  Vector measure_terms() {
    const std::size_t count = sum_.rates.size();
    std::vector<Vector> energies(tree_.size());
    Vector sizes = terms_.squared_norms(sum_.rates, [&](Task task, const std::function<Matrix()>& outer_factor) {
      outer_[task.node].resize(count);
      const Matrix& outer = outer_[task.node][task.item] = outer_factor();
      if (!in_energy_ || !tree_[task.node].is_leaf()) return;
      const Vector rows = squared_row_norms(product(terms_.frame(task.node, sum_.rates[task.item]), transpose(outer)));
      energies[task.node].resize(count);
      energies[task.node][task.item] = dot(rows, leaf_energies(task.node));
    });
    mean_energy_ = in_energy_ ? totals(tree_, energies, count) : Vector(count, 1.0);
    double steady_energy = 0;
    for (int node = 1; node < tree_.size(); ++node)
      steady_energy += terms_.is_steady_top(node) ? terms_.steady_sum(node) : 0;
    for (std::size_t l = 0; l < count; ++l) {
      if (in_energy_) mean_energy_[l] = sizes[l] > 0 ? mean_energy_[l] / sizes[l] + steady_energy : 0;
      sizes[l] = std::abs(sum_.weights[l]) * std::sqrt(sizes[l] * mean_energy_[l]);
    }
    return sizes;
  }

  /// Leaves the outer factors of the kept terms, times their weights. A steady node has one for all terms together.
  void weigh_outer_factors() {
    tree_.each_node([&](int node) {
      if (outer_[node].empty()) return;
      std::vector<Matrix> kept;
      for (const Size l : kept_) {
        kept.push_back(std::move(outer_[node][l]));
        scale(kept.back().view(), sum_.weights[l] * std::sqrt(mean_energy_[l]) * steady_factor(node, l));
      }
      outer_[node] = std::move(kept);
    });
    terms_.visit_steady(
        [&](int top) { return stacked(outer_[top]); },
        [&](Task task, const std::function<Matrix()>& factor) { outer_[task.node] = message_of(factor()); });
  }

  [[nodiscard]] double steady_factor(int node, Size l) const { return decay(sum_.rates[l] * terms_.steady_sum(node)); }
  /// Of the terms that a node works on.
  [[nodiscard]] Size count_at(int node) const { return terms_.is_steady(node) ? 1 : std::ssize(kept_); }
  [[nodiscard]] Matrix frame(int node, Size i) const {
    return terms_.frame(node, terms_.is_steady(node) ? 0 : sum_.rates[kept_[i]]);
  }

  /// The energy of each row of a node, taking the children's basis vectors as orthogonal in it.
  [[nodiscard]] Vector row_energies(int node, const Message& first, const Message& second) const {
    return first.empty() ? leaf_energies(node) : pairwise_sums(first.back().values(), second.back().values());
  }

  /// Of each term's basis, in the new basis of the node.
  [[nodiscard]] Message coordinates(Task task, const Message& first, const Message& second) const {
    const View basis = result_[task.node].values;
    const BlockNode& source = terms_.tensor()[task.node];
    const Size count = count_at(task.node);
    Message message;
    if (first.empty()) {
      for (Size i = 0; i < count; ++i) {
        const Matrix term = frame(task.node, i);
        message.push_back(product(transpose(basis.row_range(0, term.rows())), term));
      }
      return message;
    }
    const Contraction contraction = Contraction::upwards(source);
    const Size rank = source.ranks[2];
    if (rank >= narrow_rank) {
      for (Size i = 0; i < count; ++i) message.push_back(contraction.projected(first[i], second[i], basis, *task.team));
      return message;
    }
    Matrix all = Matrix::uninitialised(basis.rows, count * rank);
    for (Size i = 0; i < count; ++i)
      copy(contraction.expand(first[i], second[i]), all.view().column_range(i * rank, rank));
    all = product(transpose(basis), all);
    for (Size i = 0; i < count; ++i) message.emplace_back(all.view().column_range(i * rank, rank));
    return message;
  }

  /// A message holds each term's coordinates in the node's new basis, and then the energies of that basis.
  Message project(Task task, const Message& first, const Message& second) {
    // The basis of the i-th kept term, in the coordinates that the children have chosen, is used twice but never kept.
    const BlockNode& source = terms_.tensor()[task.node];
    const auto basis_times = [&](Size i, View factor) {
      if (first.empty()) return product(frame(task.node, i), transpose(factor));
      return Contraction::upwards(source).expand_times(first[i], second[i], factor, *task.team);
    };
    std::vector<Matrix> outer = std::move(outer_[task.node]);
    TensorNode& node = result_[task.node];
    if (first.empty()) {
      node.support = terms_.tensor()[task.node].leaf.support;
    } else {
      node = {{}, first[0].rows(), second[0].rows()};
    }
    const Size rows = first.empty() ? std::ssize(node.support) : node.first_rank * node.second_rank;
    if (task.node == 0) {
      node.values = Matrix(rows, 1);
      for (Size i = 0; i < std::ssize(kept_); ++i)
        add(1, basis_times(i, Matrix::scalar(sum_.weights[kept_[i]])), node.values.view());
      return {};
    }

    std::vector<Size> offsets{0};
    for (const Matrix& factor : outer) offsets.push_back(offsets.back() + factor.rows());
    Matrix all = first.empty() ? Matrix(rows, offsets.back()) : Matrix::uninitialised(rows, offsets.back());
    EntryCosts costs;
    for (Size i = 0; i < count_at(task.node); ++i) {
      const Matrix term = basis_times(i, outer[i]);
      copy(term, all.view().block(0, offsets[i], term.rows(), term.columns()));
      if (in_energy_)
        costs.columns.resize(offsets[i + 1], 1 / mean_energy_[terms_.is_steady(task.node) ? kept_.back() : kept_[i]]);
    }
    if (in_energy_) costs.rows = row_energies(task.node, first, second);
    ColumnSpace space = column_space(std::move(all), costs, node_budget_, rank_limit_, task.node, *task.team);
    node.values = std::move(space.basis);
    counters().max_rank = std::max(counters().max_rank, static_cast<int>(node.rank()));

    for (Size i = 0; i < count_at(task.node); ++i) {
      const auto error = space.column_error.begin();
      errors_[task.node].push_back(std::accumulate(error + offsets[i], error + offsets[i + 1], 0.0));
    }
    Message message = coordinates(task, first, second);
    if (terms_.is_steady_top(task.node)) {
      message.resize(kept_.size(), Matrix(message[0]));
      for (std::size_t i = 0; i < kept_.size(); ++i) scale(message[i].view(), steady_factor(task.node, kept_[i]));
    }
    message.push_back(row_matrix(space.row_costs));
    return message;
  }

  const ScaledTerms& terms_;
  const ExponentialSum& sum_;
  const Tree& tree_;
  bool in_energy_;
  int rank_limit_;
  double ceiling_;
  std::vector<std::vector<Matrix>> outer_;  // by node, then term
  Vector mean_energy_;
  std::vector<Size> kept_;
  double node_budget_ = 0;
  std::vector<Vector> errors_;  // squared; by node, then kept term
  HTensor result_;
};

}  // namespace

double ExponentialSum::operator()(double t) const {
  double value = 0;
  for (std::size_t l = 0; l < rates.size(); ++l) value += weights[l] * std::exp(-rates[l] * t);
  return value;
}

Approximation sum_terms(const ScaledTerms& terms, const ExponentialSum& sum, double tolerance, Norm norm,
                        int rank_limit, double energy_ceiling) {
  const PhaseTimer timer(Phase::sums);
  return JointProjection(terms, sum, norm, rank_limit, energy_ceiling).run(tolerance);
}

std::vector<Size> sort_and_discard(const Vector& sizes, double budget, double& discarded) {
  std::vector<Size> order(sizes.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Size l) { return sizes[l]; });
  auto first = order.begin();
  for (discarded = 0; first != order.end() && discarded + sizes[*first] <= budget; ++first) discarded += sizes[*first];
  return {first, order.end()};
}

}  // namespace htwave
