// See "Many states" in docs/eigenvalue-solver.md.
#include "engine/following_problem.hpp"

#include <algorithm>
#include <cmath>

#include "engine/directions.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr Size most_inner_steps = 10;
constexpr Size most_root_steps = 40;      // which are cheap
constexpr double inner_reduction = 1e-2;  // of the squared gradient, after which the other nodes' errors matter more
constexpr double root_reduction = 1e-6;
constexpr double least_new_share = 1e-8;  // of a direction, outside the earlier ones
constexpr double longest_root_step = 1;   // relative to the function
constexpr double tail_energy = 3;         // of the small parts of a change, over that of the whole
// No mean field shows the directions that a function lacks, so it takes more images than a family does.
constexpr Size fewest_followed_images = 6;
constexpr Size rank_per_followed_image = 2;
constexpr Size leaf_thrift = 4;  // a leaf takes so many times fewer new functions, since few of them would stay

/// The energies of a model in which each index feels only the mean of the others. Only their magnitudes are used:
/// with their signs, a preconditioned gradient can be orthogonal to the gradient, and then nothing is gained.
class FieldEnergies {
 public:
  FieldEnergies(const Site& site, double gap)
      : rows_{site.field_rows, {}},
        columns_(mean_field(site.outside.states, site.inner_means, transposed(site.coefficients))),
        gap_(gap) {
    if (!site.is_leaf()) return;
    rows_ = mean_field(site.space.states(site.node), means(site.outside.states, transposed(site.coefficients)),
                       transposed(site.point));
  }

  /// Divides an array by them, and sets `size` to its product with the result.
  [[nodiscard]] Matrix divided(View x, double& size) const {
    return product(divided_rows(product(x, transpose(columns_.vectors)), columns_.values, size), columns_.vectors);
  }
  /// The same for functions of the node alone.
  [[nodiscard]] Matrix smoothed(Matrix x) const {
    double size = 0;
    const Vector energies(x.columns(), gap_);
    return divided_rows(std::move(x), energies, size);
  }

 private:
  Matrix divided_rows(Matrix x, const Vector& columns, double& size) const {
    if (rows_.vectors.size() > 0) x = product(rows_.vectors, x);
    size = 0;
    for (Size i = 0; i < x.rows(); ++i) {
      for (Size j = 0; j < x.columns(); ++j) {
        const double energy = rows_.values[i] + columns[j];
        const double quotient = x(i, j) / std::max(std::abs(energy), gap_);
        size += quotient * x(i, j);
        x(i, j) = quotient;
      }
    }
    return rows_.vectors.size() > 0 ? product(transpose(rows_.vectors), x) : x;
  }

  Eigenpairs rows_;
  Eigenpairs columns_;
  double gap_;
};

/// The solution of form y = -loads, but with each eigenvalue e of the form taken as e + damping^2 / e.
Matrix damped_solution(View form, View loads, double damping) {
  const Eigenpairs pairs = eigenpairs(form);
  Matrix parts = product(pairs.vectors, loads);
  for (Size k = 0; k < parts.rows(); ++k) parts(k, 0) *= -pairs.values[k] / (square(pairs.values[k]) + square(damping));
  return product(transpose(pairs.vectors), parts);
}

struct NewtonStep {
  Matrix change;
  double size = 0;  ///< of the gradient, as in FieldEnergies::divided
  double squared_gradient = 0;
};

