#include "operator/leaves.hpp"

#include <algorithm>
#include <bit>
#include <tuple>

#include "core/fail.hpp"
#include "function/resolve_coefficient.hpp"
#include "operator/axis_coefficients.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr int fewest_levels = 16;   // that doubles must resolve in a side of the box
constexpr int excess_halvings = 6;  // of the side, for comparing two potentials
/// Of the constant that makes a shifted reference's potentials not negative; this much more keeps it far from singular.
constexpr double shift_margin = 1;
constexpr double estimate_accuracy = 1e-3;  // of fits whose eigenvalues only guide a choice

auto function_key(const Form::Axis& axis) {
  return std::tuple(axis.weight, axis.conductivity, axis.potential, axis.mass, axis.span.lower, axis.span.upper,
                    axis.ends.fixed, axis.kind, axis.has_mixed_derivatives());
}

Vector excess_over(const Coefficient& excess, const Coefficient& potential) {
  Grid grid = excess.grid().whole();
  for (int k = 0; k < excess_halvings && !excess.is_constant(); ++k) grid = halved(grid);
  grid = with_breaks(with_breaks(grid, excess.grid().breaks), potential.grid().breaks);
  const Cellwise above = projected(excess.fit, grid, order);
  const Cellwise own = projected(potential.fit, grid, order);
  const Vector errors = cell_maxima(excess.grid(), excess.errors, grid);
  const Vector own_errors = cell_maxima(potential.grid(), potential.errors, grid);
  Vector bounds;
  for (const double ratio : excess_ratios) {
    Cellwise room = own;
    scale(room.coefficients.view(), ratio);
    add(-1, above.coefficients, room.coefficients.view());
    const Vector least = lower_bounds(room);
    double bound = -HUGE_VAL;
    for (Size cell = 0; cell < grid.cells(); ++cell)
      bound = std::max(bound, errors[cell] + ratio * own_errors[cell] - least[cell]);
    bounds.push_back(bound);
  }
  return bounds;
}

/// On the unit interval, and divided by 2^exponent.
Ends ends_in_units(const Form::Axis& axis, std::int64_t exponent) {
  Ends ends = axis.ends;
  for (double& spring : ends.springs) spring = (Scaled(1, -exponent) * spring / axis.span.length()).value();
  return ends;
}

FittedLeaf fit_leaf(const Form::Axis& axis, AxisCoefficients& own, std::int64_t exponent) {
  LeafOperator complete{own.stiffness(axis, exponent), own.potential(0, exponent)};
  const Ends ends = ends_in_units(axis, exponent);
  for (int end = 0; end < 2; ++end) {
    const double spring = ends.springs.at(end);
    if (spring == 0) continue;
    complete.push_back(
        {.coefficient = std::make_shared<const Coefficient>(Coefficient::constant(axis.span.grid(), spring)),
         .derivatives = test_derivative,
         .in_reference = true,
         .end = end});
  }
  for (const auto& [factor, coefficient] : axis.terms) {
    const Scaled unit = coefficient_unit(std::popcount(static_cast<unsigned>(factor.derivatives)), exponent);
    complete.push_back(own.factor(axis, factor, coefficient * unit, exponent));
  }
  FittedLeaf leaf{{{own.mass()}, complete}, ends, nullptr};
  for (const Form::Factor& factor : axis.factors) leaf.states.push_back({own.factor(axis, factor, 1, exponent)});
  if (axis.excess != FunctionTable::zero)
    leaf.excess = own.factor(axis, {.function = axis.excess}, Scaled(1, -exponent), exponent).coefficient;
  return leaf;
}

/// Exchanges u and phi. A skew factor changes its sign instead, since a product may have two of them and a residual
/// takes only one derivative of phi. A spring is symmetric; its derivative is only how its value is taken.
void transpose_term(LeafTerm& term) {
  if (term.is_skew) {
    term.coefficient = std::make_shared<const Coefficient>(affine(*term.coefficient, -1));
  } else if (!term.end && (term.derivatives == trial_derivative || term.derivatives == test_derivative)) {
    term.derivatives ^= trial_derivative | test_derivative;
  }
}

}  // namespace

OperatorLeaf make_leaf(const FittedLeaf& fitted, double reaction, double constant, bool is_transposed) {
  std::vector<LeafOperator> states = fitted.states;
  LeafOperator& complete = states[TreeOperator::complete_state];
  // A leaf with a weight has no potential of its own.
  const auto potential = std::make_shared<const Coefficient>(fitted.mass().is_constant() || reaction == 0
                                                                 ? affine(*complete[1].coefficient, 1, reaction)
                                                                 : affine(fitted.mass(), reaction));
  complete[1].coefficient = potential;
  if (constant != 0)
    complete.push_back(
        {std::make_shared<const Coefficient>(Coefficient::constant(potential->grid().whole(), constant))});
  if (is_transposed) {
    for (LeafOperator& state : states) std::ranges::for_each(state, transpose_term);
  }
  return {{fitted.stiffness(), *potential, fitted.ends, fitted.mass()},
          std::move(states),
          fitted.excess ? excess_over(*fitted.excess, *potential) : Vector(excess_ratios.size())};
}

