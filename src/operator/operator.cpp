#include "operator/operator.hpp"

#include <algorithm>
#include <bit>
#include <map>
#include <numbers>
#include <numeric>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "space/eigenvalue_floors.hpp"

namespace htwave {
namespace {

/// Of the reference's energy; a smaller share is lost in the accuracy of its lowest eigenvalue.
constexpr double least_definiteness = 1e-6;
constexpr double gaussian_share = 1e-3;  // of the accuracy; the narrow Gaussians of a Coulomb term have large weights
constexpr double second_floor_accuracy = 1e-3;
constexpr double free_lift = 0.3;         // of the least stiffness, for a reference that would be singular
constexpr double most_rough_share = 0.5;  // of the reference, that pays for a rough field

/// Markov's inequality in L2, on the unit interval.
double slope_bound(Size degree) { return 2 * std::sqrt(3.0) * static_cast<double>(degree * degree); }

/// The root of the sum of the squared sizes, each over the root of its line's least stiffness.
double against_slopes(const Vector& sizes, const Vector& slopes) {
  double sum = 0;
  for (std::size_t i = 0; i < sizes.size(); ++i) sum += sizes[i] > 0 ? square(sizes[i] * slopes[i]) : 0;
  return std::sqrt(sum);
}

/// The reference's terms have the size 1 in its own energy.
SizeByDerivatives size_of(const LeafOperator& state, const FittedLeaf& leaf) {
  SizeByDerivatives size{};
  for (const LeafTerm& term : state) {
    if (term.in_reference) {
      size[trial_derivative | test_derivative] = 1;
      continue;
    }
    const Coefficient& coefficient = *term.coefficient;
    const Grid grid =
        with_breaks(with_breaks(coefficient.grid(), leaf.stiffness().grid().breaks), leaf.mass().grid().breaks);
    // Where the stiffness tapers, a term with derivatives is a multiple of it.
    Vector least = leaf.stiffness().smallest;
    std::ranges::transform(least, leaf.stiffness().largest, least.begin(),
                           [](double own, double most) { return own > 0 ? own : most; });
    const Vector stiffness = cell_minima(leaf.stiffness().grid(), least, grid);
    const Vector mass = cell_minima(leaf.mass().grid(), leaf.mass().smallest, grid);
    const Vector values = cell_maxima(coefficient.grid(), coefficient.magnitudes(), grid);
    const double power = std::popcount(static_cast<unsigned>(term.derivatives)) / 2.0;
    double largest = 0;
    for (Size cell = 0; cell < grid.cells(); ++cell)
      largest = std::max(largest, values[cell] / std::pow(stiffness[cell], power) / std::pow(mass[cell], 1 - power));
    size[term.is_skew ? test_derivative : term.derivatives] += term.is_rate ? leaf.slope_bound * largest : largest;
  }
  return size;
}

/// Of the states that `states_of` gives for each leaf. By node, on all processes. Collective.
std::vector<std::vector<SizeByDerivatives>> state_sizes(
    const Tree& tree, const FittedLeaves& leaves,
    const std::function<const std::vector<LeafOperator>&(int node)>& states_of) {
  const std::vector<Vector> gathered = tree.gather([&](int node) {
    Vector numbers;
    if (!tree[node].is_leaf()) return numbers;
    for (const LeafOperator& state : states_of(node))
      std::ranges::copy(numbers.empty() ? SizeByDerivatives{1, 0, 0, 0} : size_of(state, *leaves.by_node[node]),
                        std::back_inserter(numbers));
    return numbers;
  });
  std::vector<std::vector<SizeByDerivatives>> sizes(tree.size());
  tree.comm().together([&] {
    for (int node = 0; node < tree.size(); ++node) {
      for (auto next = gathered[node].begin(); next != gathered[node].end(); next += 4)
        sizes[node].push_back({next[0], next[1], next[2], next[3]});
    }
  });
  return sizes;
}

/// Takes the products out of the form, and compiles them in the units of the leaves. Collective.
TreeOperator compile_products(const Tree& tree, Form& form, const FittedLeaves& leaves) {
  const std::vector<std::vector<SizeByDerivatives>> sizes = state_sizes(
      tree, leaves, [&](int node) -> const auto& { return leaves.by_node[node]->states; });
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
    const auto to_units = [&](double& coefficient, int derivatives) {
      coefficient = (coefficient * coefficient_unit(derivatives, leaves.exponent)).value();
    };
    for (Size p = 0; p < products.size(); ++p) {
      if (products.is_of_mass[p]) continue;
      int derivatives = 0;
      for (std::uint32_t k = products.starts[p]; k < products.starts[p + 1]; ++k) {
        const auto [i, number] = products.factors[k];
        derivatives += std::popcount(static_cast<unsigned>(kinds[i][number].derivatives));
      }
      to_units(products.coefficients[p], derivatives);
    }
    for (ProductSum::Pairs& pairs : products.pairs) to_units(pairs.coefficient, 0);
  });
  return {tree, std::move(products), kinds};
}

