#include "operator/norm_weight.hpp"

#include <map>
#include <numeric>

#include "algebra/formula.hpp"
#include "basis/legendre.hpp"
#include "core/fail.hpp"
#include "formula/derivative.hpp"
#include "formula/extrema.hpp"
#include "function/local_fit.hpp"
#include "parallel/decisions.hpp"
#include "problem/bond_product.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double largest_root_ratio = 1e100;
constexpr double largest_unscaled_root = 1e290;  // and its reciprocal the least, so that no digits are lost
constexpr double root_range_gap = 1e-2;
constexpr double periodic_rounding = 1e-12;  // relative
constexpr double logarithm_accuracy = 1e-11;
/// The fit of a logarithm has a jump if its slope's error is above this share of its size.
constexpr double jump_slope_error = 1e-3;

/// rho_i is `sign` times the square of `scale` times `root`.
struct WeightFactor {
  Univariate root = Expression(1);
  Univariate slope = Expression(0);
  Scaled scale = 1;
  double sign = 1;
};

/// exp(exponent) times `rest`.
struct ExponentialSplit {
  Expression exponent = 0;
  Expression rest = 1;
};

ExponentialSplit split_exponentials(const Expression& f) {
  if (f.operation() == Operation::exp) return {f.operands()[0], 1};
  if (f.operation() != Operation::multiply && f.operation() != Operation::divide) return {0, f};
  const ExponentialSplit a = split_exponentials(f.operands()[0]);
  const ExponentialSplit b = split_exponentials(f.operands()[1]);
  if (f.operation() == Operation::multiply) return {a.exponent + b.exponent, a.rest * b.rest};
  return {a.exponent - b.exponent, a.rest / b.rest};
}

[[noreturn]] void refuse_weight_sign(int i) {
  refuse("--norm-weight must be positive and bounded, but its factor in x{} is not", i + 1);
}

[[noreturn]] void refuse_weight_jump(int i) {
  refuse(
      "--norm-weight must be continuous with a bounded slope, but may not be in x{}; write kinks with abs, min or max, "
      "and use no table",
      i + 1);
}

/// The power of two in the middle of a root's range. Refuses a range that is too wide.
double central_exponent(double least, double most, int i) {
  if (!(least > 1 / largest_unscaled_root && most < largest_unscaled_root && most / least <= largest_root_ratio)) {
    refuse("--norm-weight varies by more than {:g} along x{}, or leaves the range of a double; take a milder one",
           largest_root_ratio * largest_root_ratio, i + 1);
  }
  return std::round(std::midpoint(std::log2(least), std::log2(most)));
}

void require_periodic_root(const std::function<double(double)>& root, const Side& side, int i) {
  if (side.boundary[0] == Boundary::periodic &&
      !(std::abs(root(side.upper) / root(side.lower) - 1) <= periodic_rounding))
    refuse("--norm-weight must be periodic in x{}, as the box is", i + 1);
}

WeightFactor constant_weight_factor(double value, int i) {
  if (!std::isnormal(value)) refuse_weight_sign(i);
  return {.scale = std::sqrt(std::abs(value)), .sign = std::copysign(1.0, value)};
}

WeightFactor factor_of_formula(const Expression& rho, const Side& side, int i) {
  if (!rho.uses(x_variable)) return constant_weight_factor(Formula(rho)(), i);
  const ExponentialSplit split = split_exponentials(rho);
  const double sign = Formula(split.rest)(std::midpoint(side.lower, side.upper)) < 0 ? -1 : 1;
  const Expression rest = sign * split.rest;
  const Expression root =
      Expression::of(Operation::exp, {0.5 * split.exponent}) * Expression::of(Operation::sqrt, {rest});
  const std::optional<Expression> slope = logarithmic_derivative(root);
  if (!slope) refuse_weight_jump(i);
  const auto least = [&](const Expression& f) { return minimum_of(f, side.lower, side.upper, root_range_gap).bound; };
  const auto exponent = static_cast<int>(decided([&] {
    if (!(least(rest) > 0 && std::isfinite(least(-rest)))) refuse_weight_sign(i);
    if (!has_bounded_slope(split.exponent + rest, side.lower, side.upper) ||
        !std::isfinite(least(*slope) + least(-*slope)))
      refuse_weight_jump(i);
    const double central = central_exponent(least(root), -least(-root), i);
    require_periodic_root(Formula(root), side, i);
    return Vector{central};
  })[0]);
  return {std::ldexp(1.0, -exponent) * root, *slope, Scaled(1, exponent), sign};
}