FittedLeaf restricted(const FittedLeaf& whole, const Span& part, double decay) {
  FittedLeaf leaf{{}, whole.ends, nullptr};
  const auto constant = [&](double value) {
    return std::make_shared<const Coefficient>(Coefficient::constant(part.grid(), value));
  };
  for (const LeafOperator& state : whole.states) {
    LeafOperator& own = leaf.states.emplace_back();
    for (LeafTerm term : state) {
      const double first = term.coefficient->maximum();
      term.coefficient = term.is_rate ? constant(first / part.length())
                                      : std::make_shared<const Coefficient>(restricted(*term.coefficient, part.grid()));
      own.push_back(term);
      if (term.is_rate && decay != 0) own.push_back({.coefficient = constant(-decay * first), .origin = term.origin});
    }
  }
  return leaf;
}

LineFloors estimated_floors(Form form) {
  using Key = decltype(function_key(form.axes[0]));
  std::map<std::tuple<Key, double, Ends>, LineFloors> known;
  LineFloors sum{.constant = form.reaction};
  for (int i = 0; i < form.dim; ++i) {
    const Form::Axis& axis = form.axes[i];
    const auto [entry, is_new] = known.try_emplace({function_key(axis), axis.diffusion, axis.ends});
    if (is_new) {
      const AxisCoefficients own(form, i, estimate_accuracy, scan_level(form.dim));
      const std::int64_t exponent = own.magnitude(axis).exponent() / 2 * 2;
      const Line line(*own.stiffness(axis, exponent).coefficient, *own.potential(0, exponent).coefficient,
                      ends_in_units(axis, exponent));
      entry->second = {own.potential_shift(), Scaled(line.floor(), exponent).value(), own.stiffness_unit(axis).value()};
    }
    sum.constant += entry->second.constant;
    sum.floor += entry->second.floor;
    sum.stiffness = std::min(sum.stiffness, entry->second.stiffness);
  }
  return sum;
}

FittedLeaves fit_leaves(const Tree& tree, Form& form, double accuracy, std::optional<std::int64_t> exponent) {
  using Key = decltype(function_key(form.axes[0]));
  std::map<Key, int> weakest;  // the coordinate whose diffusion asks the most of the potential
  for (int i = 0; i < tree.dim(); ++i) {
    int& known = weakest.try_emplace(function_key(form.axes[i]), i).first->second;
    if (form.axes[i].diffusion < form.axes[known].diffusion) known = i;
  }
  const int level = scan_level(static_cast<double>(weakest.size()));
  std::map<Key, AxisCoefficients> resolved;
  const auto fit = [&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    const Form::Axis& axis = form.axes[tree[node].begin];
    if (axis.span.finest_level() < fewest_levels)
      refuse("--box: side {} is too short for its distance from 0", tree[node].begin + 1);
    const Key key = function_key(axis);
    const AxisCoefficients& own = resolved.try_emplace(key, form, weakest.at(key), accuracy, level).first->second;
    const Scaled magnitude = own.magnitude(axis) + Scaled(std::abs(form.reaction)) / form.dim;
    return Vector{axis.is_parameter() ? -1e9 : static_cast<double>(magnitude.exponent()), own.potential_shift(),
                  own.stiffness_unit(axis).value(), own.potential_undershoot()};
  };
  FittedLeaves result{.by_node = std::vector<std::shared_ptr<const FittedLeaf>>(tree.size()),
                      .reaction = form.reaction};
  double largest = -1e9;
  double potential_shift = 0;
  double least_stiffness = HUGE_VAL;
  for (const Vector& facts : tree.gather(fit)) {
    if (facts.empty()) continue;
    largest = std::max(largest, facts[0]);
    result.reaction += facts[1];
    potential_shift += facts[1];
    least_stiffness = std::min(least_stiffness, facts[2]);
    result.undershoot += facts[3];
  }
  result.exponent = exponent.value_or(2 * static_cast<std::int64_t>(std::floor(largest / 2)));
  if (form.may_shift && !form.capacity.is_mass()) {
    const double definite = least_stiffness - shift_margin * std::min(potential_shift + form.interaction_floor, 0.0);
    if (!std::isnormal(definite))
      refuse("the eigenvalues are outside the range of a double; see --diffusion and --box");
    result.definite_reaction = definite;
  }

  std::map<std::tuple<Key, double, Ends, int, std::vector<Form::Factor>, std::map<Form::Factor, double>>,
           std::shared_ptr<const FittedLeaf>>
      known;
  tree.each_leaf([&](int node, int i) {
    const Form::Axis& axis = form.axes[i];
    auto& shared = known[{function_key(axis), axis.diffusion, axis.ends, axis.excess, axis.factors, axis.terms}];
    if (!shared)
      shared = std::make_shared<const FittedLeaf>(fit_leaf(axis, resolved.at(function_key(axis)), result.exponent));
    result.by_node[node] = shared;
  });
  result.rigour = form.rigour;
  for (const auto& [key, own] : resolved) result.rigour = std::max(result.rigour, own.rigour());
  result.rigour = static_cast<Rigour>(tree.comm().max(static_cast<double>(result.rigour)));
  return result;
}

}  // namespace htwave
