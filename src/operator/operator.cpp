#include "operator/operator.hpp"

#include <algorithm>
#include <bit>
#include <map>
#include <numbers>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "space/eigenvalue_floors.hpp"

namespace htwave {
namespace {

/// Of the reference's energy; a smaller share is lost in the accuracy of its lowest eigenvalue.
constexpr double least_definiteness = 1e-6;
constexpr double gaussian_share = 1e-3;  // of the accuracy; the narrow Gaussians of a Coulomb term have large weights
constexpr double second_floor_accuracy = 1e-3;

/// The reference's terms have the size 1 in its own energy.
SizeByDerivatives size_of(const LeafOperator& state, const Line& line) {
  SizeByDerivatives size{};
  for (const LeafTerm& term : state) {
    if (term.in_reference) {
      size[trial_derivative | test_derivative] = 1;
      continue;
    }
    const Coefficient& coefficient = *term.coefficient;
    const Grid grid =
        with_breaks(with_breaks(coefficient.grid(), line.stiffness().grid().breaks), line.mass().grid().breaks);
    // Where the stiffness tapers, a term with derivatives is a multiple of it.
    Vector least = line.stiffness().smallest;
    std::ranges::transform(least, line.stiffness().largest, least.begin(),
                           [](double own, double most) { return own > 0 ? own : most; });
    const Vector stiffness = cell_minima(line.stiffness().grid(), least, grid);
    const Vector mass = cell_minima(line.mass().grid(), line.mass().smallest, grid);
    const Vector values = cell_maxima(coefficient.grid(), coefficient.magnitudes(), grid);
    const double power = std::popcount(static_cast<unsigned>(term.derivatives)) / 2.0;
    double largest = 0;
    for (Size cell = 0; cell < grid.cells(); ++cell)
      largest = std::max(largest, values[cell] / std::pow(stiffness[cell], power) / std::pow(mass[cell], 1 - power));
    size[term.is_skew ? test_derivative : term.derivatives] += largest;
  }
  return size;
}

/// For a line with free ends and no potential.
double second_floor(const Line& line) {
  const double least = line.stiffness().minimum();
  return least > 0 || line.is_parameter() ? square(std::numbers::pi) * least
                                          : eigenvalue_floors(line, 2, second_floor_accuracy)[1];
}

/// For the lower and the upper half of the side.
Vector half_minima(const Coefficient& f) { return cell_minima(f.grid(), f.smallest, halved(f.grid().whole())); }

}  // namespace

Operator::Operator(const Tree& tree, Form form, double accuracy, std::optional<std::int64_t> exponent)
    : data_space_{&tree, spans_of(form)}, dim_(form.dim) {
  const PhaseTimer timer(Phase::setup);
  OperatorLeaves resolved = resolve_leaves(tree, form, (form.cores.empty() ? 1 : gaussian_share) * accuracy, exponent);
  leaves_ = std::move(resolved.leaves);
  exponent_ = resolved.exponent;
  rigour_ = resolved.rigour;
  const auto in_units = [&](double value) { return Scaled(value, -exponent_).value(); };
  coulomb_cores_ = std::move(form.cores);
  for (CoulombCore& core : coulomb_cores_) {
    core.strength = Scaled(core.strength, -exponent_ / 2).value();
    for (const int i : core.coordinates) core.strength /= std::sqrt(span(i).length());
  }
  shift_ = in_units(resolved.shift);
  fit_errors_ = form.fit_errors;
  fit_errors_.potential = in_units(fit_errors_.potential);
  const std::vector<std::vector<SizeByDerivatives>> sizes = state_sizes();
  std::vector<std::vector<TreeOperator::Kind>> kinds(tree.dim());
  ProductSum& products = form.products;
  tree.comm().together([&] {
    for (int node = 0; node < tree.size(); ++node) {
      const int i = tree[node].begin;
      for (std::size_t state = TreeOperator::first_open_state; state < sizes[node].size(); ++state) {
        kinds[i].push_back({form.axes[i].factors[state - TreeOperator::first_open_state].derivatives,
                            std::ranges::max(sizes[node][state])});
      }
    }
    const auto has_derivative = [&](const ProductSum::Factor& factor) {
      return kinds[factor.coordinate][factor.number].derivatives != 0;
    };
    for (Size p = 0; p < products.size(); ++p) {
      if (std::none_of(products.factors.begin() + products.starts[p], products.factors.begin() + products.starts[p + 1],
                       has_derivative))
        products.coefficients[p] = in_units(products.coefficients[p]);
    }
    for (ProductSum::Pairs& pairs : products.pairs) pairs.coefficient = in_units(pairs.coefficient);
  });
  cores_.emplace(tree, std::move(products), kinds);
  if (cores_->is_kronecker_sum() &&
      std::ranges::all_of(form.axes, [](const Form::Axis& axis) { return axis.terms.empty(); }))
    offset_ = in_units(form.constant - resolved.deficit);
  is_weighted_ = std::ranges::any_of(form.axes, [](const Form::Axis& axis) { return axis.mass != FunctionTable::one; });
  tree.comm().together([&] { partners_ = cores_->partners(sizes); });
  bound_reference(form, resolved.deficit);
  deficit_ = in_units(resolved.deficit + resolved.undershoot);
  has_other_potentials_ = form.has_interaction || deficit_ > 0;
  bound_equivalence(form, in_units(resolved.deficit));
}

// On the functions with the mean zero, a singular reference is at least the least second eigenvalue of a line.
void Operator::bound_reference(const Form& form, double deficit) {
  const auto facts = [&](int node) {
    if (!tree()[node].is_leaf()) return Vector{};
    const Line& own = line(node);
    const bool is_free =
        own.potential().maximum() == 0 && own.fixed() == std::array{false, false} && !own.has_springs();
    const Vector halves = half_minima(own.stiffness());
    return Vector{own.floor(), halves[0], halves[1], own.mass().minimum(), is_free ? 0.0 : 1.0};
  };
  Vector slopes;
  Vector masses;
  std::vector<std::array<double, 2>> half_slopes;
  is_singular_ = true;
  for (const Vector& leaf : tree().gather(facts)) {
    if (leaf.empty()) continue;
    floor_ += leaf[0];
    half_slopes.push_back({1 / std::sqrt(leaf[1]), 1 / std::sqrt(leaf[2])});
    slopes.push_back(std::ranges::max(half_slopes.back()));
    masses.push_back(leaf[3]);
    is_singular_ = is_singular_ && leaf[4] == 0;
  }
  if (is_singular_ && (deficit > 0 || form.has_interaction)) {
    refuse(
        "the operator cannot be proven positive definite: no face is D or R, and the least value found for --reaction, "
        "--potential and --interaction together is {:.6g}",
        0.0 - deficit);
  }
  if (is_singular_) {
    floor_ = -tree().max([&](int node) { return tree()[node].is_leaf() ? -second_floor(line(node)) : -HUGE_VAL; });
  }
  if (!(floor_ > 0)) {
    refuse("--boundary: the problem is singular: no face is D or R, and {}",
           is_singular_ ? "u is fixed by its mean only without --parameters; add a D or R face, or a --reaction"
                        : "--reaction, --potential and --interaction are too small against the diffusion");
  }
  std::vector<int> fixed_ends;
  fixed_ends.reserve(form.axes.size());
  for (const Form::Axis& axis : form.axes)
    fixed_ends.push_back(static_cast<int>(std::ranges::count(axis.ends.fixed, true)));
  TestNorms& norms = data_space_.norms = test_norms(1 / std::sqrt(floor_), std::move(slopes), fixed_ends);
  // On an interval of length w, phi^2 is at most its integral over w, plus twice that of |phi phi'|.
  for (std::size_t i = 0; i < masses.size(); ++i) {
    const double value = is_weighted_ ? norms.value / std::sqrt(masses[i]) : norms.value;
    norms.traces[i] = std::sqrt(value * (value + 2 * norms.slopes[i]));
    for (int end = 0; end < 2; ++end)
      norms.faces[i].at(end) = std::min(norms.traces[i], std::sqrt(2 * value * (value + half_slopes[i].at(end))));
  }
}

// A constant is at most itself over the floor, times B.
void Operator::bound_equivalence(const Form& form, double deficit) {
  const double diffusion = std::min(form.equivalence.lower, 1.0);
  equivalence_.lower = diffusion - deficit_ / floor_;
  if (deficit_ > 0 && !(equivalence_.lower > least_definiteness)) {
    refuse(
        "the operator cannot be proven positive definite: the lower bound found for its lowest eigenvalue is {:.6g}; "
        "see --reaction, --potential and --interaction",
        Scaled(diffusion * floor_ - deficit_, exponent_).value());
  }
  Vector excess(excess_ratios.size(), Scaled(form.excess, -exponent_).value() - deficit);
  for (const Vector& leaf :
       tree().gather([&](int node) { return tree()[node].is_leaf() ? leaves_[node]->excess : Vector{}; }))
    std::ranges::transform(leaf, excess, excess.begin(), std::plus());
  equivalence_.upper = HUGE_VAL;
  for (std::size_t k = 0; k < excess.size(); ++k) {
    equivalence_.upper = std::min(equivalence_.upper, std::max(form.equivalence.upper, 1 + excess_ratios.at(k)) +
                                                          std::max(excess[k], 0.0) / floor_);
  }
}

// Without its Dirichlet faces, the reference is still at least the sum of its lines' lowest eigenvalues.
double Operator::norm_shift() const {
  if (deficit_ == 0) return 0;
  std::map<const Line*, double> known;
  const double free_floor = tree().sum([&](int node) {
    if (!tree()[node].is_leaf()) return 0.0;
    const Line& own = line(node);
    Ends ends = own.ends();
    ends.fixed = {false, false};
    if (!known.contains(&own)) known[&own] = Line(own.stiffness(), own.potential(), ends).floor();
    return known[&own];
  });
  return (equivalence_.lower + deficit_ / floor_) * free_floor > 2 * deficit_ ? 0 : 2 * deficit_;
}

std::vector<std::vector<SizeByDerivatives>> Operator::state_sizes() const {
  const std::vector<Vector> gathered = tree().gather([&](int node) {
    Vector numbers;
    if (!tree()[node].is_leaf()) return numbers;
    for (const LeafOperator& state : states(node))
      std::ranges::copy(numbers.empty() ? SizeByDerivatives{1, 0, 0, 0} : size_of(state, line(node)),
                        std::back_inserter(numbers));
    return numbers;
  });
  std::vector<std::vector<SizeByDerivatives>> sizes(tree().size());
  tree().comm().together([&] {
    for (int node = 0; node < tree().size(); ++node) {
      for (auto next = gathered[node].begin(); next != gathered[node].end(); next += 4)
        sizes[node].push_back({next[0], next[1], next[2], next[3]});
    }
  });
  return sizes;
}

Scaled Operator::volume() const {
  Scaled product = 1;
  for (int i = 0; i < dim_; ++i) product = product * span(i).length();
  return product;
}

}  // namespace htwave
