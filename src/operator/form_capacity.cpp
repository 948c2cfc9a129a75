// The capacity m of A u = lambda m u. See "With a capacity" in docs/eigenvalue-bounds.md.
#include <algorithm>
#include <cmath>
#include <set>

#include "core/fail.hpp"
#include "function/sum_arithmetic.hpp"
#include "function/sum_range.hpp"
#include "operator/form.hpp"
#include "operator/leaves.hpp"
#include "parallel/decisions.hpp"

namespace htwave {
namespace {

constexpr std::string_view capacity_option = option_of(Origin::capacity);
constexpr double capacity_rounding = 1e-14;  // of the largest value, by which the enclosure of a zero may be negative
constexpr double norm_accuracy = 1e-6;       // of a fit, at least, since the eigenfunctions are normalised with it
constexpr double vanishing_layer = 0x1p-10;  // of a side; only this near to a Neumann face may m be zero
/// The same for the fit of a term that does not separate, which cannot tell values below its error from zero.
constexpr double fitted_vanishing_layer = 0x1p-3;
constexpr double vanishing_capacity = 1e-3;  // of its largest value
/// Of a side. Where m is small near the faces, the reference gets its least value between such margins.
constexpr std::array capacity_margins{0x1p-6, 0x1p-4, 0x1p-2};
/// For a product, it gets each factor up to such a share of its largest value.
constexpr std::array factor_caps{1.0, 0x1p-3, 0x1p-9};
constexpr double shift_growth = 4;
constexpr int most_shift_trials = 32;
constexpr double good_definiteness = 0.25;  // a larger shift would gain little in c, and cost digits
constexpr double good_floor_share = 0.1;    // of the least stiffness; a reference with a lower floor is nearly singular

std::vector<Span> without_margins(const Form& form, double margin, bool only_neumann) {
  std::vector<Span> spans = spans_of(form);
  for (std::size_t i = 0; i < spans.size(); ++i) {
    const Ends& ends = form.axes[i].ends;
    const auto cut = [&](int end) {
      const bool is_neumann = !ends.fixed.at(end) && !ends.is_periodic && ends.springs.at(end) == 0;
      return is_neumann || !only_neumann ? margin * spans[i].length() : 0;
    };
    spans[i] = {spans[i].lower + cut(0), spans[i].upper - cut(1)};
  }
  return spans;
}

bool is_hardly_negative(const Range& range) { return range.lower() >= -capacity_rounding * range.upper(); }

/// Whether the coefficient and each factor are bounded and positive, but perhaps at Neumann faces.
bool has_positive_factors(const SparseSum::Product& product, Form& form) {
  const std::vector<Span> inner = without_margins(form, vanishing_layer, true);
  return 0 < product.coefficient && std::ranges::all_of(product.factors, [&](const SparseSum::Factor& factor) {
           const auto [i, function] = factor;
           const Range whole = form.functions.range(function, form.axes[i].span);
           return is_bounded(whole) && is_hardly_negative(whole) &&
                  (whole.lower() > 0 || form.functions.range(function, inner[i]).lower() > 0);
         });
}

/// The conductivity, if the problem separates in the L2 product that has the weight m.
std::optional<SparseSum::Product> matching_conductivity(const Problem& problem, const SparseSum::Product& m,
                                                        double accuracy, Form& form) {
  if (!has_only_derivatives(form) || !problem.coulomb.empty() || std::ssize(problem.diffusion) > form.dim) return {};
  const std::vector<Span> spans = spans_of(form);
  Expander expander(form.functions, spans, form.dim, FitNorm::largest, accuracy, option_of(Origin::conductivity));
  SparseSum sum;
  if (problem.conductivity.empty()) sum.products = {{1, {}}};
  for (const Summand& summand : problem.conductivity) {
    if (std::ranges::any_of(summand.terms, [](const Term& term) { return term.general || term.inverse_power; }))
      return {};
    sum = expander.expand(summand.terms, false, std::move(sum));
  }
  std::optional<SparseSum::Product> k = as_product(sum, form.functions);
  const auto is_same = [](const SparseSum::Factor& a, const SparseSum::Factor& b) {
    return a.coordinate == b.coordinate && a.function == b.function;
  };
  if (!k || (form.dim > 1 && !std::ranges::equal(k->factors, m.factors, is_same))) return {};
  return has_positive_factors(*k, form) ? k : std::nullopt;
}

void weigh_by_capacity(SparseSum::Product k, SparseSum::Product m, Form& form) {
  k = with_unit_means(std::move(k), Origin::conductivity, form);
  m = with_unit_means(std::move(m), Origin::capacity, form);
  for (const auto& [i, function] : k.factors) form.axes[i].conductivity = function;
  for (const auto& [i, function] : m.factors) form.axes[i].mass = function;
  form.diffusion = k.coefficient / m.coefficient;
  form.capacity = {.kind = Capacity::Kind::weight, .unit = m.coefficient};
}

/// The fit of a term that does not separate knows only the whole box, so on a part it is sampled.
Range range_on_part(const SparseSum& given, std::span<const Span> spans, Form& form) {
  SparseSum m = given;
  for (SparseSum::Product& product : m.products) {
    for (SparseSum::Factor& factor : product.factors) {
      const Univariate f = form.functions[factor.function];
      if (f.fitted() != nullptr)
        factor.function = form.functions.number(Univariate([value = f.callable()](double x) { return value(x); }));
    }
  }
  return range_of_sum(m, form.functions, spans, Slivers::skip);
}

/// Refuses a capacity that is not bounded and positive.
Range checked_range(const SparseSum& m, const Range& stated, Form& form) {
  const auto with = [&](Slivers slivers) {
    const Range expanded = range_of_sum(m, form.functions, spans_of(form), slivers);
    return overlap(stated, expanded) ? intersect(stated, expanded) : stated;
  };
  Range range = with(Slivers::count);
  if (!is_hardly_negative(range)) {
    form.rigour = std::max(form.rigour, Rigour::singular);
    range = with(Slivers::skip);
  }
  if (!is_hardly_negative(range) || !(range.upper() > 0))
    refuse("--capacity must be positive, but may fall to {:.6g}", range.lower());
  if (!is_bounded(range)) refuse("--capacity must be bounded, but has no finite bound on the box");
  const double layer = m.error.value() > 0 ? fitted_vanishing_layer : vanishing_layer;
  if (!(range.lower() > 0) && !(range_on_part(m, without_margins(form, layer, true), form).lower() > 0))
    refuse("--capacity must be positive, but may fall to 0; it may vanish only at an N face");
  return range;
}

std::vector<std::pair<int, Form::Factor>> capacity_factors(const SparseSum::Product& product) {
  std::vector<std::pair<int, Form::Factor>> factors;
  factors.reserve(product.factors.size());
  for (const auto& [i, function] : product.factors)
    factors.push_back({i, {.function = function, .origin = Origin::capacity}});
  return factors;
}

/// A root that is a leaf needs the whole capacity as one function.
SparseSum::Product as_one_function(const SparseSum& m, FunctionTable& table) {
  Univariate sum(Expression(0.0));
  for (const auto& [coefficient, factors] : m.products)
    sum = sum + Univariate(Expression(coefficient.value())) *
                    table[factors.empty() ? FunctionTable::one : factors[0].function];
  return {1, {{0, table.number(sum)}}};
}

/// Divides m by a power of two near its typical value, and makes it the mass of the products.
void add_as_mass(SparseSum& m, const Range& stated, bool is_product, Form& form) {
  Capacity& capacity = form.capacity = {.kind = is_product ? Capacity::Kind::product : Capacity::Kind::sum};
  const Range given = is_product ? Range::whole() : checked_range(m, stated, form);
  capacity.unit = Scaled(1, (is_product ? m.products[0].coefficient : Scaled(given.upper())).exponent() - 1);
  for (SparseSum::Product& product : m.products) product.coefficient = product.coefficient / capacity.unit;
  m.error = m.error / capacity.unit;
  capacity.error = m.error.value();
  const Range range = is_product ? range_of_sum(m, form.functions, spans_of(form)) : given / capacity.unit.value();
  if (!is_bounded(range)) refuse("--capacity: its values are further apart than doubles reach");
  capacity.range = {range.lower(), range.upper()};

  if (form.dim == 1) m.products = {as_one_function(m, form.functions)};
  for (const SparseSum::Product& product : m.products) {
    std::vector<ProductSum::Factor> numbered;
    for (const auto& [i, factor] : capacity_factors(product)) numbered.push_back({i, form.number(i, factor)});
    form.products.add_to_mass(product.coefficient.value(), numbered);
  }
}

/// A constant plus functions of single coordinates that lies below the capacity, and by how much at most.
struct CapacityFloor {
  double constant = 0;
  std::vector<std::pair<double, SparseSum::Factor>> functions{};
  double shortfall = 0;
  Origin origin = Origin::interaction;  ///< of the functions as terms; only the capacity's own factors are positive
};

// A product of numbers t between 0 and 1 is at least 1 less the sum of the 1 - t. These are the capped factors.
CapacityFloor product_floor(const SparseSum::Product& m, double cap_share, Form& form) {
  Scaled level = m.coefficient;
  std::vector<SparseSum::Factor> deficits;
  for (const auto& [i, function] : m.factors) {
    const Range range = form.functions.range(function, form.axes[i].span);
    const double cap = std::max(cap_share * range.upper(), range.lower());
    level = level * cap;
    const Expression deficit = 1 - Expression::variable(0) / cap;
    if (cap > range.lower()) {
      deficits.push_back({i, form.functions.number(form.functions[function].composed(
                                 cap_share < 1 ? Expression::of(Operation::max, {deficit, 0}) : deficit))});
    }
  }
  CapacityFloor floor{
      level.value(), {}, form.capacity.range.upper + level.value() * static_cast<double>(deficits.size())};
  for (const SparseSum::Factor& deficit : deficits) floor.functions.emplace_back(-level.value(), deficit);
  return floor;
}

// With its least value l between the margins, m >= l (1 - the number of coordinates that lie in a margin).
std::vector<CapacityFloor> capacity_floors(const SparseSum& m, Form& form) {
  const Capacity& capacity = form.capacity;
  if (std::ranges::all_of(m.products, [](const SparseSum::Product& product) { return product.factors.size() < 2; })) {
    CapacityFloor itself{.constant = -capacity.error, .shortfall = 2 * capacity.error, .origin = Origin::capacity};
    for (const auto& [coefficient, factors] : m.products) {
      if (factors.empty()) itself.constant += coefficient.value();
      if (!factors.empty()) itself.functions.emplace_back(coefficient.value(), factors[0]);
    }
    return {itself};
  }
  const auto [least, most] = capacity.range;
  std::vector<CapacityFloor> floors{{least, {}, most - least}};
  if (capacity.kind == Capacity::Kind::product) {
    for (const double share : factor_caps) floors.push_back(product_floor(m.products[0], share, form));
    return floors;
  }
  std::set<int> coordinates;
  for (const SparseSum::Product& product : m.products) {
    for (const auto& [i, function] : product.factors) {
      if (form.functions[function].fitted() != nullptr) return floors;
      coordinates.insert(i);
    }
  }
  for (const double margin : capacity_margins) {
    const std::vector<Span> inner = without_margins(form, margin, false);
    const double rise = range_of_sum(m, form.functions, inner).lower() - least;
    if (!(rise > least)) continue;
    CapacityFloor& floor = floors.emplace_back(
        CapacityFloor{least + rise, {}, most - least + rise * static_cast<double>(coordinates.size())});
    for (const int i : coordinates) {
      const Expression x = Expression::variable(0);
      const Expression in_margin =
          Expression::of(Operation::less, {x, inner[i].lower}) + Expression::of(Operation::less, {inner[i].upper, x});
      floor.functions.push_back({-rise, {i, form.functions.number(in_margin)}});
    }
  }
  return floors;
}

/// The reference takes nothing of a product that vanishes somewhere. So each keeps only the factor that falls furthest,
/// and the others give way to their least values. A sum that is fitted or has a negative part stays as it is.
SparseSum below_in_single_coordinates(const SparseSum& m, Form& form) {
  if (m.error.mantissa() != 0) return m;
  const auto range = [&](const SparseSum::Factor& f) {
    return form.functions.range(f.function, form.axes[f.coordinate].span);
  };
  const auto is_positive = [&](const SparseSum::Factor& f) {
    return is_bounded(range(f)) && range(f).upper() > 0 && is_hardly_negative(range(f));
  };
  SparseSum below{.rigour = m.rigour};
  for (const auto& [coefficient, factors] : m.products) {
    if (!(0 < coefficient) || !std::ranges::all_of(factors, is_positive)) return m;
    const auto kept = std::ranges::min_element(
        factors, {}, [&](const SparseSum::Factor& f) { return range(f).lower() / range(f).upper(); });
    SparseSum::Product& own = below.products.emplace_back(SparseSum::Product{coefficient, {}});
    for (auto f = factors.begin(); f != factors.end(); ++f) {
      if (f == kept) own.factors.push_back(*f);
      if (f != kept) own.coefficient = own.coefficient * std::max(range(*f).lower(), 0.0);
    }
    if (own.coefficient.mantissa() == 0) below.products.pop_back();
  }
  return below;
}

/// The reference takes `shift` times the floor, and the other terms give it up.
void raise_reference(const CapacityFloor& floor, double shift, Form& form) {
  form.reaction += shift * floor.constant;
  form.constant -= shift * floor.constant;
  form.excess += shift * floor.shortfall;
  for (const auto& [coefficient, factor] : floor.functions) {
    Form::Axis& axis = form.axes[factor.coordinate];
    axis.potential = form.functions.number(
        form.functions[axis.potential] + Univariate(Expression(shift * coefficient)) * form.functions[factor.function]);
    axis.terms[{.function = factor.function, .origin = floor.origin}] -= shift * coefficient;
  }
}

/// About the share of the diffusion's c that the negative terms leave, and less if the reference is nearly singular.
double definiteness(const LineFloors& lines, const Form& form) {
  const double floor = lines.floor + std::max(lines.constant, 0.0);
  if (!(floor > 0)) return 0;
  const double share = 1 + std::min(lines.constant, 0.0) / floor / std::min(form.equivalence.lower, 1.0);
  return share * std::min(floor / (good_floor_share * lines.stiffness), 1.0);
}

/// The least shift that makes the form about as definite as any does, and the number of its floor. It is a choice
/// from coarse fits; the operator proves that it is enough.
Vector chosen_shift(const std::vector<CapacityFloor>& floors, const Form& form) {
  Form reference = form;
  reference.products = {};
  const LineFloors own = estimated_floors(reference);
  struct Trial {
    double shift, floor, definiteness;
  };
  std::vector<Trial> trials{{0, 0, definiteness(own, form)}};
  double best = trials[0].definiteness;
  double shift = std::max(good_floor_share * own.stiffness, -own.constant - own.floor) / form.capacity.range.upper;
  for (int k = 0; k < most_shift_trials && best < good_definiteness && std::isnormal(shift);
       ++k, shift *= shift_growth) {
    for (std::size_t number = 0; number < floors.size() && best < good_definiteness; ++number) {
      Form raised = reference;
      raise_reference(floors[number], shift, raised);
      trials.push_back({shift, static_cast<double>(number), definiteness(estimated_floors(std::move(raised)), form)});
      best = std::max(best, trials.back().definiteness);
    }
  }
  if (!(best > 0)) {
    refuse(
        "--capacity: no multiple of it was found that makes the operator positive definite, so the eigenvalues may "
        "have no lower bound; see --reaction, --potential and --interaction where it is small");
  }
  const Trial& first = *std::ranges::find_if(trials, [&](const Trial& trial) { return trial.definiteness > best / 2; });
  return {first.shift, first.floor};
}

}  // namespace

SparseSum add_capacity(const Problem& problem, double accuracy, Form& form) {
  if (problem.capacity.empty()) return {};
  const std::vector<Span> spans = spans_of(form);
  Expander expander(form.functions, spans, form.dim, FitNorm::largest, std::min(accuracy, norm_accuracy),
                    capacity_option);
  SparseSum m;
  Range stated = 0.0;
  for (const Summand& summand : problem.capacity) {
    m = expander.expand(summand.terms, false, std::move(m));
    stated += expander.range_of(summand);
  }
  form.rigour = std::max(form.rigour, m.rigour);
  std::optional<SparseSum::Product> product = as_product(m, form.functions);
  if (product && !has_positive_factors(*product, form)) product.reset();
  if (product) {
    if (const auto k = matching_conductivity(problem, *product, accuracy, form)) {
      weigh_by_capacity(*k, *product, form);
      return {};
    }
    m.products = {with_unit_means(*product, Origin::capacity, form)};
  }
  add_as_mass(m, stated, product.has_value(), form);
  return m;
}

// No constant lies below a capacity that vanishes, so the reference gets a multiple of the capacity itself.
void add_time_derivative(const Problem& problem, double accuracy, double capacity_shift, Form& form) {
  const std::vector<Span> spans = spans_of(form);
  Expander expander(form.functions, spans, form.dim, FitNorm::largest, accuracy, capacity_option);
  SparseSum m = problem.capacity.empty() ? SparseSum{{{1, {}}}} : SparseSum{};
  Range stated = problem.capacity.empty() ? 1.0 : 0.0;
  for (const Summand& summand : problem.capacity) {
    m = expander.expand(summand.terms, false, std::move(m));
    stated += expander.range_of(summand);
  }
  const Range range = checked_range(m, stated, form);
  form.rigour = std::max(form.rigour, m.rigour);
  form.capacity.range = {range.lower() > 0 ? range.lower() : 0, range.upper()};
  form.capacity.error = m.error.value();
  const int time = static_cast<int>(spans.size()) - 1;
  for (const SparseSum::Product& product : m.products) {
    if (!product.coefficient.fits_double()) refuse("--capacity: its values are further apart than doubles reach");
    std::vector<std::pair<int, Form::Factor>> factors = capacity_factors(product);
    factors.push_back({time, {.origin = Origin::capacity, .is_rate = true}});
    form.add(product.coefficient.value(), factors);
  }
  if (range.lower() > vanishing_capacity * range.upper()) return;
  form.symmetric.capacity = capacity_shift / spans[time].length();
  SumArithmetic::add(form.symmetric.capacity, below_in_single_coordinates(m, form), form.symmetric.potential);
}

void shift_by_capacity(const SparseSum& m, Form& form) {
  const std::vector<CapacityFloor> floors = capacity_floors(m, form);
  const Vector choice = decided([&] { return chosen_shift(floors, form); });
  const double shift = form.capacity.shift = choice[0];
  if (shift == 0) return;
  for (const SparseSum::Product& product : m.products)
    form.add(shift * product.coefficient.value(), capacity_factors(product));
  const CapacityFloor& floor = floors.at(static_cast<std::size_t>(choice[1]));
  raise_reference(floor, shift, form);
  for (Form::Axis& axis : form.axes) std::erase_if(axis.terms, [](const auto& term) { return term.second == 0; });
  form.fit_errors.potential += shift * form.capacity.error;
  form.has_interaction = form.has_interaction || floor.shortfall > 0;
}

}  // namespace htwave