/// For a line with free ends and no potential.
double second_floor(const Line& line) {
  const double least = line.stiffness().minimum();
  return least > 0 || line.is_parameter() ? square(std::numbers::pi) * least
                                          : eigenvalue_floors(line, 2, second_floor_accuracy)[1];
}

/// For the lower and the upper half of the side.
Vector half_minima(const Coefficient& f) { return cell_minima(f.grid(), f.smallest, halved(f.grid().whole())); }

std::shared_ptr<const FittedForm> timed_fit(const Tree& tree, Form form, double accuracy,
                                            std::optional<std::int64_t> exponent) {
  const PhaseTimer timer(Phase::setup);
  return std::make_shared<const FittedForm>(tree, std::move(form), accuracy, exponent);
}

}  // namespace

FittedForm::FittedForm(const Tree& tree, Form form, double accuracy, std::optional<std::int64_t> exponent)
    : leaves(fit_leaves(tree, form, (form.cores.empty() ? 1 : gaussian_share) * accuracy, exponent)),
      cores(compile_products(tree, form, leaves)),
      coordinates(form.axes.begin(), form.axes.end()),
      is_separable(cores.is_kronecker_sum() &&
                   std::ranges::all_of(form.axes, [](const Form::Axis& axis) { return axis.terms.empty(); })),
      is_weighted(
          std::ranges::any_of(form.axes, [](const Form::Axis& axis) { return axis.mass != FunctionTable::one; })),
      dim(form.dim),
      constant(form.constant),
      excess(form.excess),
      equivalence(form.equivalence),
      has_interaction(form.has_interaction),
      capacity(form.capacity),
      first_order(form.first_order),
      rough_fields(form.symmetric.rough),
      symmetric_size(form.symmetric.size),
      surplus(form.symmetric.surplus),
      capacity_shift(form.symmetric.capacity),
      may_be_indefinite(form.may_be_indefinite),
      field(form.field),
      fit_errors(form.fit_errors),
      coulomb_cores(std::move(form.cores)) {
  for (const Form::Axis& axis : form.axes)
    fixed_ends.push_back(static_cast<int>(std::ranges::count(axis.ends.fixed, true)));
  fit_errors.potential = in_units(fit_errors.potential);
  for (CoulombCore& core : coulomb_cores) {
    core.strength = Scaled(core.strength, -leaves.exponent / 2).value();
    for (const int i : core.coordinates) core.strength /= std::sqrt(coordinates[i].measure());
  }
}

Operator::Operator(const Tree& tree, Form form, double accuracy, std::optional<std::int64_t> exponent)
    : Operator(timed_fit(tree, std::move(form), accuracy, exponent), std::nullopt, false) {}

// The reference takes a positive reaction. A negative one, the deficit, stays outside it.
Operator::Operator(std::shared_ptr<const FittedForm> fitted, std::optional<double> reaction, bool is_transposed,
                   std::optional<double> lift)
    : fitted_(std::move(fitted)),
      reaction_(reaction.value_or(fitted_->leaves.definite_reaction.value_or(fitted_->leaves.reaction))),
      is_transposed_(is_transposed),
      data_space_{&cores().tree()},
      fit_errors_(fitted_->fit_errors) {
  const PhaseTimer timer(Phase::setup);
  for (const Coordinate& own : fitted_->coordinates) data_space_.spans.push_back(own.span);
  lift_ = lift ? *lift : needed_lift();
  const double deficit = std::max(-reaction_, 0.0) + lift_;
  make_leaves(deficit);
  const std::vector<std::vector<SizeByDerivatives>> sizes = state_sizes(
      tree(), fitted_->leaves, [&](int node) -> const auto& { return states(node); });
  tree().comm().together([&] {
    partners_ = cores().partners(sizes);
    mass_partners_ = cores().partners(sizes, mass_state());
  });
  if (fitted_->is_separable && is_symmetric()) offset_ = fitted_->in_units(fitted_->constant - deficit);
  bound_reference(deficit);
  deficit_ = fitted_->in_units(deficit + fitted_->leaves.undershoot);
  has_other_potentials_ = fitted_->has_interaction || deficit_ > 0 || !is_symmetric();
  bound_equivalence(fitted_->in_units(deficit));
  if (!is_symmetric()) bound_first_order();
}