WeightFactor factor_of_callable(const std::function<double(double)>& rho, const Side& side, int i) {
  const Span span{side.lower, side.upper};
  const double centre = decided([&] { return Vector{rho(span.at({}, 0.5))}; })[0];
  WeightFactor factor = constant_weight_factor(centre, i);
  const auto logarithm = [&](std::span<const double> x) {
    const double value = factor.sign * rho(x[0]);
    if (!(value > 0 && std::isfinite(value))) refuse_weight_sign(i);
    // The fit's accuracy is relative, so its size must not be mere rounding.
    return 1 + (std::log(value) - std::log(std::abs(centre))) / 2;
  };
  const LocalFit fit = unpacked_fit(decided([&] {
    return packed(fit_locally(logarithm, {&span, 1}, FitNorm::slopes, logarithm_accuracy, "--norm-weight"));
  }));
  if (fit.samples[0] == fit.samples[1]) return factor;
  const auto exponent = static_cast<int>(decided(
      [&] { return Vector{central_exponent(std::exp(fit.samples[0] - 1), std::exp(fit.samples[1] - 1), i)}; })[0]);
  if (!(fit.slope_error <= jump_slope_error * fit.size)) refuse_weight_jump(i);
  const FittedFunction& psi = fit.factors[0][0];
  factor.root = Univariate([psi, exponent](double x) { return std::ldexp(std::exp(psi(x) - 1), -exponent); });
  require_periodic_root(factor.root.callable(), side, i);
  Cellwise slope = projected(derivative(*psi.function), psi.function->grid, order);
  scale(slope.coefficients.view(), 1 / span.length());
  factor.slope =
      Univariate(std::function<double(double)>(FittedFunction{std::make_shared<Cellwise>(std::move(slope))}));
  factor.scale = factor.scale * Scaled(1, exponent);
  return factor;
}

/// The factors of rho in each coordinate, but for `product`. They refer to the term.
std::vector<Univariate> named_weight_factors(const Term& term, int dim) {
  std::vector<Univariate> factors(dim);
  const auto multiply_in = [&](int i, const Univariate& f) {
    if (i >= dim) refuse("--norm-weight must not depend on a parameter or on t");
    factors[i] = factors[i] * f;
  };
  for (const auto& [i, value] : term.factors) multiply_in(i, Univariate(value));
  if (term.general) {
    const auto* formula = term.general.target<Formula>();
    multiply_in(term.coordinates.empty() ? 0 : term.coordinates[0],
                formula != nullptr ? Univariate(formula->expression()) : Univariate([&term](double x) {
                  return term.general({&x, 1});
                }));
  }
  return factors;
}

bool is_single_product(std::span<const Term> terms, int dim) {
  const Term& term = terms[0];
  const bool couples = term.general && (term.coordinates.empty() ? dim : std::ssize(term.coordinates)) > 1;
  return terms.size() == 1 && term.sums.empty() && !term.inverse_power && !term.pairs && !couples;
}

bool is_unit_root(const Univariate& root) { return root.formula() != nullptr && *root.formula() == 1; }

/// Enclosures of exp(-a) are tighter than those of 1 / exp(a).
Expression reciprocal_root(const Expression& root) {
  if (root.operation() == Operation::exp) return Expression::of(Operation::exp, {-root.operands()[0]});
  if (root.operation() != Operation::multiply) return 1 / root;
  return reciprocal_root(root.operands()[0]) * reciprocal_root(root.operands()[1]);
}

/// Multiplies the general function by a factor in its argument k.
void multiply_general(Term& term, int k, const Univariate& factor) {
  const auto* formula = term.general.target<Formula>();
  if (formula != nullptr && factor.formula() != nullptr) {
    term.general = Formula(formula->expression() * factor.formula()->with(x_variable, Expression::variable(k)));
    return;
  }
  term.general = [general = std::move(term.general), value = factor.callable(), k](std::span<const double> point) {
    return general(point) * value(point[k]);
  };
}

/// The argument of the general function that is the coordinate i, or -1.
int general_argument(const Term& term, int i) {
  if (!term.general || bonds_of(term) != nullptr) return -1;
  if (term.coordinates.empty()) return i;
  const auto place = std::ranges::find(term.coordinates, i);
  return place == term.coordinates.end() ? -1 : static_cast<int>(place - term.coordinates.begin());
}

}  // namespace

