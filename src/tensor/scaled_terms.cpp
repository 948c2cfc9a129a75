#include "tensor/scaled_terms.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/products.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

constexpr double vanishing_exponent = 40;  // exp(-40) is below the rounding unit
constexpr Size terms_in_flight = 8;        // bounds the matrices kept between the two sweeps

Matrix combined(Arithmetic arithmetic, const Contraction& contraction, View a, View b, const Team& team) {
  return arithmetic == Arithmetic::gram ? contraction.gram(a, b, team) : contraction.triangular_factor(a, b, team);
}

}  // namespace

double decay(double x) { return x > vanishing_exponent ? 0 : std::exp(-x); }

ScaledTerms::ScaledTerms(const BlockTensor& x, const EnergyWeights& weights, Arithmetic arithmetic)
    : x_(&x), weights_(x.tree->size()), arithmetic_(arithmetic) {
  x.tree->each_leaf([&](int node, int) { weights_[node] = weights(node, x[node].leaf.support); });
  find_steady_subtrees();
  if (has_steady_) steady_tops_ = steady_sweep(nullptr);
}

void ScaledTerms::find_steady_subtrees() {
  const Tree& tree = *x_->tree;
  const std::vector<Vector> constants = tree.gather([&](int node) {
    const Vector& own = weights_[node];
    return !own.empty() && std::ranges::count(own, own[0]) == std::ssize(own) ? Vector{own[0]} : Vector{};
  });
  tree.comm().together([&] { steady_sums_.resize(tree.size()); });
  for (int node = tree.size() - 1; node > 0; --node) {
    if (!constants[node].empty()) steady_sums_[node] = constants[node][0];
    const auto [first, second] = tree[node].children;
    if (!tree[node].is_leaf() && is_steady(first) && is_steady(second))
      steady_sums_[node] = steady_sum(first) + steady_sum(second);
  }
  for (int node = 1; node < tree.size(); ++node) {
    if (tree[node].is_leaf() && is_steady_top(node)) steady_sums_[node].reset();
    has_steady_ = has_steady_ || is_steady(node);
  }
}

Matrix ScaledTerms::frame(int node, double rate) const {
  const Vector& weights = weights_[node];
  const View values = (*x_)[node].leaf.values;
  Size rows = values.rows;
  while (rows > 0 && rate * weights[rows - 1] > vanishing_exponent) --rows;
  Matrix result = Matrix::uninitialised(rows, values.columns);
  for (Size i = 0; i < rows; ++i) {
    const double factor = decay(rate * weights[i]);
    std::ranges::transform(values.row(i), result.row(i).begin(), [factor](double value) { return factor * value; });
  }
  return result;
}

Vector ScaledTerms::squared_norms(const Vector& rates, const Visitor& visit) const {
  const Size count = std::ssize(rates);
  const Size step = visit ? terms_in_flight : count;
  Vector norms;
  for (Size first = 0; first < count; first += step) {
    for (const Vector& root :
         batch(std::span(rates).subspan(first, std::min(step, count - first)), static_cast<int>(first), visit))
      norms.push_back(std::max(root[0], 0.0));
  }
  return norms;
}

Matrix ScaledTerms::condensed(const Matrix& basis, const Team& team) const {
  if (arithmetic_ == Arithmetic::gram) return gram(basis);
  return basis.rows() == 0 ? Matrix(1, basis.columns()) : team.triangular_factor(basis);
}

Matrix ScaledTerms::factor_of(const Matrix& message) const {
  return arithmetic_ == Arithmetic::gram ? square_root_factor(message) : message;
}

Matrix ScaledTerms::from_below(Task task, double rate, Message first, Message second, Children* children) const {
  if (first.empty()) return condensed(frame(task.node, rate), *task.team);
  Matrix own = combined(arithmetic_, Contraction::upwards((*x_)[task.node]), first[0], second[0], *task.team);
  if (children != nullptr) (*children)[{task.node, task.item}] = {std::move(first[0]), std::move(second[0])};
  return own;
}

std::array<Message, 2> ScaledTerms::from_above(Task task, const Matrix& above, Children& children) const {
  std::array<Message, 2> below;
  if ((*x_->tree)[task.node].is_leaf()) return below;
  const auto inner = std::move(children.extract({task.node, task.item}).mapped());
  for (int child = 0; child < 2; ++child) {
    below[child] = message_of(
        combined(arithmetic_, Contraction::downwards((*x_)[task.node], child), inner[1 - child], above, *task.team));
  }
  return below;
}

std::map<int, Matrix> ScaledTerms::steady_sweep(Children* children) const {
  std::map<int, Matrix> tops;
  const auto work = [&](Task task, Message first, Message second) {
    if (!is_steady(task.node)) return Message{};
    Matrix own = from_below(task, 0, std::move(first), std::move(second), children);
    if (!is_steady_top(task.node)) return message_of(std::move(own));
    tops[task.node] = std::move(own);
    return Message{};
  };
  x_->tree->up(work, with_teams(*x_));
  return tops;
}

void ScaledTerms::visit_steady(const std::function<Matrix(int top)>& outer_factor, const Visitor& visit) const {
  if (!has_steady_) return;
  Children children;
  static_cast<void>(steady_sweep(&children));
  const auto work = [&](Task task, Message above) {
    if (!is_steady(task.node)) return std::array<Message, 2>{};
    if (is_steady_top(task.node)) above = message_of(condensed(outer_factor(task.node), *task.team));
    visit(task, [&] { return factor_of(above[0]); });
    return from_above(task, above[0], children);
  };
  x_->tree->down(work, with_teams(*x_));
}

std::vector<Vector> ScaledTerms::batch(std::span<const double> rates, int first_item, const Visitor& visit) const {
  const bool use_gram = arithmetic_ == Arithmetic::gram;
  const SweepOptions options = with_teams(*x_, static_cast<int>(rates.size()));
  Children children;
  const auto upwards = [&](Task task, Message first, Message second) {
    if (is_steady(task.node)) {
      if (!is_steady_top(task.node)) return Message{};
      Matrix own = steady_tops_.at(task.node);
      const double factor = decay(rates[task.item] * steady_sum(task.node));
      scale(own.view(), use_gram ? square(factor) : factor);
      return message_of(std::move(own));
    }
    Matrix own = from_below(task, rates[task.item], std::move(first), std::move(second), visit ? &children : nullptr);
    return message_of(task.node == 0 && !use_gram ? gram(own) : std::move(own));
  };
  std::vector<Vector> roots = x_->tree->up(upwards, options);
  if (!visit) return roots;

  const auto downwards = [&](Task task, Message above) {
    if (is_steady(task.node) && !is_steady_top(task.node)) return std::array<Message, 2>{};
    if (task.node == 0) above = message_of(Matrix::scalar(1));
    visit({task.node, first_item + task.item, task.team}, [&] { return factor_of(above[0]); });
    return is_steady(task.node) ? std::array<Message, 2>{} : from_above(task, above[0], children);
  };
  x_->tree->down(downwards, options);
  return roots;
}

}  // namespace htwave
