#include "quadrature/equation.hpp"

#include <algorithm>
#include <cmath>

#include "problem/validation.hpp"

namespace htwave::quadrature {
namespace {

/// The error of the fine rule is taken to be at most this times its difference from the coarse one.
constexpr double rule_safety = 10;
constexpr double rounding_per_coordinate = 1e-12;

/// Far from the origin, points and breaks are less accurate relative to the side.
double rounding_on(const std::vector<Side>& sides) {
  double sum = 10;
  for (const Side& side : sides)
    sum += std::max(std::abs(side.lower), std::abs(side.upper)) / (side.upper - side.lower);
  return rounding_per_coordinate * sum;
}

/// The first `count` entries on the diagonal of the integrals, by both rules.
std::vector<Estimate> integrate(const Integrand& integrand, const TreeFunction& u, const TreeFunction& w,
                                int count = 1) {
  const ScaledMatrix fine = Contraction(integrand, u, w, Rule::fine).integrals();
  const ScaledMatrix coarse = Contraction(integrand, u, w, Rule::coarse).integrals();
  std::vector<Estimate> result(count);
  for (int k = 0; k < count; ++k) result[k] = {fine.at(k, k), rule_safety * abs(fine.at(k, k) - coarse.at(k, k))};
  return result;
}

}  // namespace

Equation::Equation(const Problem& problem, std::vector<std::array<int, 2>> tree, double accuracy)
    : problem_(problem),
      factors_(with_parameters(problem.sides, problem.parameters, problem.distributions), problem.dim,
               problem.distributions),
      tree_(std::move(tree)),
      one_(TreeFunction::one(sides())),
      rounding_(rounding_on(sides())),
      expander_(problem, factors_, accuracy, rounding_),
      energy_(expander_.energy(), tree_, factors_),
      mass_(expander_.capacity(), tree_, factors_) {}

Functional Equation::density(const std::vector<Term>& terms) { return {{expander_.density(terms), tree_, factors_}}; }

Functional Equation::load() {
  Functional load{{expander_.load(), tree_, factors_}};
  if (!problem_.rhs.stored) return load;
  load.stored = TreeFunction::read(*problem_.rhs.stored, sides());
  if (!load.stored || problem_.rhs.stored->children != tree_.children)
    throw NotCheckable("the function of --rhs-file lives on another box or tree");
  load.stored_norm = root_of(Contraction(mass(), *load.stored, *load.stored).integral());
  return load;
}

std::vector<Measured> Equation::measure_each(const TreeFunction& w, int count) const {
  const std::vector<Estimate> energies = integrate(energy_.values, w, w, count);
  const ScaledMatrix errors = Contraction(energy_.errors, w, w).integrals();
  const ScaledMatrix masses = Contraction(mass(), w, w).integrals();
  std::vector<Estimate> weighted;
  if (!problem_.capacity.empty() || !problem_.norm_weight.empty()) {
    weighted = integrate(mass(), w, w, count);
    const ScaledMatrix mass_errors = Contraction(mass_.errors, w, w).integrals();
    for (int k = 0; k < count; ++k) weighted[k].error = weighted[k].error + abs(mass_errors.at(k, k));
  }
  std::vector<Measured> result;
  result.reserve(count);
  for (int k = 0; k < count; ++k) {
    const Scaled error = abs(errors.at(k, k));
    const Scaled squares = abs(masses.at(k, k));
    result.push_back({w, energies[k] + Estimate{0, error},
                      weighted.empty() ? Estimate{squares, rounding_ * squares} : weighted[k], error});
  }
  return result;
}

// The integrand of the errors is not negative, so Cauchy and Schwarz's inequality holds for it.
Estimate Equation::energy(const Measured& v, const Measured& w) const {
  return integrate(energy_.values, v.function, w.function)[0] + Estimate{0, root_of(v.energy_error * w.energy_error)};
}

// Each term's error is at least `rounding_` times its magnitude. The magnitude of a function that is no product cannot
// be integrated, so the same inequality is used, with the weight |g|.
Scaled Equation::magnitude(const Functional& functional, const TreeFunction& w) const {
  const Integrand& errors = functional.terms.errors;
  if (w.transfers.empty()) return Contraction(errors, one_, w).integral() / rounding_;
  return root_of(Contraction(errors, one_, one_).integral() * Contraction(errors, w, w).integral()) / rounding_;
}

Estimate Equation::apply(const Functional& functional, const Measured& w) const {
  const Scaled norm = root_of(w.mass.most());
  Estimate result = integrate(functional.terms.values, one_, w.function)[0];
  result.error = result.error + rounding_ * magnitude(functional, w.function);
  if (functional.terms.mean_error.mantissa() != 0) {
    const Scaled volume = Contraction(mass(), one_, one_).integral();
    result.error = result.error + functional.terms.mean_error * root_of(volume) * norm;
  }
  if (!functional.stored) return result;
  result = result + integrate(mass(), *functional.stored, w.function)[0];
  result.error = result.error + rounding_ * functional.stored_norm * norm;
  return result;
}

}  // namespace htwave::quadrature
