#include <algorithm>
#include <cmath>

#include "engine/directions.hpp"
#include "engine/field_inverse.hpp"
#include "engine/krylov.hpp"
#include "engine/pieces.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// Of the iteration. Most sites need fewer than the first number, so no factorisation is tried before that.
constexpr int steps_before_factorising = 10;
constexpr int most_gradient_steps = 500;
constexpr double factorising_speed = 4;  // in flops a second, over that of these steps
constexpr double finest_cost = 1e-4;     // of the first one; beyond that, the other nodes' errors matter more

struct LocalSolution {
  Matrix array;
  double cost = 0;  ///< of the start
};

// The diagonal does not see a high contrast. Once its steps have taken as long as a factorisation, that takes its
// place.
LocalSolution solve_site(const Site& site, const FieldInverse& field_inverse, double negligible) {
  const Operator& op = site.space.op();
  Descent descent{site, pairwise_sums(site.reference_rows, diagonal(site.outside.reference)), site.start,
                  site.action.apply(site.start, site.outside.states, site.team)};
  for (double& price : descent.prices) price = 1 / std::max(price, op.floor());
  multiply(site.load_columns, transpose(site.outside.load), descent.residual.view(), 1, 1);
  const double cost = descent.cost();
  // At a high contrast, a residual can be large for the error that it shows.
  const double enough = std::max(negligible, site.node == 0 ? 0 : finest_cost * cost / op.contrast());
  const double patience =
      factorising_work(site) / factorising_speed / site.action.work(site.start.rows(), site.start.columns());
  const bool is_hopeless = op.contrast() > square(most_gradient_steps);
  const auto first_steps =
      static_cast<int>(std::isfinite(patience) && is_hopeless
                           ? steps_before_factorising
                           : std::clamp<double>(std::ceil(patience), steps_before_factorising, most_gradient_steps));
  const auto iterate = op.is_symmetric() ? conjugate_gradients : minimal_residuals;
  iterate(descent, std::cref(field_inverse), first_steps, enough);
  if (descent.cost() > enough && (first_steps < most_gradient_steps || !op.is_symmetric())) {
    const LocalInverse exact = std::isfinite(patience) ? factorise(site) : LocalInverse{};
    const int steps = most_gradient_steps - (exact ? 0 : first_steps);
    iterate(descent, exact ? exact : std::cref(field_inverse), steps, enough);
  }
  return {std::move(descent.array), cost};
}

class LinearProblem : public LocalProblem {
 public:
  // A part of the change is taken to cost as much for its norm as the whole does.
  [[nodiscard]] Improvement extend(const Site& site, double negligible) const override {
    const FieldInverse inverse(site);
    LocalSolution found = solve_site(site, inverse, negligible);
    Matrix change = found.array;
    add(-1, site.start, change.view());
    const double price =
        std::max(found.cost > negligible ? found.cost / squared_norm(change) : 0, site.space.op().floor());
    Matrix basis = side_by_side(
        site.basis, new_directions(site.basis, found.array, std::sqrt(negligible / price), site.basis.columns()));
    return {with_images(site, std::move(basis), [&](Matrix x) { return inverse.smoothed(std::move(x)); }),
            std::move(found.array),
            {found.cost}};
  }

  [[nodiscard]] Improvement solve_root(const Site& site, double negligible) const override {
    LocalSolution found = solve_site(site, FieldInverse(site), negligible);
    scale(found.array.view(), 1 / site.coefficients(0, 0));
    const double value = -dot(site.load_columns.values(), found.array.values());
    return {.basis = std::move(found.array), .costs = {found.cost}, .values = {value}};
  }
};

class TopProblem final : public LinearProblem {
 public:
  [[nodiscard]] Improvement extend(const Site& site, double negligible) const override {
    if (site.space.op().tree()[site.node].parent == 0) return LinearProblem::extend(site, negligible);
    return {site.basis, site.start, {0}};
  }
};

class PiecewiseProblem final : public LinearProblem {
 public:
  explicit PiecewiseProblem(double accuracy) : accuracy_(accuracy) {}

  [[nodiscard]] Improvement extend(const Site& site, double negligible) const override {
    LocalSolution found = solve_site(site, FieldInverse(site), negligible);
    Matrix basis = piecewise_basis(site, found.array, accuracy_);
    return {
        .basis = std::move(basis), .solution = std::move(found.array), .costs = {found.cost}, .is_extension = false};
  }

  // What the root mends is owed to the change of the bases, and says nothing of the iterate.
  [[nodiscard]] Improvement solve_root(const Site& site, double negligible) const override {
    Improvement found = LinearProblem::solve_root(site, negligible);
    found.costs = {0};
    return found;
  }

 private:
  double accuracy_;
};

}  // namespace

std::unique_ptr<LocalProblem> linear_problem() { return std::make_unique<LinearProblem>(); }

std::unique_ptr<LocalProblem> top_problem() { return std::make_unique<TopProblem>(); }

std::unique_ptr<LocalProblem> piecewise_problem(double accuracy) {
  return std::make_unique<PiecewiseProblem>(accuracy);
}

}  // namespace htwave