// Whether such an operator is definite is not for the reference to say, which only must not be singular.
double Operator::needed_lift() const {
  if (!fitted_->may_be_indefinite || reaction_ > 0 || std::ranges::max(fitted_->fixed_ends) > 0) return 0;
  std::map<const FittedLeaf*, bool> has_floor;
  const double negated = tree().max([&](int node) {
    if (!tree()[node].is_leaf() || tree()[node].begin >= dim()) return -HUGE_VAL;
    const FittedLeaf& leaf = *fitted_->leaves.by_node[node];
    const auto [entry, is_new] = has_floor.try_emplace(&leaf, leaf.ends.springs != std::array{0.0, 0.0});
    if (is_new && !entry->second && leaf.potential().maximum() > 0)
      entry->second = Line(leaf.stiffness(), leaf.potential(), leaf.ends).floor() > 0;
    return entry->second ? 0 : -leaf.stiffness().maximum();
  });
  return Scaled(-free_lift * negated, fitted_->leaves.exponent).value();
}

Operator::TransportSize Operator::transport_size() const {
  return {fitted_->in_units(against_slopes(fitted_->first_order.speeds, data_space_.norms.slopes)),
          fitted_->in_units(fitted_->symmetric_size + fitted_->surplus)};
}

Operator Operator::transposed() const {
  Operator result(fitted_, reaction_, !is_transposed_, lift_);
  result.equivalence_ = equivalence_;
  return result;
}

// S = t S + (1 - t) S is at least t (factor B - deficit) + (1 - t) least, and one t leaves no constant.
Operator Operator::with_least_eigenvalue(double least) const {
  Operator result = *this;
  if (least > 0)
    result.equivalence_.lower =
        std::max(equivalence_.lower, coercivity_.factor * least / (least + coercivity_.deficit));
  return result;
}

Operator Operator::on_slab(const Slab& slab) const {
  const std::int64_t unit = fitted_->leaves.exponent;
  auto fitted = std::make_shared<FittedForm>(*fitted_);
  fitted->coordinates.back().span = slab.span;
  fitted->coordinates.back().degree = slab.degree;
  tree().each_leaf([&](int node, int i) {
    if (!coordinate(i).is_time()) return;
    FittedLeaf leaf = restricted(*fitted_->leaves.by_node[node], slab.span, Scaled(slab.decay, unit).value());
    leaf.slope_bound = slope_bound(slab.degree + 1);
    fitted->leaves.by_node[node] = std::make_shared<const FittedLeaf>(std::move(leaf));
  });
  Operator result(std::move(fitted), reaction_, false,
                  slab.lift > 0 ? std::optional(Scaled(slab.lift, unit).value()) : std::nullopt);
  result.rate_size_ = fitted_->in_units(slope_bound(slab.degree + 1) / slab.span.length()) + std::abs(slab.decay);
  result.equivalence_ = {result.coercivity_.factor,
                         result.equivalence_.upper + capacity().range.upper * result.rate_size_ / result.floor_};

  return result;
}

Operator Operator::shifted(double constant) const {
  if (is_weighted()) refuse("--conductivity: an operator whose reference holds it as a weight cannot be shifted");
  if (has_capacity()) refuse("--capacity: an operator that has one cannot be shifted by a constant");
  return {fitted_, reaction_ + constant, is_transposed_};
}

// The coordinates in space share the reference's reaction, and the first has the constant outside the reference.
void Operator::make_leaves(double deficit) {
  const double share =
      (Scaled(std::max(reaction_, 0.0) + lift_) / dim() * Scaled(1, -fitted_->leaves.exponent)).value();
  std::map<std::pair<const FittedLeaf*, double>, std::shared_ptr<const OperatorLeaf>> known;
  leaves_.resize(tree().size());
  tree().each_leaf([&](int node, int i) {
    const FittedLeaf& fitted = *fitted_->leaves.by_node[node];
    const double outside = i == 0 ? fitted_->in_units(fitted_->constant - deficit) : 0;
    auto& shared = known[{&fitted, outside}];
    if (!shared) {
      shared = std::make_shared<const OperatorLeaf>(
          make_leaf(fitted, coordinate(i).is_parameter() ? 0 : share, outside, is_transposed_));
    }
    leaves_[node] = shared;
  });
}

