#include "quadrature/search.hpp"

#include <algorithm>
#include <cmath>
#include <random>
#include <utility>

namespace htwave::quadrature {
namespace {

constexpr int most_starts = 4;
/// Starts times coordinates. In many coordinates a narrow start meets next to nothing, so the wide one does.
constexpr int start_budget = 48;
constexpr int most_sweeps = 4;
constexpr int most_refinements = 6;
constexpr double worthwhile_gain = 0.1;
constexpr double narrow_start_width = 0.15;  // of the side

bool gains(Scaled before, Scaled after) { return worthwhile_gain * abs(before) < after - before; }

void subtract_mean(StoredNode& factor) {
  const Vector& breaks = factor.breaks;
  double mean = 0;
  for (Size cell = 0; cell < factor.shape[0]; ++cell)
    mean +=
        factor.values[cell * factor.shape[1]] * (breaks[cell + 1] - breaks[cell]) / (breaks.back() - breaks.front());
  for (Size cell = 0; cell < factor.shape[0]; ++cell) factor.values[cell * factor.shape[1]] -= mean;
}

}  // namespace

struct ProductSearch::Goal {
  std::vector<Contraction*> integrals;  ///< all that depend on the product
  std::function<std::optional<StoredNode>(int coordinate, const TestSpace&)> best_factor;
  std::function<Scaled()> score;
  bool zero_mean = false;
};

ProductSearch::ProductSearch(const Equation& equation, const TreeFunction& v, bool zero_mean)
    : equation_(equation), zero_mean_(zero_mean) {
  for (std::size_t i = 0; i < v.leaves.size(); ++i) spaces_.emplace_back(equation.sides()[i], v.leaves[i].breaks);
}

void ProductSearch::maximise(TreeFunction& product, const Goal& goal) const {
  const int count = static_cast<int>(spaces_.size());
  std::vector<TestSpace> spaces = spaces_;
  int balanced = 0;  // the coordinate whose factor has the mean zero, if one must
  const auto set = [&](int i, StoredNode factor) {
    if (goal.zero_mean && i == balanced) subtract_mean(factor);
    product.leaves[i] = std::move(factor);
    for (Contraction* integral : goal.integrals) integral->changed(i);
  };
  const auto sweep = [&] {
    for (int i = 0; i < count; ++i) {
      // The factor in place decides the points, which must suit the space.
      StoredNode old = std::exchange(product.leaves[i], spaces[i].shaped([](double) { return 1; }));
      set(i, goal.best_factor(i, spaces[i]).value_or(std::move(old)));
    }
    return goal.score();
  };

  struct Found {
    Scaled score;
    std::vector<StoredNode> factors;
    int balanced;
  };
  std::optional<Found> best;
  std::mt19937 random;  // with its default seed, so that a verdict repeats
  const auto uniform = [&] { return std::ldexp(static_cast<double>(random()), -32); };
  for (int start = 0; start < (count == 1 ? 1 : std::clamp(start_budget / count, 1, most_starts)); ++start) {
    balanced = start % equation_.dim();
    for (int i = 0; i < count; ++i) {
      const double centre = uniform();
      // The wide start leans a little, since a symmetric one would be blind to half of all errors.
      const auto wide = [&](double t) { return 1 + std::cos(5 * t + 6 * centre) / std::sqrt(count + 1); };
      const auto narrow = [&](double t) { return std::exp(-square((t - centre) / narrow_start_width)); };
      set(i, start == 0 ? spaces[i].shaped(wide) : spaces[i].shaped(narrow));
    }
    Scaled score = sweep();
    for (int k = 1; k < most_sweeps && count > 1; ++k) {
      const Scaled before = std::exchange(score, sweep());
      if (!gains(before, score)) break;
    }
    if (!best || best->score < score) best = {score, product.leaves, balanced};
  }

  Found found = std::move(best).value();
  balanced = found.balanced;
  for (int i = 0; i < count; ++i) set(i, found.factors[i]);
  for (int k = 0; k < most_refinements && count <= start_budget; ++k) {
    for (int i = 0; i < count; ++i) spaces[i] = spaces[i].refined_for(product.leaves[i]);
    const Scaled before = std::exchange(found.score, sweep());
    if (!gains(before, found.score)) break;
  }
}

TreeFunction ProductSearch::largest_residual(const Functional& f, const TreeFunction* v) const {
  TreeFunction product = equation_.one();
  Contraction energy(equation_.energy(), product, product);
  std::vector<Contraction> loads;
  if (v != nullptr) loads.emplace_back(equation_.energy(), *v, product);
  loads.emplace_back(f.terms.values, equation_.one(), product);
  if (f.stored) loads.emplace_back(equation_.mass(), *f.stored, product);
  const auto sign = [&](std::size_t k) { return v != nullptr && k == 0 ? -1 : 1; };

  Goal goal{{&energy}, {}, {}, zero_mean_};
  for (Contraction& load : loads) goal.integrals.push_back(&load);
  goal.best_factor = [&](int i, const TestSpace& space) {
    ScaledMatrix sum;
    for (std::size_t k = 0; k < loads.size(); ++k) sum.add(sign(k), space.vector_of(loads[k].linear_in(i)));
    return space.best_for(energy.bilinear_in(i), std::move(sum));
  };
  goal.score = [&] {
    Scaled sum = 0;
    for (std::size_t k = 0; k < loads.size(); ++k) sum = sum + sign(k) * loads[k].integral();
    const Scaled squared_norm = energy.integral();
    return 0 < squared_norm ? sum * sum / squared_norm : 0;
  };
  maximise(product, goal);
  return product;
}

TreeFunction ProductSearch::lowest_quotient() const {
  TreeFunction product = equation_.one();
  Contraction energy(equation_.energy(), product, product);
  Contraction mass(equation_.mass(), product, product);
  maximise(product,
           {{&energy, &mass},
            [&](int i, const TestSpace& space) { return space.lowest(energy.bilinear_in(i), mass.bilinear_in(i)); },
            [&] { return -energy.integral() / mass.integral(); }});
  return product;
}

}  // namespace htwave::quadrature
