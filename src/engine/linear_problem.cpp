#include <algorithm>
#include <cmath>

#include "engine/directions.hpp"
#include "engine/local_factor.hpp"
#include "engine/pieces.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// Of conjugate gradients. Most sites need fewer than the first number, so no factorisation is tried before that.
constexpr int steps_before_factorising = 10;
constexpr int most_gradient_steps = 500;
constexpr double factorising_speed = 4;  // in flops a second, over that of these steps
constexpr double finest_cost = 1e-4;     // of the first one; beyond that, the other nodes' errors matter more

/// The operator's own diagonal, with the functions outside changed to those of their mean field.
class DiagonalInverse {
 public:
  explicit DiagonalInverse(const Site& site)
      : columns_(mean_field(site.outside.states, site.inner_means, transposed(site.coefficients)).vectors) {
    Matrix outer(site.action.states(), columns_.rows());
    for (Size state = 0; state < outer.rows(); ++state) {
      const Matrix& own = site.outside.states[state];
      const Matrix image = own.size() == 0 ? columns_ : product(columns_, own);
      for (Size j = 0; j < outer.columns(); ++j) outer(state, j) = dot(image.row(j), columns_.row(j));
    }
    inverses_ = product(site.action.diagonals(site.point.rows()), outer);
    const double least = site.space.op().equivalence().lower * site.space.op().floor();
    for (double& entry : inverses_.values()) entry = 1 / std::max(entry, least);
  }

  Matrix operator()(const Matrix& loads) const {
    Matrix rotated = product(loads, transpose(columns_));
    std::ranges::transform(rotated.values(), inverses_.values(), rotated.data(), std::multiplies());
    return product(rotated, columns_);
  }

  /// For the function outside that has the least energy.
  [[nodiscard]] Matrix smoothed(Matrix functionals) const {
    scale_rows(functionals.view(), transposed(inverses_.view().column_range(0, 1)).values());
    return functionals;
  }

 private:
  Matrix columns_;
  Matrix inverses_;
};

struct LocalSolution {
  Matrix array;
  double cost = 0;  ///< of the start
};

// The diagonal does not see a high contrast. Once its steps have taken as long as a factorisation, that takes its
// place.
LocalSolution solve_site(const Site& site, const DiagonalInverse& diagonal_inverse, double negligible) {
  const Spectrum equivalence = site.space.op().equivalence();
  const Vector outer = diagonal(site.outside.reference);
  Vector prices = pairwise_sums(site.reference_rows, outer);
  for (double& price : prices) price = 1 / std::max(price, site.space.op().floor());
  const auto cost_of = [&](const Matrix& residual) {
    double cost = 0;
    for (Size k = 0; k < residual.size(); ++k) cost += prices[k] * square(residual.data()[k]);
    return cost;
  };

  LocalSolution result{site.start};
  Matrix residual = site.action.apply(site.start, site.outside.states, site.team);
  multiply(site.load_columns, transpose(site.outside.load), residual.view(), 1, 1);
  result.cost = cost_of(residual);
  // At a high contrast, a residual can be large for the error that it shows.
  const double enough =
      std::max(negligible, site.node == 0 ? 0 : finest_cost * result.cost * equivalence.lower / equivalence.upper);
  const double patience =
      factorising_work(site) / factorising_speed / site.action.work(residual.rows(), residual.columns());
  const bool is_hopeless = equivalence.upper > square(most_gradient_steps) * equivalence.lower;
  const double factorising_step = std::isfinite(patience) && is_hopeless
                                      ? steps_before_factorising
                                      : std::max<double>(std::ceil(patience), steps_before_factorising);
  LocalInverse inverse = std::cref(diagonal_inverse);
  Matrix direction;
  double last = 0;
  for (int step = 0; step < most_gradient_steps && cost_of(residual) > enough; ++step) {
    if (LocalInverse exact = step == factorising_step ? factorise(site) : LocalInverse{}) {
      inverse = std::move(exact);
      last = 0;
    }
    Matrix next = inverse(residual);
    const double squared = dot(next.values(), residual.values());
    if (last > 0) add(squared / last, direction, next.view());
    direction = std::move(next);
    last = squared;
    const Matrix image = site.action.apply(direction, site.outside.states, site.team);
    const double length = squared / dot(direction.values(), image.values());
    if (!(length > 0 && std::isfinite(length))) break;
    add(-length, direction, result.array.view());
    add(-length, image, residual.view());
  }
  return result;
}

class LinearProblem : public LocalProblem {
 public:
  // A part of the change is taken to cost as much for its norm as the whole does.
  [[nodiscard]] Improvement extend(const Site& site, double negligible) const override {
    const DiagonalInverse inverse(site);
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
    LocalSolution found = solve_site(site, DiagonalInverse(site), negligible);
    scale(found.array.view(), 1 / site.coefficients(0, 0));
    const double value = -dot(site.load_columns.values(), found.array.values());
    return {.basis = std::move(found.array), .costs = {found.cost}, .values = {value}};
  }
};

class PiecewiseProblem final : public LinearProblem {
 public:
  explicit PiecewiseProblem(double accuracy) : accuracy_(accuracy) {}

  [[nodiscard]] Improvement extend(const Site& site, double negligible) const override {
    LocalSolution found = solve_site(site, DiagonalInverse(site), negligible);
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

std::unique_ptr<LocalProblem> piecewise_problem(double accuracy) {
  return std::make_unique<PiecewiseProblem>(accuracy);
}

}  // namespace htwave