// On the functions with the mean zero, a singular reference is at least the least second eigenvalue of a line.
void Operator::bound_reference(double deficit) {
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
  if (is_singular_ && (deficit > 0 || fitted_->has_interaction)) {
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
  TestNorms& norms = data_space_.norms = test_norms(1 / std::sqrt(floor_), std::move(slopes), fitted_->fixed_ends);
  // On an interval of length w, phi^2 is at most its integral over w, plus twice that of |phi phi'|.
  for (std::size_t i = 0; i < masses.size(); ++i) {
    const double value = is_weighted() ? norms.value / std::sqrt(masses[i]) : norms.value;
    norms.traces[i] = std::sqrt(value * (value + 2 * norms.slopes[i]));
    for (int end = 0; end < 2; ++end)
      norms.faces[i].at(end) = std::min(norms.traces[i], std::sqrt(2 * value * (value + half_slopes[i].at(end))));
  }
}

// A constant is at most itself over the floor, times B.
void Operator::bound_equivalence(double deficit) {
  const double diffusion = std::min(fitted_->equivalence.lower, 1.0);
  equivalence_.lower = diffusion - deficit_ / floor_;
  coercivity_ = {diffusion, deficit_ - (1 - diffusion) * fitted_->in_units(lift_)};
  if (deficit_ > 0 && !(equivalence_.lower > least_definiteness) && !fitted_->may_be_indefinite) {
    refuse(
        "the operator cannot be proven positive definite: the lower bound found for its lowest eigenvalue is {:.6g}; "
        "see --reaction, --potential and --interaction",
        Scaled(diffusion * floor_ - deficit_, fitted_->leaves.exponent).value());
  }
  Vector excess(excess_ratios.size(), fitted_->in_units(fitted_->excess) - deficit);
  for (const Vector& leaf :
       tree().gather([&](int node) { return tree()[node].is_leaf() ? leaves_[node]->excess : Vector{}; }))
    std::ranges::transform(leaf, excess, excess.begin(), std::plus());
  equivalence_.upper = HUGE_VAL;
  for (std::size_t k = 0; k < excess.size(); ++k) {
    equivalence_.upper = std::min(equivalence_.upper, std::max(fitted_->equivalence.upper, 1 + excess_ratios.at(k)) +
                                                          std::max(excess[k], 0.0) / floor_);
  }
  contrast_ =
      fitted_->may_be_indefinite ? fitted_->equivalence.upper / diffusion : equivalence_.upper / equivalence_.lower;
}

// A field q gives at most |q| |u|_B |phi|_L2 in these units. For the rough one that is at most a share of B plus a
// constant. The constant C has room for the fields' terms on the faces too.
void Operator::bound_first_order() {
  const Vector& slopes = data_space_.norms.slopes;
  const FirstOrder& fields = fitted_->first_order;
  const double root = std::sqrt(floor_);
  if (const double rough = fitted_->in_units(against_slopes(fitted_->rough_fields, slopes)); rough > 0) {
    const double share = std::min(rough / (2 * root), most_rough_share * coercivity_.factor);
    coercivity_ = {coercivity_.factor - share, coercivity_.deficit + square(rough) / (4 * share)};
  }
  const double faces = std::accumulate(fields.speeds.begin(), fields.speeds.end(), 0.0);
  equivalence_ = {
      coercivity_.factor - coercivity_.deficit / floor_,
      equivalence_.upper +
          (deficit_ + fitted_->in_units(fitted_->surplus + faces) + capacity_shift() * capacity().range.upper) /
              floor_ +
          transport_size().fields / root};
  fit_errors_.fields = fitted_->in_units(against_slopes(fields.errors, slopes));
}

// Without its Dirichlet faces, the reference is still at least the sum of its lines' lowest eigenvalues.
double Operator::norm_shift() const {
  if (!is_symmetric()) return 2 * coercivity_.deficit;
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

Scaled Operator::volume() const {
  Scaled product = 1;
  for (const Coordinate& own : fitted_->coordinates) product = product * own.measure();
  return product;
}

}  // namespace htwave
