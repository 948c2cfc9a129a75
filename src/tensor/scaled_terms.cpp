#include "tensor/scaled_terms.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/products.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

constexpr double vanishing_exponent = 40;  // exp(-40) is below the rounding unit
constexpr Size terms_in_flight = 8;        // bounds the matrices kept between the two sweeps

}  // namespace

double decay(double x) { return x > vanishing_exponent ? 0 : std::exp(-x); }

ScaledTerms::ScaledTerms(const BlockTensor& x, const EnergyWeights& weights, Arithmetic arithmetic)
    : x_(&x), weights_(x.tree->size()), arithmetic_(arithmetic) {
  x.tree->each_leaf([&](int node, int) { weights_[node] = weights(node, x[node].leaf.support); });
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

// Messages hold a Gram matrix, or in orthogonal arithmetic a factor of it.
std::vector<Vector> ScaledTerms::batch(std::span<const double> rates, int first_item, const Visitor& visit) const {
  const BlockTensor& x = *x_;
  const bool use_gram = arithmetic_ == Arithmetic::gram;
  const int items = static_cast<int>(rates.size());
  const SweepOptions options = with_teams(x, items);
  const auto condense = [&](const Matrix& basis, const Team& team) {
    if (use_gram) return gram(basis);
    return basis.rows() == 0 ? Matrix(1, basis.columns()) : team.triangular_factor(basis);
  };
  const auto combine = [&](const Contraction& contraction, const Matrix& a, const Matrix& b, const Team& team) {
    return use_gram ? contraction.gram(a, b, team) : contraction.triangular_factor(a, b, team);
  };

  std::map<std::pair<int, int>, std::array<Matrix, 2>> children;
  const auto from_below = [&](Task task, Message first, Message second) {
    Matrix own = first.empty() ? condense(frame(task.node, rates[task.item]), *task.team)
                               : combine(Contraction::upwards(x[task.node]), first[0], second[0], *task.team);
    if (visit && !first.empty()) children[{task.node, task.item}] = {std::move(first[0]), std::move(second[0])};
    return message_of(task.node == 0 && !use_gram ? gram(own) : std::move(own));
  };
  std::vector<Vector> roots = x.tree->up(from_below, options);
  if (!visit) return roots;

  const auto from_above = [&](Task task, Message above) {
    if (above.empty()) above = message_of(Matrix::scalar(1));
    visit({task.node, first_item + task.item, task.team},
          [&] { return use_gram ? square_root_factor(above[0]) : above[0]; });
    std::array<Message, 2> below;
    if ((*x.tree)[task.node].is_leaf()) return below;
    const auto inner = std::move(children.extract({task.node, task.item}).mapped());
    for (int child = 0; child < 2; ++child) {
      below[child] =
          message_of(combine(Contraction::downwards(x[task.node], child), inner[1 - child], above[0], *task.team));
    }
    return below;
  };
  x.tree->down(from_above, options);
  return roots;
}

}  // namespace htwave
