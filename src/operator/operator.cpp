#include "operator/operator.hpp"

#include <algorithm>
#include <map>
#include <tuple>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "function/resolve.hpp"
#include "function/source_terms.hpp"

namespace htwave {
namespace {

constexpr int fewest_levels = 16;        // that doubles must resolve in a side of the box
constexpr double range_accuracy = 1e-4;  // of the extremes of a coefficient, which only enter the spectrum
constexpr double largest_weight_ratio = 1e6;
/// A potential whose bound is negative by less than this share of its largest value is one that touches zero.
constexpr double negative_by_rounding = 1e-13;

bool is_skew(const Problem& problem) {
  const auto closed = [&](const MatrixEntry& entry) {
    return entry.row == entry.column || problem.sides[entry.row].boundary == Side{}.boundary;
  };
  return !problem.weight && std::ranges::all_of(problem.diffusion, closed);
}

/// The coefficients of one coordinate as the user gave them.
struct Coefficients {
  Resolved weight;
  Resolved squared_weight;
  Resolved potential{Piecewise::linear(0), 0, 0, 0, 0, 0};

  [[nodiscard]] Rigour rigour() const { return std::max({weight.rigour, squared_weight.rigour, potential.rigour}); }
};

Coefficients resolve_coordinate(const Problem& problem, const std::vector<Span>& spans, int i, double accuracy) {
  const auto resolution = [&](const Field& field, const char* option, bool in_l2) {
    return Resolution{accuracy, scan_level(distinct_functions(field, spans)), in_l2,
                      fmt::format("{} in coordinate {}", option, i + 1), range_accuracy};
  };
  Coefficients result;
  if (problem.weight) {
    Resolution how = resolution(problem.weight, "--weight", true);
    const Univariate weight(problem.weight, i);
    result.weight = resolve(weight, spans[i], how);
    if (!(largest_weight_ratio * result.weight.smallest > result.weight.largest))
      refuse("{} must be positive, with a ratio of at most 1e6 between its values", how.name);
    how.range_accuracy = 0;
    const Expression in_units = Expression::variable(0) / std::ldexp(0.5, result.weight.exponent) / 2;
    Resolved& squared = result.squared_weight = resolve(weight.composed(in_units * in_units), spans[i], how);
    squared.smallest = std::ldexp(square(result.weight.smallest), -squared.exponent);
    squared.largest = std::ldexp(square(result.weight.largest), -squared.exponent);
  }
  if (problem.potential) {
    const Resolution how = resolution(problem.potential, "--potential", false);
    Resolved& potential = result.potential = resolve({problem.potential, i}, spans[i], how);
    if (potential.smallest < -negative_by_rounding * potential.largest)
      refuse("{} must not be negative, but may fall to {:.6g}", how.name,
             std::ldexp(potential.smallest, potential.exponent));
    potential.l1_error += std::max(-potential.smallest, 0.0);
    potential.smallest = std::max(potential.smallest, 0.0);
  }
  return result;
}

/// factor * f + offset
Coefficient coefficient(const Resolved& f, double error, Scaled factor, double offset = 0) {
  const double multiple = f.largest == 0 ? 0 : (factor * Scaled(1, f.exponent)).value();
  Coefficient result{f.function, multiple * error, multiple * f.smallest + offset, multiple * f.largest + offset};
  scale(result.function.coefficients.view(), multiple);
  for (Size i = 0; i < std::ssize(f.function.mesh); ++i)
    result.function.on(i)(0, 0) += offset * std::sqrt(f.function.mesh[i].width());
  return result;
}

}  // namespace

Operator::Operator(const Tree& tree, const ValidProblem& valid, double accuracy, std::optional<std::int64_t> exponent)
    : tree_(&tree),
      sides_(valid.problem.sides),
      data_space_{&tree},
      coupling_(tree, valid.problem.diffusion, is_skew(valid.problem)),
      coordinates_(tree.size()) {
  const PhaseTimer timer(Phase::setup);
  for (const Side& side : sides_) data_space_.spans.push_back({side.lower, side.upper});
  resolve_coefficients(valid.problem, accuracy, exponent);
  const auto over_leaves = [&](const auto& value) {
    return [&tree, this, value](int node) { return tree[node].is_leaf() ? value(coordinate(node)) : 0.0; };
  };
  floor_ = tree.sum(over_leaves([](const Coordinate& c) { return c.smallest_scaling(); }));
  if (!(floor_ > 0)) {
    refuse(
        "the problem is singular: --boundary has Neumann faces only, and there is no --reaction or --potential to fix "
        "the constant");
  }
  spectrum_ = {
      valid.correlation.lower / tree.max(over_leaves([](const Coordinate& c) { return 1 / c.equivalence()[0]; })),
      valid.correlation.upper * tree.max(over_leaves([](const Coordinate& c) { return c.equivalence()[1]; }))};
  spectrum_.upper += tree.sum(over_leaves([](const Coordinate& c) { return c.excess(); })) / floor_;
  if (!(spectrum_.lower > 0))
    refuse("--potential is too small against the diffusion to be told from a singular problem");
  derivative_norm_ = tree.max(over_leaves([](const Coordinate& c) { return c.derivative_norm(); }));

  Vector slopes;
  for (const Vector& slope :
       tree.gather([&](int node) { return tree[node].is_leaf() ? Vector{coordinate(node).slope()} : Vector{}; })) {
    if (!slope.empty()) slopes.push_back(std::sqrt(riesz_upper / slope[0]));
  }
  std::vector<int> dirichlet_faces;
  dirichlet_faces.reserve(sides_.size());
  for (const Side& side : sides_)
    dirichlet_faces.push_back(static_cast<int>(std::ranges::count(side.boundary, Boundary::dirichlet)));
  data_space_.norms = test_norms(1 / std::sqrt(floor_), std::move(slopes), dirichlet_faces);
}

void Operator::resolve_coefficients(const Problem& problem, double accuracy, std::optional<std::int64_t> exponent) {
  const Tree& tree = *tree_;
  Vector diagonal(tree.dim());
  for (const MatrixEntry& entry : problem.diffusion) {
    if (entry.row == entry.column) diagonal[entry.row] = entry.value;
  }
  const bool uniform = problem.weight.uniform() && problem.potential.uniform();
  const auto data_key = [&](int i) { return std::tuple(uniform ? -1 : i, sides_[i].lower, sides_[i].upper); };
  const auto root_factor = [&](int i) { return Scaled(std::sqrt(diagonal[i])) / span(i).length(); };
  const Scaled reaction = Scaled(problem.reaction) / tree.dim();
  std::map<decltype(data_key(0)), Coefficients> resolved;
  const double largest = tree.max([&](int node) {
    if (!tree[node].is_leaf()) return -1e9;
    const int i = tree[node].begin;
    if (span(i).finest_level() < fewest_levels) refuse("--box: side {} is too short for its distance from 0", i + 1);
    if (!resolved.contains(data_key(i)))
      resolved[data_key(i)] = resolve_coordinate(problem, data_space_.spans, i, accuracy);
    const Coefficients& data = resolved[data_key(i)];
    const Scaled root = root_factor(i) * Scaled(1, data.weight.exponent);
    return static_cast<double>(
        (root * root + reaction + Scaled(data.potential.largest, data.potential.exponent)).exponent());
  });
  for (const auto& [key, data] : resolved) rigour_ = std::max(rigour_, data.rigour());
  rigour_ = static_cast<Rigour>(tree.comm().max(static_cast<double>(rigour_)));
  exponent_ = exponent.value_or(2 * static_cast<std::int64_t>(std::floor(largest / 2)));

  std::map<std::tuple<decltype(data_key(0)), double, const Basis*>, std::shared_ptr<const Coordinate>> known;
  tree.each_leaf([&](int node, int i) {
    const Basis& basis =
        Basis::with_ends(sides_[i].boundary[0] == Boundary::neumann, sides_[i].boundary[1] == Boundary::neumann);
    auto& shared = known[{data_key(i), diagonal[i], &basis}];
    if (!shared) {
      const Coefficients& data = resolved[data_key(i)];
      const Scaled root = root_factor(i) * Scaled(1, -exponent_ / 2);
      const Scaled whole_root = root * Scaled(1, data.weight.exponent);
      if (whole_root < 1e-100)
        refuse(
            "the diffusion in coordinate {} is below 1e-200 of the largest coefficient; see --diffusion, --weight and "
            "--box",
            i + 1);
      const Scaled unit(1, -exponent_);
      shared = std::make_shared<const Coordinate>(
          basis, coefficient(data.weight, data.weight.l2_error, root),
          coefficient(data.squared_weight, data.squared_weight.l2_error, whole_root * whole_root),
          coefficient(data.potential, data.potential.l1_error, unit, (reaction * unit).value()));
    }
    coordinates_[node] = shared;
  });
}

Scaled Operator::volume() const {
  Scaled product = 1;
  for (int i = 0; i < tree_->dim(); ++i) product = product * span(i).length();
  return product;
}

EnergyWeights Operator::scaling() const {
  return [this](int node, const Support& support) { return coordinate(node).scaling(support); };
}

Spectrum Operator::scaling_range(const BlockTensor& x) const {
  const double largest = tree_->sum([&](int node) {
    const Support& support = x[node].leaf.support;
    return support.empty() ? 0 : std::ranges::max(coordinate(node).scaling(support));
  });
  return {floor_, std::max(largest, floor_)};
}

Damping Operator::damping(int node) const {
  const Coordinate& here = coordinate(node);
  return {here.slope(), std::max(floor_ - here.smallest_scaling(), 0.0) + here.shift()};
}

}  // namespace htwave
