#include "quadrature/expansion.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "algebra/formula.hpp"
#include "formula/derivative.hpp"
#include "formula/extrema.hpp"
#include "problem/validation.hpp"

namespace htwave::quadrature {
namespace {

/// A Coulomb term is cut off at this share of the longest side. That changes integrals by about its square.
constexpr double pole_radius_share = 1e-8;

Expression formula_of(const auto& callable) {
  if (const auto* formula = callable.template target<Formula>()) return formula->expression();
  throw NotCheckable("the problem has a callable that is no formula");
}

/// In x and i; `neutral` if it is unset.
Expression formula_of_field(const Field& field, double neutral) {
  if (!field) return neutral;
  if (const auto* formula = field.target<FieldFormula>()) return formula->formula.expression();
  throw NotCheckable("the problem has a callable that is no formula");
}

Product operator*(Product a, const Product& b) {
  a.error = a.error * abs(b.value) + (abs(a.value) + a.error) * b.error;
  a.value = a.value * b.value;
  for (const auto& [coordinate, local] : b.locals) a.locals[coordinate] = a.locals[coordinate] * local;
  return a;
}

Scaled scaled_exponential(double x) { return Scaled::power_of_two(x / std::numbers::ln2); }

/// Rates t and weights w with s^-p = sum of w exp(-t s) for 1 <= s <= largest, to about the relative `accuracy`. It is
/// the trapezoidal rule in log t for the integral of t^p exp(-t s) / Gamma(p), which is analytic in the strip of
/// half-width pi / 2.
std::vector<std::pair<double, Scaled>> laplace_rule(double p, double largest, double accuracy) {
  const double digits = std::log(2 / accuracy);
  double step = 0;
  for (int k = 1; k < 32; ++k) {
    const double width = k * std::numbers::pi / 64;
    step = std::max(step, 2 * std::numbers::pi * width / (digits - p * std::log(std::cos(width))));
  }
  const auto weight = [&](double log_t) { return step * scaled_exponential(p * log_t - std::lgamma(p)); };
  const double first = -digits / (p + 1) - std::log(largest);
  const double last = std::log(2 * (p + digits));
  // Below the first rate the exponentials are 1, and their weights a geometric series.
  std::vector<std::pair<double, Scaled>> rule{{0, weight(first) / std::expm1(p * step)}};
  for (int k = 0; first + (k - 1) * step < last; ++k)
    rule.emplace_back(std::exp(first + k * step), weight(first + k * step));
  return rule;
}

}  // namespace

Local operator*(Local a, const Local& b) {
  a.factors.insert(a.factors.end(), b.factors.begin(), b.factors.end());
  a.slopes |= b.slopes;
  if (b.end) a.end = b.end;
  return a;
}

Local Expander::local(const Expression& formula, int coordinate) {
  const Expression own = formula.with(i_variable, coordinate + 1);
  return own == 1 ? Local{} : Local{{factors_.add_and_resolve(own, coordinate)}};
}

std::vector<Local> Expander::locals(const Expression& field) {
  std::vector<Local> result(problem_.dim);
  for (int i = 0; i < problem_.dim; ++i) result[i] = local(field, i);
  return result;
}

Expansion Expander::finish() {
  open_groups_.clear();
  return std::exchange(open_, {});
}

Expression Expander::weight_in(int coordinate) const {
  Expression factor = 1;
  for (const Term& weight : problem_.norm_weight) {
    factor = factor * formula_of_field(weight.product, 1).with(i_variable, coordinate + 1);
    for (const auto& [i, value] : weight.factors) {
      if (i == coordinate) factor = factor * formula_of(value);
    }
  }
  return factor;
}

Expansion Expander::finish_with_weight() {
  Expansion expansion = finish();
  if (problem_.norm_weight.empty()) return expansion;
  const Scaled unit = problem_.norm_weight[0].coefficient;
  for (int i = 0; i < problem_.dim; ++i) {
    const Local weight = local(weight_in(i), i);
    for (ProductGroup& group : expansion.groups) group.common[i] = std::move(group.common[i]) * weight;
  }
  for (ProductGroup& group : expansion.groups) {
    for (Product& product : group.products) product = std::move(product) * Product{unit};
  }
  return expansion;
}

/// A mean square without the weight says nothing of an integral with it.
Expander::Errors Expander::errors_of_densities() const {
  return problem_.norm_weight.empty() ? Errors::mean : Errors::largest;
}

std::vector<Product>& Expander::group_of(const Term& term, bool with_diffusion) {
  std::vector<Expression> fields{formula_of_field(term.product, 1)};
  if (term.pairs)
    fields.insert(fields.end(),
                  {formula_of_field(term.pairs->first, 1), 1, formula_of_field(term.pairs->second, 1), 1});
  for (const Term::Sum& sum : term.sums)
    fields.insert(fields.end(), {formula_of_field(sum.summand, 0), formula_of_field(sum.others, 1)});
  const auto [entry, is_new] =
      open_groups_.try_emplace({fields, term.pairs.has_value(), with_diffusion}, open_.groups.size());
  if (!is_new) return open_.groups[entry->second].products;

  ProductGroup group{locals(fields[0]), {}, term.pairs.has_value(), {}};
  for (std::size_t k = 1; k < fields.size(); k += 2) group.sums.push_back({locals(fields[k]), locals(fields[k + 1])});
  if (with_diffusion) {
    std::vector<Local> own = locals(formula_of_field(problem_.weight, 1));
    for (const auto& [i, j, value] : problem_.diffusion) {
      if (i == j) own[i] = own[i] * own[i] * local(value, i) * Local{{}, Local::first_slope | Local::second_slope};
    }
    group.sums.push_back({std::move(own), locals(1)});
  }
  return open_.groups.emplace_back(std::move(group)).products;
}

std::vector<Product> Expander::inverse_power(double offset, const std::map<int, Expression>& summands, double power) {
  constexpr double relative_gap = 1e-9;
  std::map<std::tuple<Expression, double, double>, std::array<double, 2>> ranges;
  std::map<int, Expression> excess;  // of each summand over its least value
  double least = offset;
  double most = offset;
  for (const auto& [i, summand] : summands) {
    const Side& side = factors_.sides()[i];
    const auto [entry, is_new] = ranges.try_emplace({summand, side.lower, side.upper});
    std::array<double, 2>& range = entry->second;
    if (is_new) {
      range = {minimum_of(summand, side.lower, side.upper, relative_gap).bound,
               -minimum_of(-summand, side.lower, side.upper, 0.1).bound};
    }
    least += range[0];
    most += range[1];
    excess.emplace(i, summand - range[0]);
  }
  if (!(least > 0 && std::isfinite(most / least)))
    throw NotCheckable("the base of a negative power has no known range");
  for (const auto& [i, part] : excess)
    factors_.add_and_resolve(Expression::of(Operation::power, {1 + part / least, -std::max(power, 1.0)}), i);

  constexpr double margin = 2;  // by which the rule reaches below the least value
  const double unit = least / margin;
  std::vector<Product> products;
  for (const auto& [rate, weight] : laplace_rule(power, most / unit, accuracy_)) {
    Product product{weight * scaled_exponential(-rate * margin - power * std::log(unit))};
    product.error = 4 * accuracy_ * product.value;
    for (const auto& [i, part] : excess) {
      if (rate > 0) product.locals[i] = {{factors_.add(Expression::of(Operation::exp, {-rate / unit * part}))}};
    }
    products.push_back(std::move(product));
  }
  return products;
}

std::vector<Product> Expander::general_products(const Term& term, Errors errors, std::optional<Face> face) {
  Expression formula = formula_of(term.general);
  std::vector<int> coordinates;
  std::vector<Side> sides;
  Vector ends;
  const auto coordinate_of = [&](int k) { return term.coordinates.empty() ? k : term.coordinates[k]; };
  for (int k = 0; k < variable_count && face; ++k) {
    if (!formula.uses(k) || coordinate_of(k) != face->coordinate) continue;
    const Side& side = factors_.sides()[face->coordinate];
    formula = formula.with(k, face->end == 0 ? side.lower : side.upper);
  }
  for (int k = 0; k < variable_count; ++k) {
    if (!formula.uses(k)) continue;
    formula = formula.with(k, Expression::variable(static_cast<int>(coordinates.size())));
    coordinates.push_back(coordinate_of(k));
    const Side& side = sides.emplace_back(factors_.sides()[coordinates.back()]);
    ends.insert(ends.end(), {side.lower, side.upper});
  }
  if (coordinates.size() < 2) {
    const int only = coordinates.empty() ? 0 : coordinates[0];
    return {{1, 0, {{only, local(formula, only)}}}};
  }

  const auto [entry, is_new] = sampled_.try_emplace({formula, ends});
  if (is_new) {
    try {
      entry->second = sample_term(formula, sides, accuracy_, factors_);
    } catch (const NotCheckable&) {
      sampled_.erase(entry);
      throw;
    }
  }
  const SampledTerm& sampled = entry->second;
  for (const int i : coordinates)
    factors_.cut(i, sampling_breaks(factors_.sides()[i], static_cast<int>(coordinates.size())));
  std::vector<Product> products;
  for (std::size_t n = 0; n < sampled.products.size(); ++n) {
    Product& product = products.emplace_back(Product{sampled.coefficients[n]});
    for (std::size_t k = 0; k < coordinates.size(); ++k) product.locals[coordinates[k]] = {{sampled.products[n][k]}};
  }
  if (errors == Errors::largest) {
    products.push_back({0, sampled.largest_error});
  } else {
    double peak = 1;
    for (const int i : coordinates) peak *= factors_.peak(i);
    open_.mean_error = open_.mean_error + abs(term.coefficient) * (std::sqrt(peak) * sampled.mean_error);
  }
  return products;
}

std::vector<Product> Expander::products_of(const Term& term, Errors errors, std::optional<Face> face) {
  std::vector<Product> products{{}};
  if (term.general) products = general_products(term, errors, face);
  if (const auto& inverse = term.inverse_power) {
    const Expression field = formula_of_field(inverse->summand, 0);
    std::map<int, Expression> summands;
    for (int i = 0; i < problem_.dim; ++i) summands.emplace(i, field.with(i_variable, i + 1));
    products = inverse_power(inverse->offset, summands, inverse->power);
  }
  // The accuracy of a sampled term is above rounding, so its many products need no allowance of their own.
  const bool is_sampled = term.general && products.size() > 1;
  Product named{term.coefficient, is_sampled ? 0 : rounding_ * abs(term.coefficient)};
  for (const auto& [i, value] : term.factors) named.locals[i] = named.locals[i] * local(formula_of(value), i);
  if (face) named.locals[face->coordinate].end = face->end;
  for (Product& product : products) product = std::move(product) * named;
  return products;
}

void Expander::add(const Term& term, Errors errors, std::optional<Face> face) {
  std::vector<Product> products = products_of(term, errors, face);
  std::ranges::move(products, std::back_inserter(group_of(term, false)));
}

void Expander::add_on_faces(const std::array<double, 2> Side::*numbers) {
  for (int i = 0; i < problem_.dim; ++i) {
    for (int end = 0; end < 2; ++end) {
      const double number = (problem_.sides[i].*numbers).at(end);
      if (number != 0) add({.coefficient = number}, Errors::largest, Face{i, end});
    }
  }
}

// An entry beside the diagonal is at most the geometric mean of two on it. So those on it carry the errors of all.
void Expander::add_diffusion(const Term& conductivity) {
  const std::vector<Product> products = products_of(conductivity, Errors::largest);
  const std::vector<Local> weights = locals(formula_of_field(problem_.weight, 1));
  std::vector<int> row_lengths(problem_.dim);
  for (const auto& [i, j, value] : problem_.diffusion) {
    ++row_lengths[i];
    if (i == j) continue;
    const Product entry{
        value, 0, {{i, weights[i] * Local{{}, Local::second_slope}}, {j, weights[j] * Local{{}, Local::first_slope}}}};
    std::vector<Product>& group = group_of(conductivity, false);
    for (const Product& product : products) group.emplace_back(product * entry).error = 0;
  }
  std::vector<Product>& group = group_of(conductivity, true);
  const double longest_row = std::ranges::max(row_lengths);
  for (const Product& product : products) group.emplace_back(product).error = longest_row * product.error;
}

// The integrand of the errors must not be negative. So it has l u'^2 + u^2 / l in the place of u' u, for the length l
// of the side.
void Expander::add_first_order(const Term& term, const std::vector<Product>& products, const Product& factor,
                               int coordinate, int slope) {
  const double length = problem_.sides[coordinate].upper - problem_.sides[coordinate].lower;
  std::vector<Product>& group = group_of(term, false);
  for (const Product& product : products) {
    const Product whole = product * factor;
    const auto add_part = [&](Scaled value, Scaled error, int slopes) {
      group.emplace_back(Product{value, error, whole.locals}).locals[coordinate].slopes = slopes;
    };
    add_part(whole.value, 0, slope);
    add_part(0, whole.error * length, Local::first_slope | Local::second_slope);
    add_part(0, whole.error / length, 0);
  }
}

/// What the flux adds by meeting the derivative of rho in one coordinate. `slope` is that over rho.
void Expander::add_weight_slope(int coordinate, const Local& slope) {
  const Expression weight = formula_of_field(problem_.weight, 1);
  const auto start_of = [&](int i) { return std::ranges::lower_bound(problem_.diffusion, i, {}, &MatrixEntry::row); };
  const std::span row(start_of(coordinate), start_of(coordinate + 1));
  const auto add_row = [&](const Term& conductivity) {
    const std::vector<Product> products = products_of(conductivity, Errors::largest);
    for (const auto& [i, j, value] : row) {
      const Product entry = Product{value, 0, {{i, local(weight, i) * slope}}} * Product{1, 0, {{j, local(weight, j)}}};
      add_first_order(conductivity, products, entry, j, Local::first_slope);
    }
  };
  if (problem_.conductivity.empty()) add_row({});
  for (const Summand& summand : problem_.conductivity) std::ranges::for_each(summand.terms, add_row);
  if (problem_.drift.empty()) return;
  for (const Term& term : problem_.drift[coordinate]) {
    for (const Product& product : products_of(term, Errors::largest))
      group_of(term, false).push_back(product * Product{-1, 0, {{coordinate, slope}}});
  }
}

/// The integral over the D faces of `factor` times the field's outward component.
void Expander::add_outflow(const VectorField& field, double factor) {
  for (int i = 0; i < std::ssize(field); ++i) {
    for (int end = 0; end < 2; ++end) {
      if (problem_.sides[i].boundary.at(end) != Boundary::dirichlet) continue;
      for (Term term : field[i]) {
        term.coefficient = term.coefficient * (end == 0 ? -factor : factor);
        add(term, Errors::largest, Face{i, end});
      }
    }
  }
}

void Expander::add_first_order_terms() {
  const auto add_field = [&](const VectorField& field, double sign, int slope) {
    for (int i = 0; i < std::ssize(field); ++i) {
      for (const Term& term : field[i]) add_first_order(term, products_of(term, Errors::largest), {sign}, i, slope);
    }
  };
  add_field(problem_.convection, 1, Local::first_slope);
  add_field(problem_.drift, -1, Local::second_slope);
  for (int i = 0; i < problem_.dim; ++i) {
    const std::optional<Expression> slope = logarithmic_derivative(weight_in(i));
    if (!slope) throw NotCheckable("the norm's weight has no derivative");
    if (*slope != 0) add_weight_slope(i, local(*slope, i));
  }
  if (problem_.dirichlet.empty()) return;
  add_outflow(problem_.convection, -0.5);
  add_outflow(problem_.drift, 0.5);
}

Expansion Expander::energy() {
  finish();
  if (problem_.conductivity.empty()) add_diffusion({});
  for (const Summand& summand : problem_.conductivity) {
    for (const Term& term : summand.terms) add_diffusion(term);
  }
  if (problem_.reaction != 0) add({.coefficient = problem_.reaction}, Errors::largest);
  if (problem_.potential) add({.sums = {{problem_.potential}}}, Errors::largest);
  for (const Summand& summand : problem_.interaction) {
    for (const Term& term : summand.terms) add(term, Errors::largest);
  }
  for (const auto& [charge, coordinates, centre] : problem_.coulomb) {
    std::map<int, Expression> squares;
    double radius = 0;
    for (int k = 0; k < 3; ++k) {
      const Side& side = problem_.sides[coordinates.at(k)];
      radius = std::max(radius, pole_radius_share * (side.upper - side.lower));
      squares.emplace(coordinates.at(k), Expression::of(Operation::power, {Expression::variable(0) - centre.at(k), 2}));
    }
    for (const Product& product : inverse_power(square(radius), squares, 0.5))
      group_of({}, false).push_back(product * Product{charge, rounding_ * std::abs(charge)});
  }
  add_on_faces(&Side::robin);
  if (has_first_order_terms(problem_)) add_first_order_terms();
  return finish_with_weight();
}

Expansion Expander::capacity() {
  finish();
  if (problem_.capacity.empty()) add({}, Errors::largest);
  for (const Summand& summand : problem_.capacity) {
    for (const Term& term : summand.terms) add(term, Errors::largest);
  }
  return finish_with_weight();
}

Expansion Expander::density(const std::vector<Term>& g) {
  finish();
  for (const Term& term : g) add(term, errors_of_densities());
  return finish();
}

Expansion Expander::load() {
  finish();
  for (const Term& term : problem_.rhs.terms) add(term, errors_of_densities());
  add_on_faces(&Side::flux);
  for (const FaceFlux& flux : problem_.fluxes) {
    for (int i = 0; i < problem_.dim; ++i) {
      for (int end = 0; end < 2; ++end) {
        const bool is_meant = (flux.coordinate == FaceFlux::all || flux.coordinate == i) &&
                              (flux.end == FaceFlux::all || flux.end == end);
        if (!is_meant || !takes_flux(problem_.sides[i].boundary.at(end))) continue;
        for (const Term& term : flux.terms) add(term, Errors::largest, Face{i, end});
      }
    }
  }
  return finish_with_weight();
}

}  // namespace htwave::quadrature
