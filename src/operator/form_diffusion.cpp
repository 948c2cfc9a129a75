// The terms k a_ij w_i w_j d_j u d_i phi.
#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/sum_range.hpp"
#include "operator/form.hpp"
#include "parallel/decisions.hpp"

namespace htwave {
namespace {

constexpr double mean_accuracy = 1e-3;  // the masses only need a mean near 1
constexpr int mean_scan_level = 6;
constexpr double largest_contrast = 1e12;  // of a conductivity outside the reference
constexpr double refitted_contrast = 30;
constexpr double zero_rounding = 1e-14;  // of the largest value

using Product = std::vector<std::pair<int, Form::Factor>>;

/// Terms without derivatives are not weighted by k, so with them the weighted operator would not be separable.
bool suits_weights(const Form& form) {
  const auto is_held = [](const Form::Axis& axis) { return axis.ends.fixed[0] || axis.ends.fixed[1]; };
  return has_only_derivatives(form) && std::ranges::any_of(form.axes, is_held);
}

/// Makes a positive product the reference's masses, each with the mean 1. Says whether it is one.
bool weigh_reference(const SparseSum::Product& k, Form& form) {
  const auto is_positive = [&](const SparseSum::Factor& factor) {
    const Range range = form.functions.range(factor.function, form.axes[factor.coordinate].span);
    return !form.axes[factor.coordinate].is_parameter() && range.lower() > 0 && is_bounded(range);
  };
  if (!(0 < k.coefficient) || !std::ranges::all_of(k.factors, is_positive)) return false;
  const auto [coefficient, factors] = with_unit_means(k, Origin::conductivity, form);
  form.diffusion = coefficient;
  for (const auto& [i, function] : factors) form.axes[i].mass = function;
  return true;
}

/// In one dimension, makes a function of that coordinate a factor of its line's stiffness. Says whether k is one.
bool stiffen_line(const SparseSum::Product& k, Form& form) {
  if (form.dim > 1 || k.factors.size() != 1 || k.factors[0].coordinate != 0 || !(0 < k.coefficient)) return false;
  const Range range = form.functions.range(k.factors[0].function, form.axes[0].span);
  // The line's fit has the last word on a zero that the range cannot tell from a negative value.
  if (!(range.lower() >= -zero_rounding * range.upper()) || !std::isnormal(range.upper())) return false;
  if (range.lower() > 0 && range.upper() > largest_contrast * range.lower()) return false;
  const double unit = std::ldexp(1, std::ilogb(range.upper()));
  form.diffusion = k.coefficient * unit;
  form.axes[0].conductivity =
      form.functions.number(form.functions[k.factors[0].function].composed(Expression::variable(0) / unit));
  return true;
}

struct Conductivity {
  SparseSum sum;
  Range stated = 0.0;  ///< from what the summands say of themselves
};

// A fit is accurate relative to the largest value, but its error counts against the least.
Conductivity expanded_conductivity(const Problem& problem, double accuracy, Form& form) {
  const std::vector<Span> spans = spans_of(form);
  const auto to = [&](double own_accuracy) {
    Expander expander(form.functions, spans, form.dim, FitNorm::largest, own_accuracy, "--conductivity");
    Conductivity k;
    for (const Summand& summand : problem.conductivity) {
      k.sum = expander.expand(summand.terms, false, std::move(k.sum));
      k.stated += expander.range_of(summand);
    }
    return k;
  };
  Conductivity k = to(accuracy);
  const double least = k.stated.lower();
  const bool is_coarse =
      least > 0 && k.stated.upper() > refitted_contrast * least && k.sum.error.value() > accuracy * least;
  return is_coarse ? to(accuracy * std::max(least / k.stated.upper(), 1 / largest_contrast)) : k;
}

/// From what is stated, and from the ranges of the factors.
Range range_of(const Range& stated, const SparseSum& k, Form& form) {
  const auto with = [&](Slivers slivers) {
    const Range expanded = range_of_sum(k, form.functions, spans_of(form), slivers);
    return overlap(stated, expanded) ? intersect(stated, expanded) : stated;
  };
  if (const Range range = with(Slivers::count); range.lower() > 0) return range;
  form.rigour = std::max(form.rigour, Rigour::singular);
  return with(Slivers::skip);
}

/// A coefficient may underflow only together with its whole product.
void require_double_coefficients(const SparseSum& k, Form& form) {
  for (const auto& [coefficient, factors] : k.products) {
    if (coefficient.fits_double()) continue;
    Scaled size = abs(coefficient);
    for (const auto& [i, function] : factors) size = size * norm(form.functions.range(function, form.axes[i].span));
    if (!(size < std::numeric_limits<double>::min()))
      refuse(
          "--conductivity: a coefficient is outside the range of a double; move it into the factors, as in exp(x-400)");
  }
}

/// The reference gets a constant from within the range, and k is divided by it. Its constant term comes first.
void split_off_reference(const Range& stated, SparseSum& k, Form& form) {
  require_double_coefficients(k, form);
  const Range range = range_of(stated, k, form);
  if (!(range.lower() > 0)) {
    refuse("--conductivity must be positive, but may fall to {:.6g}{}", range.lower(),
           range.lower() == 0 && form.dim > 1
               ? "; a diffusion that vanishes across a Neumann face is written with --weight"
               : "");
  }
  if (!(range.upper() < largest_contrast * range.lower())) {
    refuse(
        "--conductivity may vary from {:.6g} to {:.6g}; a ratio above 1e12 is possible only for a product, with "
        "{} and without terms of order zero",
        range.lower(), range.upper(), form.may_shift ? "a --capacity of the same factors" : "galerkin");
  }
  Scaled constant;
  std::erase_if(k.products, [&](const SparseSum::Product& product) {
    constant = constant + (product.factors.empty() ? product.coefficient : 0);
    return product.factors.empty();
  });
  k.products.insert(k.products.begin(), {constant, {}});
  const double reference =
      in(constant.value(), range) ? constant.value() : std::sqrt(range.lower()) * std::sqrt(range.upper());
  for (SparseSum::Product& product : k.products) product.coefficient = product.coefficient / reference;
  require_double_coefficients(k, form);
  form.diffusion = reference;
  form.fit_errors.conductivity = k.error.value() / reference * form.equivalence.upper;
  form.equivalence = {form.equivalence.lower * range.lower() / reference,
                      form.equivalence.upper * range.upper() / reference};
}

/// Gives the product's factor in a coordinate these derivatives. A new factor has the mass, as the identity does.
void differentiate(Product& product, int coordinate, int derivatives, bool is_skew, const Form& form) {
  auto place = std::ranges::lower_bound(product, coordinate, {}, &Product::value_type::first);
  if (place == product.end() || place->first != coordinate) {
    const int mass = form.axes[coordinate].mass;
    place = product.insert(
        place, {coordinate, {mass, 0, is_skew, mass == FunctionTable::one ? Origin::weight : Origin::conductivity}});
  }
  place->second.derivatives |= derivatives;
}

}  // namespace

std::optional<SparseSum::Product> as_product(const SparseSum& sum, FunctionTable& table) {
  if (sum.products.empty() || sum.error.mantissa() != 0) return std::nullopt;
  if (sum.products.size() == 1) return sum.products[0];
  int coordinate = -1;
  Univariate total(Expression(0.0));
  for (const auto& [coefficient, factors] : sum.products) {
    if (factors.size() > 1 || (!factors.empty() && coordinate >= 0 && factors[0].coordinate != coordinate))
      return std::nullopt;
    if (!factors.empty()) coordinate = factors[0].coordinate;
    total = total + Univariate(Expression(coefficient.value())) *
                        table[factors.empty() ? FunctionTable::one : factors[0].function];
  }
  if (coordinate < 0) return std::nullopt;
  return SparseSum::Product{1, {{coordinate, table.number(total)}}};
}

bool has_only_derivatives(const Form& form) {
  const auto is_plain = [](const Form::Axis& axis) {
    return axis.potential == FunctionTable::zero && axis.ends.springs == std::array{0.0, 0.0};
  };
  return form.reaction == 0 && !form.has_interaction && std::ranges::all_of(form.axes, is_plain);
}

SparseSum::Product with_unit_means(SparseSum::Product product, Origin origin, Form& form) {
  std::map<std::tuple<int, double, double>, double> means;
  for (auto& [i, function] : product.factors) {
    const Span& span = form.axes[i].span;
    double& mean = means[{function, span.lower, span.upper}];
    const Univariate f = form.functions[function];
    if (mean == 0) {
      const double largest = form.functions.range(function, span).upper();
      const CoefficientAim aim{mean_accuracy, largest, mean_scan_level, std::string(option_of(origin))};
      mean = decided([&] { return Vector{integrals(resolve_coefficient(f, span, aim).fit)(0, 0)}; })[0];
      if (!(mean > 0)) mean = largest;
    }
    product.coefficient = product.coefficient * mean;
    function = form.functions.number(f.composed(Expression::variable(0) / mean));
  }
  return product;
}

// Without a weight, and if phi vanishes on the faces, its derivative can be moved to u. Then (i, j) and (j, i) are one
// product, which halves the ranks. With Dirichlet data, phi may be the solution itself, and does not vanish.
void add_diffusion(const Problem& problem, Spectrum correlation, double accuracy, bool may_weigh, Form& form) {
  for (const MatrixEntry& entry : problem.diffusion) {
    if (entry.row != entry.column) continue;
    form.axes[entry.row].diffusion = entry.value;
    form.axes[entry.row].weight = form.functions.number(problem.weight, entry.row);
  }
  form.equivalence = correlation;
  const std::vector<Span> spans = spans_of(form);
  Expander expander(form.functions, spans, form.dim, FitNorm::largest, accuracy, "--conductivity");
  SparseSum k{{{1, {}}}};
  if (!problem.conductivity.empty() && form.capacity.kind != Capacity::Kind::weight) {
    auto [given, stated] = expanded_conductivity(problem, accuracy, form);
    form.rigour = std::max(form.rigour, given.rigour);
    const bool weighs = may_weigh && suits_weights(form);
    const auto product = weighs || form.dim == 1 ? as_product(given, form.functions) : std::nullopt;
    if (!product || !((weighs && weigh_reference(*product, form)) || stiffen_line(*product, form)))
      split_off_reference(stated, k = std::move(given), form);
  }

  const auto is_closed = [&](const MatrixEntry& entry) {
    return entry.row == entry.column || form.axes[entry.row].ends.fixed == std::array{true, true};
  };
  const bool is_skew = !problem.weight && problem.conductivity.empty() && problem.dirichlet.empty() &&
                       std::ranges::all_of(problem.diffusion, is_closed);
  for (const auto& [coefficient, factors] : k.products) {
    Product plain;
    for (const auto& [i, function] : factors)
      plain.push_back({i, {.function = function, .origin = Origin::conductivity}});
    for (const auto& [i, j, value] : problem.diffusion) {
      if (is_skew && i > j) continue;
      if (!plain.empty()) expander.charge(plain.size());
      Product product = plain;
      differentiate(product, i, is_skew && i != j ? trial_derivative : test_derivative, is_skew && i != j, form);
      differentiate(product, j, trial_derivative, is_skew && i != j, form);
      const double mixed = value / std::sqrt(form.axes[i].diffusion) / std::sqrt(form.axes[j].diffusion);
      form.add(
          i == j ? coefficient.value() - (plain.empty() ? 1 : 0) : (is_skew ? -2 : 1) * mixed * coefficient.value(),
          product);
    }
  }
}

}  // namespace htwave