NormWeight norm_weight_of(const Problem& problem) {
  if (problem.norm_weight.empty()) return {};
  if (!is_single_product(problem.norm_weight, problem.dim))
    refuse("--norm-weight must be one product of functions of single coordinates, such as prod(exp(x^2))");
  const Term& term = problem.norm_weight[0];
  const std::vector<Univariate> named = named_weight_factors(term, problem.dim);
  const Scaled size = abs(term.coefficient);
  const auto odd = static_cast<int>(size.exponent() & 1);
  NormWeight weight{.unit = Scaled(std::sqrt(std::ldexp(size.mantissa(), odd)), (size.exponent() - odd) / 2),
                    .sides = problem.sides};
  double sign = term.coefficient.mantissa();
  // A black box is known to repeat only if it is a uniform `product`, for which the key has no formula.
  std::map<std::tuple<std::optional<Expression>, double, double, bool>, WeightFactor> known;
  for (int i = 0; i < problem.dim; ++i) {
    const Side& side = problem.sides[i];
    const Univariate rho = Univariate(term.product, i) * named[i];
    const Expression* formula = rho.formula();
    const std::tuple key{formula != nullptr ? std::optional(*formula) : std::nullopt, side.lower, side.upper,
                         side.boundary[0] == Boundary::periodic};
    WeightFactor factor;
    const bool repeats = formula != nullptr || (term.product.uniform() && is_unit_root(named[i]));
    if (repeats && known.contains(key)) {
      factor = known.at(key);
    } else {
      factor = formula != nullptr ? factor_of_formula(*formula, side, i) : factor_of_callable(rho.callable(), side, i);
      if (repeats) known.emplace(key, factor);
    }
    if (formula == nullptr) weight.rigour = Rigour::sampled;
    weight.roots.push_back(factor.root);
    weight.slopes.push_back(factor.slope);
    weight.unit = weight.unit * factor.scale;
    sign *= factor.sign;
  }
  if (!(sign > 0)) refuse("--norm-weight must be positive");
  if (std::ranges::all_of(weight.roots, is_unit_root)) return {.unit = weight.unit, .rigour = weight.rigour};
  return weight;
}

std::vector<Term> weighted(std::vector<Term> terms, const NormWeight& weight, int dim, int power) {
  if (weight.roots.empty()) return terms;
  std::vector<Univariate> factors = weight.roots;
  for (Univariate& factor : factors) {
    if (power > 0) continue;
    factor = factor.formula() != nullptr ? reciprocal_root(*factor.formula())
                                         : factor.composed(1 / Expression::variable(x_variable));
  }
  const Expression* common = factors[0].formula();
  const bool is_uniform = std::ranges::all_of(factors, [&](const Univariate& factor) {
    return common != nullptr && factor.formula() != nullptr && *factor.formula() == *common;
  });
  for (Term& term : terms) {
    // A product over i is fitted once for all coordinates.
    const auto* product = term.product.target<FieldFormula>();
    if (is_uniform && !term.general && (!term.product || product != nullptr)) {
      term.product = field_of(product != nullptr ? product->formula.expression() * *common : *common);
      continue;
    }
    for (int i = 0; i < dim; ++i) {
      if (is_unit_root(factors[i])) continue;
      if (const int k = general_argument(term, i); k >= 0) {
        multiply_general(term, k, factors[i]);
      } else {
        term.factors.push_back({i, factors[i].callable()});
      }
    }
  }
  return terms;
}

Problem with_weighted_data(Problem problem, const NormWeight& weight) {
  if (weight.roots.empty()) return problem;
  for (int i = 0; i < problem.dim; ++i) {
    for (int end = 0; end < 2; ++end) {
      const double flux = std::exchange(problem.sides[i].flux.at(end), 0);
      if (flux != 0) problem.fluxes.push_back({{Term{.coefficient = flux}}, i, end});
    }
  }
  const auto weigh = [&](std::vector<Term>& terms) { terms = weighted(std::move(terms), weight, problem.dim, 1); };
  weigh(problem.rhs.terms);
  weigh(problem.dirichlet);
  for (FaceFlux& flux : problem.fluxes) weigh(flux.terms);
  if (problem.evolution) weigh(problem.evolution->initial.terms);
  return problem;
}

}  // namespace htwave
