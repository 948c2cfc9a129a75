#include "operator/operator.hpp"

#include <algorithm>
#include <map>
#include <tuple>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "function/resolve.hpp"
#include "function/source_terms.hpp"
#include "operator/axis_coefficients.hpp"

namespace htwave {
namespace {

constexpr int fewest_levels = 16;  // that doubles must resolve in a side of the box

/// The reference's terms have the size 1 in its own energy.
SizeByDerivatives size_of(const LeafOperator& state, const Line& line) {
  SizeByDerivatives size{};
  for (const LeafTerm& term : state) {
    if (term.in_reference) {
      size[trial_derivative | test_derivative] = 1;
      continue;
    }
    const Coefficient& coefficient = *term.coefficient;
    const Grid grid = with_breaks(coefficient.grid(), line.stiffness().grid().breaks);
    const Vector stiffness = cell_minima(line.stiffness().grid(), line.stiffness().smallest, grid);
    const Vector values = cell_maxima(coefficient.grid(), coefficient.magnitudes(), grid);
    const double power = std::popcount(static_cast<unsigned>(term.derivatives)) / 2.0;
    double largest = 0;
    for (Size cell = 0; cell < grid.cells(); ++cell)
      largest = std::max(largest, values[cell] / std::pow(stiffness[cell], power));
    size[term.is_skew ? test_derivative : term.derivatives] += largest;
  }
  return size;
}

}  // namespace

Operator::Operator(const Tree& tree, Form form, double accuracy, std::optional<std::int64_t> exponent)
    : data_space_{&tree}, leaves_(tree.size()), equivalence_(form.equivalence) {
  const PhaseTimer timer(Phase::setup);
  for (const Form::Axis& axis : form.axes) data_space_.spans.push_back(axis.span);
  resolve_leaves(form, accuracy, exponent);
  tree.comm().together([&] {
    std::vector<std::vector<int>> derivatives(tree.dim());
    for (int i = 0; i < tree.dim(); ++i) {
      for (const Form::Factor& factor : form.factors[i]) derivatives[i].push_back(factor.derivatives);
    }
    cores_.emplace(tree, std::move(form.products), derivatives);
  });
  bound_partners();

  Vector slopes;
  const auto facts = [&](int node) {
    return tree[node].is_leaf() ? Vector{line(node).floor(), line(node).stiffness().minimum()} : Vector{};
  };
  for (const Vector& leaf : tree.gather(facts)) {
    if (leaf.empty()) continue;
    floor_ += leaf[0];
    slopes.push_back(1 / std::sqrt(leaf[1]));
  }
  if (!(floor_ > 0)) {
    refuse(
        "the problem is singular: --boundary has Neumann faces only, and there is no --reaction or --potential to fix "
        "the constant");
  }
  std::vector<int> fixed_ends;
  fixed_ends.reserve(form.axes.size());
  for (const Form::Axis& axis : form.axes) fixed_ends.push_back(static_cast<int>(std::ranges::count(axis.fixed, true)));
  data_space_.norms = test_norms(1 / std::sqrt(floor_), std::move(slopes), fixed_ends);
}

void Operator::resolve_leaves(const Form& form, double accuracy, std::optional<std::int64_t> exponent) {
  const bool uniform = form.weight->uniform() && form.potential->uniform();
  const int level = scan_level(std::max(distinct_functions(*form.weight, data_space_.spans),
                                        distinct_functions(*form.potential, data_space_.spans)));
  const auto function_key = [&](int i) {
    const Form::Axis& axis = form.axes[i];
    return std::tuple(uniform ? -1 : i, axis.span.lower, axis.span.upper, axis.fixed, form.factors[i].size());
  };
  std::map<decltype(function_key(0)), int> weakest;  // the coordinate whose diffusion asks the most of the potential
  for (int i = 0; i < tree().dim(); ++i) {
    int& known = weakest.try_emplace(function_key(i), i).first->second;
    if (form.axes[i].diffusion < form.axes[known].diffusion) known = i;
  }
  std::map<decltype(function_key(0)), AxisCoefficients> resolved;
  const double largest = tree().max([&](int node) {
    if (!tree()[node].is_leaf()) return -1e9;
    const int i = tree()[node].begin;
    if (span(i).finest_level() < fewest_levels) refuse("--box: side {} is too short for its distance from 0", i + 1);
    const auto key = function_key(i);
    const AxisCoefficients& own = resolved.try_emplace(key, form, weakest.at(key), accuracy, level).first->second;
    rigour_ = std::max(rigour_, own.rigour());
    return static_cast<double>(own.magnitude(form.axes[i]).exponent());
  });
  rigour_ = static_cast<Rigour>(tree().comm().max(static_cast<double>(rigour_)));
  exponent_ = exponent.value_or(2 * static_cast<std::int64_t>(std::floor(largest / 2)));

  std::map<std::pair<decltype(function_key(0)), double>, std::shared_ptr<const Leaf>> known;
  tree().each_leaf([&](int node, int i) {
    const Form::Axis& axis = form.axes[i];
    auto& shared = known[{function_key(i), axis.diffusion}];
    if (!shared) {
      const AxisCoefficients& own = resolved.at(function_key(i));
      const LeafTerm one{std::make_shared<const Coefficient>(Coefficient::constant(axis.span.grid(), 1))};
      const LeafTerm stiffness = own.stiffness(axis, exponent_);
      const LeafTerm potential = own.potential(axis, exponent_);
      Leaf leaf{{*stiffness.coefficient, *potential.coefficient, axis.fixed}, {{one}, {stiffness, potential}}};
      for (const Form::Factor& factor : form.factors[i]) leaf.states.push_back({own.factor(axis, factor, exponent_)});
      shared = std::make_shared<const Leaf>(std::move(leaf));
    }
    leaves_[node] = shared;
  });
}

void Operator::bound_partners() {
  const std::vector<Vector> gathered = tree().gather([&](int node) {
    Vector numbers;
    if (!tree()[node].is_leaf()) return numbers;
    for (const LeafOperator& state : states(node)) std::ranges::copy(size_of(state, line(node)), std::back_inserter(numbers));
    return numbers;
  });
  tree().comm().together([&] {
    std::vector<std::vector<SizeByDerivatives>> sizes(tree().size());
    for (int node = 0; node < tree().size(); ++node) {
      for (auto next = gathered[node].begin(); next != gathered[node].end(); next += 4)
        sizes[node].push_back({next[0], next[1], next[2], next[3]});
    }
    partners_ = cores_->partners(std::move(sizes));
  });
}

Scaled Operator::volume() const {
  Scaled product = 1;
  for (int i = 0; i < tree().dim(); ++i) product = product * span(i).length();
  return product;
}

}  // namespace htwave
