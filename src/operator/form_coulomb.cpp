// A Coulomb term is a sum of Gaussians, each of which is a product. See "Coulomb terms" in docs/bound.md.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/fail.hpp"
#include "operator/form.hpp"
#include "operator/leaves.hpp"
#include "parallel/decisions.hpp"
#include "tensor/exponential_sums.hpp"

namespace htwave {
namespace {

constexpr double hardy_constant = 4;    // the integral of u^2 / r^2 is at most this times that of |grad u|^2
constexpr double sum_share = 0.1;       // of the accuracy; it makes up for that constant and for the shift
constexpr double finest_radius = 1e-9;  // of the largest distance; doubles do not resolve narrower Gaussians well
constexpr double eigen_share = 0.5;     // of the diffusion, which pays for the attractive terms
constexpr double sum_rounding = 1e-14;  // of the Gaussians' weights and rates
constexpr double largest_share = 0.95;

/// The least diffusion of the reference in the term's coordinates.
double least_diffusion(const CoulombTerm& term, Form& form) {
  double least = HUGE_VAL;
  for (const int i : term.coordinates) {
    const Form::Axis& axis = form.axes[i];
    const double weight = form.functions.range(axis.weight, axis.span).lower();
    least = std::min(least, (form.diffusion * axis.diffusion).value() * square(std::max(weight, 0.0)));
  }
  if (!std::isnormal(least)) refuse("--interaction: a Coulomb term needs a diffusion that is bounded away from zero");
  return least;
}

/// Adds the Gaussians, and counts what they miss. Beyond the core, that is at most e / r <= e (a / r^2 + 1 / (4 a)) for
/// any length a. Within it, a test function over r is bounded by Hardy's inequality.
void add_gaussians(const CoulombTerm& term, double diffusion, double accuracy, Form& form) {
  double reach = 0;
  for (int k = 0; k < 3; ++k) {
    const Span& span = form.axes[term.coordinates.at(k)].span;
    reach =
        std::hypot(reach, std::max(std::abs(span.lower - term.centre.at(k)), std::abs(span.upper - term.centre.at(k))));
  }
  const double charge = std::abs(term.charge);
  const double length = std::min(diffusion / charge, reach) / 2;
  const double radius = std::max(std::cbrt(square(sum_share * accuracy)) * length, finest_radius * reach);
  const ApproximateFunction inverse =
      inverse_power(0.5, {square(radius), square(reach)}, std::max(sum_share * accuracy, sum_rounding));
  for (std::size_t l = 0; l < inverse.sum.rates.size(); ++l) {
    std::vector<std::pair<int, Form::Factor>> product;
    for (int k = 0; k < 3; ++k) {
      const Expression offset = Expression::variable(0) - term.centre.at(k);
      const Expression gaussian = Expression::of(Operation::exp, {-inverse.sum.rates[l] * (offset * offset)});
      product.push_back(
          {term.coordinates.at(k), {.function = form.functions.number(gaussian), .origin = Origin::interaction}});
    }
    form.add(term.charge * inverse.sum.weights[l] / radius, product);
  }
  // Within the radius the sum and 1 / r are positive, so they differ by no more than the larger.
  const double core = std::max(inverse.sum(0), 1.0);
  form.cores.push_back(
      {term.coordinates, term.centre, radius,
       charge * core * std::sqrt(hardy_constant / diffusion * 4 * std::numbers::pi / 3 * radius * square(radius))});
  const double error = inverse.relative_error + sum_rounding;
  form.fit_errors.poles += charge * hardy_constant * error * length / diffusion;
  form.fit_errors.potential += charge * error / (4 * length);
}

/// The share of the diffusion that gives the lowest eigenvalue its best bound; attractive terms then take the constant
/// binding / share. The bound is (1 - share) floor, plus what is left of the constant if that is negative, and
/// otherwise plus (1 - share) times it. Each form has its own maximum, and the two meet where nothing is left.
double solve_share(double binding, Form& form) {
  const Vector found = decided([&] {
    const LineFloors own = estimated_floors(form);
    return Vector{own.constant, own.floor};
  });
  const LineFloors lines{found[0], found[1]};
  const double with_deficit = std::sqrt(binding / (std::min(form.equivalence.lower, 1.0) * lines.floor));
  if (!(lines.constant > 0)) return std::min(with_deficit, largest_share);
  const double with_surplus = std::sqrt(binding / (lines.floor + lines.constant));
  return std::min(std::clamp(binding / lines.constant, with_surplus, with_deficit), largest_share);
}

}  // namespace

// By the hydrogen atom's ground state, Z / r is at most t |grad u|^2 + Z^2 / (4 t) for any t > 0.
void add_coulomb_terms(const Problem& problem, double accuracy, Form& form) {
  if (problem.coulomb.empty()) return;
  std::vector<int> uses(form.dim);
  for (const CoulombTerm& term : problem.coulomb) {
    for (const int i : term.coordinates) ++uses[i];
  }
  const double shared = std::ranges::max(uses);
  std::array<double, 2> binding{};  // the constants for the whole diffusion, of attractive and of repulsive terms
  for (const CoulombTerm& term : problem.coulomb) {
    if (term.charge == 0) continue;
    const double diffusion = least_diffusion(term, form);
    add_gaussians(term, diffusion, accuracy, form);
    binding.at(term.charge < 0 ? 0 : 1) += square(term.charge) * shared / (4 * diffusion * form.equivalence.lower);
  }
  const double share = form.may_shift || binding[0] == 0 ? eigen_share : solve_share(binding[0], form);
  const double lowering = binding[0] > 0 ? binding[0] / share : 0;
  form.has_interaction = true;
  form.reaction -= lowering;
  form.interaction_floor -= lowering;
  form.constant += lowering;
  form.excess += lowering + binding[1];
  form.equivalence = {form.equivalence.lower * (binding[0] > 0 ? 1 - share : 1),
                      form.equivalence.upper + (binding[1] > 0 ? form.equivalence.lower : 0)};
}

}  // namespace htwave
