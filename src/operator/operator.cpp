#include "operator/operator.hpp"

#include <algorithm>
#include <map>
#include <tuple>

#include "core/counters.hpp"
#include "core/fail.hpp"

namespace htwave {
namespace {

constexpr int fewest_levels = 16;  // that doubles must resolve in a side of the box

bool is_skew(const Problem& problem) {
  const auto closed = [&](const MatrixEntry& entry) {
    return entry.row == entry.column || problem.sides[entry.row].boundary == Side{}.boundary;
  };
  return !problem.weight && std::ranges::all_of(problem.diffusion, closed);
}

/// The coefficients of one coordinate as the user gave them.
struct Sampled {
  Resolved weight;
  Resolved squared_weight;
  Resolved potential{Piecewise::linear(0), 0, 0, 0, 0};
};

Sampled sample(const Problem& problem, int i, double accuracy) {
  const Span span{problem.sides[i].lower, problem.sides[i].upper};
  Sampled result;
  if (problem.weight) {
    const Resolution how{accuracy, scan_level(distinct_functions(problem.weight, problem.sides)), true,
                         fmt::format("--weight in coordinate {}", i + 1)};
    result.weight = resolve([&](double x) { return problem.weight(x, i); }, span, how);
    if (!(result.weight.smallest > 1e-6 * result.weight.largest))
      refuse("{} must be positive, with a ratio of at most 1e6 between its values", how.name);
    result.squared_weight =
        resolve([&](double x) { return square(std::ldexp(problem.weight(x, i), -result.weight.exponent)); }, span, how);
  }
  if (problem.potential) {
    const Resolution how{accuracy, scan_level(distinct_functions(problem.potential, problem.sides)), false,
                         fmt::format("--potential in coordinate {}", i + 1)};
    result.potential = resolve([&](double x) { return problem.potential(x, i); }, span, how);
    if (result.potential.smallest < 0) refuse("{} must not be negative", how.name);
  }
  return result;
}

/// factor * f + offset
Coefficient coefficient(const Resolved& f, Scaled factor, double offset = 0) {
  const double multiple = f.largest == 0 ? 0 : (factor * Scaled(1, f.exponent)).value();
  Coefficient result{f.function, multiple * f.error, multiple * f.smallest + offset, multiple * f.largest + offset};
  scale(result.function.coefficients.view(), multiple);
  for (Size i = 0; i < std::ssize(f.function.mesh); ++i)
    result.function.on(i)(0, 0) += offset * std::sqrt(f.function.mesh[i].width());
  return result;
}

}  // namespace

int scan_level(double count) {
  return std::clamp(15 - static_cast<int>(std::ceil(std::log2(std::max(count, 1.0)))), 6, 12);
}

int distinct_functions(const Field& field, const std::vector<Side>& sides) {
  const auto differs = [&](const Side& side) { return side.lower != sides[0].lower || side.upper != sides[0].upper; };
  return field.uniform() && std::ranges::none_of(sides, differs) ? 1 : static_cast<int>(sides.size());
}

Operator::Operator(const Tree& tree, const ValidProblem& valid, double accuracy, std::optional<std::int64_t> exponent)
    : tree_(&tree),
      sides_(valid.problem.sides),
      coupling_(tree, valid.problem.diffusion, is_skew(valid.problem)),
      coordinates_(tree.size()) {
  const PhaseTimer timer(Phase::setup);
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
  if (!(spectrum_.lower > 0))
    refuse("--potential is too small against the diffusion to be told from a singular problem");
  derivative_norm_ = tree.max(over_leaves([](const Coordinate& c) { return c.derivative_norm(); }));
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
  std::map<decltype(data_key(0)), Sampled> samples;
  const double largest = tree.max([&](int node) {
    if (!tree[node].is_leaf()) return -1e9;
    const int i = tree[node].begin;
    if (span(i).finest_level() < fewest_levels) refuse("--box: side {} is too short for its distance from 0", i + 1);
    if (!samples.contains(data_key(i))) samples[data_key(i)] = sample(problem, i, accuracy);
    const Sampled& data = samples[data_key(i)];
    const Scaled root = root_factor(i) * Scaled(1, data.weight.exponent);
    return static_cast<double>(
        (root * root + reaction + Scaled(data.potential.largest, data.potential.exponent)).exponent());
  });
  exponent_ = exponent.value_or(2 * static_cast<std::int64_t>(std::floor(largest / 2)));

  std::map<std::tuple<decltype(data_key(0)), double, const Basis*>, std::shared_ptr<const Coordinate>> known;
  tree.each_leaf([&](int node, int i) {
    const Basis& basis =
        Basis::with_ends(sides_[i].boundary[0] == Boundary::neumann, sides_[i].boundary[1] == Boundary::neumann);
    auto& shared = known[{data_key(i), diagonal[i], &basis}];
    if (!shared) {
      const Sampled& data = samples[data_key(i)];
      const Scaled root = root_factor(i) * Scaled(1, -exponent_ / 2);
      const Scaled whole_root = root * Scaled(1, data.weight.exponent);
      if (whole_root < 1e-100)
        refuse(
            "the diffusion in coordinate {} is below 1e-200 of the largest coefficient; see --diffusion, --weight and "
            "--box",
            i + 1);
      const Scaled unit(1, -exponent_);
      shared = std::make_shared<const Coordinate>(basis, coefficient(data.weight, root),
                                                  coefficient(data.squared_weight, whole_root * whole_root),
                                                  coefficient(data.potential, unit, (reaction * unit).value()));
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