/// The change, orthogonal to the basis, that makes the iterate stationary. The form is indefinite, so it is solved in
/// the span of the preconditioned gradients. Other states that this span holds poorly may seem to be in resonance;
/// damping keeps the iterate from jumping to them.
NewtonStep newton_step(const Site& site, const FieldEnergies& field, double damping, double negligible) {
  const bool is_root = site.node == 0;
  const Size most = is_root ? most_root_steps : most_inner_steps;
  NewtonStep step{Matrix(site.point.rows(), site.point.columns())};
  if (site.basis.columns() == site.basis.rows()) return step;
  const auto image_of = [&](View x) {
    Matrix image = site.action.apply(x, site.outside.states, site.team);
    remove_span(site.basis, image);
    return image;
  };
  const Matrix first_gradient = image_of(site.point);
  Matrix gradient = first_gradient;
  step.squared_gradient = squared_norm(gradient);
  std::vector<Matrix> directions;
  std::vector<Matrix> images;
  Matrix form(most, most);
  Matrix loads(most, 1);
  Matrix solution;
  for (Size count = 0; count < most; ++count) {
    double size = 0;
    Matrix next = field.divided(gradient, size);
    remove_span(site.basis, next);
    if (count == 0) step.size = size;
    const double cost = std::min(size, squared_norm(gradient) / site.space.op().floor());
    if (!(is_root || cost > negligible) ||
        !(size > (is_root ? root_reduction * step.size : inner_reduction * step.size))) {
      if (!is_root) add(-1, next, step.change.view());
      break;
    }
    const double before = squared_norm(next);
    for (const Matrix& earlier : directions) add(-dot(earlier.values(), next.values()), earlier, next.view());
    if (!(squared_norm(next) > least_new_share * before)) break;
    scale(next.view(), 1 / std::sqrt(squared_norm(next)));
    images.push_back(image_of(directions.emplace_back(std::move(next))));
    for (Size k = 0; k <= count; ++k)
      form(k, count) = form(count, k) = dot(directions[k].values(), images[count].values());
    loads(count, 0) = dot(directions[count].values(), first_gradient.values());
    solution = damped_solution(form.view().block(0, 0, count + 1, count + 1), loads.view().row_range(0, count + 1),
                               site.capacity * damping);
    gradient = first_gradient;
    for (Size k = 0; k <= count; ++k) add(solution(k, 0), images[k], gradient.view());
  }
  for (Size k = 0; k < solution.rows(); ++k) add(solution(k, 0), directions[k], step.change.view());
  return step;
}

class FollowingProblem final : public LocalProblem {
 public:
  FollowingProblem(double gap, double damping) : gap_(gap), damping_(damping) {}

  [[nodiscard]] Improvement extend(const Site& site, double negligible) const override {
    const FieldEnergies field(site, site.capacity * gap_);
    NewtonStep step = newton_step(site, field, damping_, negligible);
    // A part of the change with the norm s and the energy e has a residual that costs (s e)^2 / (floor + e).
    const double energy = tail_energy * std::sqrt(step.squared_gradient / squared_norm(step.change));
    const double least =
        std::isfinite(energy) && energy > 0 ? std::sqrt(negligible * (site.space.op().floor() + energy)) / energy : 0;
    const Size rank = site.basis.columns();
    const Size thrift = site.is_leaf() ? leaf_thrift : 1;
    Matrix basis =
        side_by_side(site.basis, new_directions(site.basis, std::move(step.change), least, 1 + rank / thrift));
    return {with_images(
        site, std::move(basis), [&](Matrix x) { return field.smoothed(std::move(x)); },
        1 + (fewest_followed_images + rank / rank_per_followed_image - 1) / thrift)};
  }

  [[nodiscard]] Improvement solve_root(const Site& site, double negligible) const override {
    const NewtonStep step = newton_step(site, FieldEnergies(site, site.capacity * gap_), damping_, negligible);
    Matrix x = site.point;
    add(std::fmin(1, longest_root_step * std::sqrt(squared_norm(x) / squared_norm(step.change))), step.change,
        x.view());
    const auto form = [&](Size state) { return dot(x.values(), site.action.image(x, state, site.team).values()); };
    const double mass = form(site.space.op().mass_state());
    const double value = form(TreeOperator::complete_state) / mass;
    scale(x.view(), 1 / std::sqrt(mass));
    return {.basis = std::move(x),
            .costs = {std::min(step.size, step.squared_gradient / site.space.op().floor())},
            .values = {value}};
  }

 private:
  double gap_;
  double damping_;
};

}  // namespace

std::unique_ptr<LocalProblem> following_problem(double gap, double damping) {
  return std::make_unique<FollowingProblem>(gap, damping);
}

}  // namespace htwave
