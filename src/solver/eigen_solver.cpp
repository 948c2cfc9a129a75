#include "solver/eigen_solver.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "core/watch.hpp"
#include "engine/assignments.hpp"
#include "engine/coupling_order.hpp"
#include "linalg/products.hpp"
#include "operator/form_order.hpp"
#include "operator/residual.hpp"
#include "parallel/decisions.hpp"
#include "parallel/shared_stop.hpp"
#include "solver/consistency.hpp"
#include "solver/convex_floor.hpp"
#include "solver/element_iterates.hpp"
#include "solver/family_iteration.hpp"
#include "solver/resources.hpp"
#include "solver/separate_iteration.hpp"
#include "solver/solution.hpp"
#include "solver/state_matrix.hpp"
#include "space/eigenfunctions.hpp"

namespace htwave {
namespace {

// Of the tolerance. Errors of the data count in full, and against values that may be far below the coefficients.
constexpr double coefficient_share = 1e-3;
constexpr double fitted_share = 0.03;       // for terms that do not separate, whose ranks grow with their accuracy
constexpr double noise_share = 0.03;        // for what all coefficients add to a width
constexpr double refitted_excess = 8;       // of the noise over its share, from which such terms are fitted again
constexpr double wall_step = 0.01;          // of a side
constexpr std::int64_t largest_unit = 900;  // in powers of two

constexpr int most_shared = 6;  // eigenfunctions that share one tensor, above three dimensions
constexpr int most_shared_in_three = 32;
constexpr double verifying_slack = 0.05;  // of a width

/// By which two allowances for rounding may differ.
double verifying_rounding(const Eigenvalue& stated, int dim) { return 1e-14 * (10 + dim) * std::abs(stated.value); }

bool is_confined(const Problem& problem) {
  return problem.potential || !problem.interaction.empty() || !problem.coulomb.empty();
}

void check_well(const Problem& problem, const Vector& well) {
  if (!well.empty() && std::ssize(well) != problem.dim)
    refuse("--well has {} coordinates, but --dim is {}", well.size(), problem.dim);
  for (std::size_t i = 0; i < well.size(); ++i) {
    const Side side = problem.sides.empty() ? Side{} : problem.sides[std::min(i, problem.sides.size() - 1)];
    if (!(well[i] >= side.lower && well[i] <= side.upper))
      refuse("--well: {} in coordinate {} lies outside the box's side {}:{}", well[i], i + 1, side.lower, side.upper);
  }
}

Problem checked(const Communicator& comm, Problem problem, int count, const Settings& settings) {
  comm.together([&] {
    if (count < 1 || count > max_eigenvalues)
      refuse("--count must be between 1 and {}, but is {}", max_eigenvalues, count);
    if (problem.parameters != 0) refuse("--parameters: an eigenvalue problem can have none");
    const auto has_flux = [](const Side& side) { return side.flux != std::array{0.0, 0.0}; };
    if (!problem.rhs.terms.empty() || problem.rhs.stored || !problem.dirichlet.empty() || !problem.fluxes.empty() ||
        std::ranges::any_of(problem.sides, has_flux))
      refuse("an eigenvalue problem has no right-hand side and no boundary data");
    check_well(problem, settings.well);
    std::vector<int> sorted = settings.order;
    std::ranges::sort(sorted);
    if (!sorted.empty() && (std::ssize(sorted) != problem.dim || sorted.front() != 0 ||
                            sorted.back() != problem.dim - 1 || std::ranges::adjacent_find(sorted) != sorted.end()))
      refuse("--order must name each of the {} coordinates once", problem.dim);
  });
  return problem;
}

/// Dense matrices between all functions, and the leaves of each. Their ranks are not known yet.
void require_room(const Communicator& comm, Size count, int dim, bool is_separate, std::int64_t matrix_bytes) {
  constexpr double dense_matrices = 12;
  constexpr double least_leaf = 4 * (eigen_degree + 1);
  const auto size = static_cast<double>(count);
  const double bytes =
      (is_separate ? search_bytes(count) : 0) +
      sizeof(double) * size * (dense_matrices * size + (is_separate ? 3 : 0.1) * least_leaf * dim / comm.size());
  comm.together([&] {
    if (count > most_joint_functions && bytes > static_cast<double>(matrix_bytes)) {
      refuse("--count {} needs at least {:.0f} MB more than a process has left; lower it, or raise --max-memory", count,
             std::ceil((bytes - static_cast<double>(matrix_bytes)) / (1 << 20)));
    }
  });
}

/// The ends of a stated interval that a recomputed one is compared with.
EigenvalueBounds as_stated(EigenvalueBounds bounds, const Eigenvalue& stated) {
  if (stated.proven) bounds.lower = bounds.proven_lower;
  return bounds;
}

/// By Hadamard's formula, an eigenvalue falls by the flux's square over the diffusion for each unit that a face moves.
double wall_energy(const Operator& op, const CellTensor& family) {
  const EnergyProfile profile = reference_profile(op, family);
  return op.tree().sum([&](int node) {
    if (!op.tree()[node].is_leaf()) return 0.0;
    const Line& line = op.line(node);
    const Cellwise slopes = derivative(mixed(family.leaf(node), square_root_factor(profile.nodes[node].outer)));
    double sum = 0;
    for (int end = 0; end < 2; ++end) {
      const Vector values = end_values(slopes, end == 0 ? 0 : slopes.grid.cells() - 1, end);
      const Vector& stiffness = line.stiffness().largest;
      if (line.fixed().at(end) && !op.coordinate(op.tree()[node].begin).has_pole.at(end))
        sum += wall_step * (end == 0 ? stiffness.front() : stiffness.back()) * dot(values, values);
    }
    return sum;
  });
}

}  // namespace

struct EigenSolver::Parts {
  Parts(const Communicator& comm, Problem problem, int wanted, const Settings& given, Defaults defaults,
        std::optional<double> second_floor)
      : count(wanted),
        second(second_floor ? SecondFloor{*second_floor} : convex_floor(given)),
        settings(given),
        valid(validated(comm, checked(comm, std::move(problem), wanted, given), given)),
        matrix_bytes(matrix_limit(comm, given)),
        form(make_form(comm, defaults)),
        accuracy(coefficient_share * settings.tolerance / valid.problem.dim) {
    const Limits limits(std::max(matrix_bytes, setup_bytes), {});
    make_operator(comm);
    if (!defaults.order || !has_free_order(form)) return;
    settings.order = coupling_order(form, EigenSearch(*op, settings.well, {}).model(), settings.well);
    if (!settings.order.empty()) make_operator(comm);
  }

  void start_iteration(const std::vector<StoredFunction>& guesses) {
    const Communicator& comm = tree->comm();
    const Limits limits(std::max(matrix_bytes, setup_bytes), {});
    require_room(comm, count, tree->dim(), has_separate_states(), matrix_bytes);
    seek(guesses);
    // An eigenvalue far below the coefficients needs more of their digits.
    const EigenCertificate& first = iteration->certificate();
    const double excess =
        first.noise * first.allowances.data() / first.allowances.total() / (noise_share * settings.tolerance);
    const bool has_fits = op->fit_errors().any();
    const bool refits = has_fits && excess > refitted_excess && valid.problem.coulomb.empty();
    if (refits) form = make_form(comm, {}, fitted_share / excess);
    if (refits || (excess > 1 && !has_fits)) {
      accuracy *= noise_share / excess;
      make_operator(comm);
      seek(guesses);
    }
    form = {};
  }

  [[nodiscard]] Operator operator_on(const Tree& own) const {
    return {own, reordered(form, settings.order), std::max(accuracy, finest_accuracy)};
  }

  void make_operator(const Communicator& comm) {
    iteration.reset();
    search.reset();
    floors.reset();
    op.reset();
    tree.emplace(comm, valid.problem.dim, settings.tree, settings.scalapack_min_rank, settings.order);
    op.emplace(operator_on(*tree));
    if (std::abs(op->exponent()) > largest_unit)
      refuse("the eigenvalues are outside the range of a double; see --diffusion and --box");
    if (op->is_weighted() && !settings.well.empty()) refuse("--well: the problem has no potential, and so no well");
    floors.emplace(*op, valid, count, second);
    const double least_unit = Scaled(settings.absolute_tolerance / settings.tolerance, -op->exponent()).value();
    certifier.emplace(*op, *floors, EigenAim{count, least_unit, !settings.well.empty()});
  }

  /// The ranks of one tensor for all states grow with their number, unless there are few coordinates.
  [[nodiscard]] bool has_separate_states() const {
    const int dim = tree->dim();
    return !settings.well.empty() ||
           (!op->is_reference() && dim > 2 && count > (dim == 3 ? most_shared_in_three : most_shared));
  }

  [[nodiscard]] EigenSetting setting() { return {*op, count, settings, *certifier, *search}; }

  void seek(const std::vector<StoredFunction>& guesses) {
    const Activity activity("seeking the first eigenfunctions");
    std::vector<CellTensor> families;
    for (StoredFunction guess : guesses) {
      guess.factor = 1;
      if (guess.children != tree->children()) refuse("--first-guess has another dimension, --tree or --order");
      std::optional<CellTensor> family = cells_of(*op, guess, 0, true);
      if (!family) refuse("--first-guess lives on another box; see --box");
      families.push_back(std::move(*family));
    }
    Vector well;
    for (int i = 0; i < std::ssize(settings.well); ++i) well.push_back(settings.well[tree->number(i)]);
    search.emplace(*op, std::move(well), families, !second.prove);
    if (has_separate_states()) {
      iteration = std::make_unique<SeparateIteration>(setting(), [&](const Tree& own) { return operator_on(own); });
    } else {
      iteration = std::make_unique<FamilyIteration>(setting());
    }
  }

  /// A sweep costs the third power of the ranks on the linear tree, and the fourth on the balanced one.
  Form make_form(const Communicator& comm, Defaults defaults, double share = fitted_share) {
    const Limits limits(std::max(matrix_bytes, setup_bytes), {});
    Form made;
    deciding_once(comm, [&] {
      made = form_of(valid, std::max(share * settings.tolerance, finest_accuracy), FormUse::eigenvalues);
    });
    settings.method = Method::galerkin;
    if (defaults.tree && (made.products.size() > 0 || !made.products.pairs.empty())) settings.tree = TreeShape::linear;
    return made;
  }

  [[nodiscard]] Eigenvalue in_units(const EigenvalueBounds& bounds) const {
    const auto exponent = static_cast<int>(op->exponent());
    return {std::ldexp(bounds.lower, exponent), std::ldexp(bounds.value, exponent), std::ldexp(bounds.upper, exponent),
            bounds.is_proven()};
  }

  /// A clause that names the limit which the iteration has run into, if there is one. Collective.
  [[nodiscard]] std::string limit_reached() const {
    const Size limit = eigen_cell_limit(has_separate_states() ? 1 : count);
    const std::vector<Vector> cells = tree->gather([&](int node) {
      Size most = 0;
      for (const Iterate& family : iteration->newest()) most = std::max(most, family->grids[node].cells());
      return Vector{static_cast<double>(most)};
    });
    for (int node = 0; node < tree->size(); ++node) {
      if (cells[node][0] >= static_cast<double>(limit))
        return fmt::format(", since coordinate {} has reached the limit of {} cells",
                           tree->number((*tree)[node].begin) + 1, limit);
    }
    return iteration->is_cluster_too_large() ? ", since a cluster of eigenvalues reaches too far beyond --count" : "";
  }

  /// Nothing if the functions do not fit the problem. Collective.
  [[nodiscard]] std::optional<Families> on_cube(const std::vector<StoredFunction>& stored) const {
    Families families;
    Size size = 0;
    for (StoredFunction family : stored) {
      family.factor = family.factor / amplitude();
      std::optional<CellTensor> cells = cells_of(*op, family, 0, true);
      if (!cells) return std::nullopt;
      size += members(families.emplace_back(share(std::move(*cells)))->tensor);
    }
    return size > count ? std::optional(families) : std::nullopt;
  }

  /// With the mantissa of the amplitude, and members of the norm 1 if their `masses` are given. Collective.
  [[nodiscard]] Families on_box(const Families& families, const Vector& masses) const {
    Families result;
    Size first = 0;
    for (const Iterate& own : families) {
      CellTensor family = *own;
      Vector factors(members(family.tensor), amplitude().mantissa());
      for (double& factor : factors) factor /= masses.empty() ? 1 : std::sqrt(masses[first++]);
      if (result.empty() && integral_of(some_members(family, 0, 1)).mantissa() < 0) factors[0] = -factors[0];
      if (tree->owns(0)) scale_columns(family.tensor[0].values.view(), factors);
      result.push_back(share(std::move(family)));
    }
    return result;
  }

  /// As on_box(), for the result without its spare functions. Collective.
  [[nodiscard]] std::vector<CellTensor> wanted_states() const {
    const CertifiedStates found = iteration->result();
    Families families = on_box(found.families, found.certificate.masses);
    std::vector<CellTensor> wanted;
    for (Size left = count; left > 0;) {
      const Iterate family = std::move(families[wanted.size()]);
      const Size size = std::min(members(family->tensor), left);
      wanted.push_back(some_members(*family, 0, size));
      left -= size;
    }
    return wanted;
  }

  /// The functions on the unit cube have the norm 1, and times this so have those on the box.
  [[nodiscard]] Scaled amplitude() const {
    const Scaled volume = op->volume() * op->capacity().unit;
    const std::int64_t half = volume.exponent() / 2;
    return {1 / std::sqrt((volume * Scaled(1, -2 * half)).value()), -half};
  }

  int count;
  SecondFloor second;
  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  Form form;        // by the users' coordinates. The tree depends on it
  double accuracy;  // of the coefficients
  std::optional<Tree> tree;
  std::optional<Operator> op;
  std::optional<EigenFloors> floors;
  std::optional<EigenCertifier> certifier;
  std::optional<EigenSearch> search;
  std::unique_ptr<EigenIteration> iteration;
};

EigenSolver::EigenSolver(const Communicator& comm, Problem problem, int count, const Settings& settings,
                         Defaults defaults, const std::vector<StoredFunction>& guesses,
                         std::optional<double> second_floor)
    : parts_(std::make_unique<Parts>(comm, std::move(problem), count, settings, defaults, second_floor)) {
  parts_->start_iteration(guesses);
}

EigenSolver::~EigenSolver() = default;

const Tree& EigenSolver::tree() const { return *parts_->tree; }

int EigenSolver::dim() const { return tree().dim(); }

const Settings& EigenSolver::settings() const { return parts_->settings; }

const std::vector<Progress>& EigenSolver::history() const { return parts_->iteration->history(); }

StateRecord EigenSolver::record() const { return parts_->iteration->record(); }

// A run goes on as it began, and earlier releases kept all functions in one family.
void EigenSolver::restore(StateRecord record) {
  if (record.tensors.contains("iterate") && parts_->has_separate_states())
    parts_->iteration = std::make_unique<FamilyIteration>(parts_->setting());
  parts_->iteration->restore(std::move(record));
}

// Process groups meet seldom, so a request to stop is passed on between them.
std::optional<StopReason> EigenSolver::step(const std::function<bool()>& stop_requested) {
  EigenIteration& iteration = *parts_->iteration;
  if (const std::optional<StopReason> reason = iteration.stop_reason()) return reason;
  const auto advance = [&] { iteration.advance(); };
  if (!parts_->has_separate_states()) return limited_step(parts_->matrix_bytes, stop_requested, false, advance);
  SharedStop stop(tree().comm(), [&] { return stop_requested && stop_requested(); });
  const std::optional<StopReason> reason = limited_step(
      parts_->matrix_bytes, [&] { return stop.is_requested(); }, false, advance);
  stop.settle();
  return reason;
}

std::string EigenSolver::well_above_walls() const {
  const Operator& op = *parts_->op;
  const bool has_potential = is_confined(parts_->valid.problem) && parts_->settings.well.empty();
  const double highest = parts_->iteration->certificate().eigenvalues.back().value + op.shift();
  return has_potential ? parts_->search->well_above_walls(highest) : "";
}

std::string EigenSolver::obstacle() const {
  const EigenCertificate& certificate = parts_->iteration->certificate();
  const Allowances& allowances = certificate.allowances;
  if (!parts_->iteration->is_at_floor())
    return fmt::format("the iteration gains no more at the width {:.1e}{}", certificate.width, parts_->limit_reached());
  if (allowances.data() < allowances.total() / 2)
    return fmt::format("rounding keeps the width at {:.1e}", certificate.width);
  return fmt::format("{} cannot be resolved better, and adds {:.1e} to the width",
                     option_of(allowances.worst_coefficient()), certificate.noise);
}

bool EigenSolver::has_uncertified_iterate() const { return parts_->iteration->has_uncertified_iterate(); }

void EigenSolver::certify_newest() {
  const Limits limits(parts_->matrix_bytes, {});
  parts_->iteration->certify_newest();
}

Outcome EigenSolver::outcome(StopReason reason) const {
  const Operator& op = *parts_->op;
  const CertifiedStates found = parts_->iteration->result();
  const Families families = parts_->on_box(found.families, found.certificate.masses);
  const std::int64_t exponent = parts_->amplitude().exponent();
  const Iterate first = share(some_members(*families[0], 0, 1));
  const Usage usage = element_usage(op, *first);
  Outcome result{.reason = reason,
                 .error_upper = found.certificate.relative_width,
                 .rigour = op.rigour(),
                 .integral = integral_of(*first) * op.volume() * Scaled(1, exponent),
                 .coefficients = usage.coefficients,
                 .max_level = usage.max_level,
                 .function = stored(first, exponent),
                 .active = active_elements(op, *first)};
  Vector walls;  // for each eigenvalue, of the wanted members of its family
  for (std::size_t k = 0; k < families.size(); ++k) {
    result.states.families.push_back(stored(families[k], exponent));
    const Size size = std::min(members(families[k]->tensor), parts_->count - std::ssize(walls));
    if (size == 0) continue;
    const CellTensor wanted = some_members(*found.families[k], 0, size);
    result.max_rank = std::max(result.max_rank, max_rank(some_members(wanted, 0, 1).tensor));
    walls.insert(walls.end(), size, is_confined(parts_->valid.problem) ? wall_energy(op, wanted) : 0);
  }
  for (const Iterate& family : parts_->on_box(found.earlier, {}))
    result.states.earlier_families.push_back(stored(family, exponent));
  for (const EigenvalueBounds& bounds : found.certificate.eigenvalues) {
    const double fall = walls[result.eigenvalues.size()];
    result.eigenvalues.push_back(parts_->in_units(bounds));
    result.radii.push_back(std::ldexp(bounds.radius, static_cast<int>(op.exponent())));
    if (fall > bounds.upper - bounds.lower)
      result.wall_effect = std::max(result.wall_effect, fall / std::abs(bounds.value));
  }
  result.suspects_missed_state = reason == StopReason::converged && !found.certificate.is_proven() &&
                                 parts_->settings.well.empty() &&
                                 parts_->floors->suspects_missed_state(found.certificate.quotients);
  result.energy = {result.eigenvalues[0].lower, result.eigenvalues[0].upper};
  require_consistent(result);
  result.max_intermediate_rank = result.max_rank;
  for (const Progress& progress : history())
    result.max_intermediate_rank = std::max(result.max_intermediate_rank, progress.max_intermediate_rank);
  return result;
}

std::vector<LeadingProducts> EigenSolver::assignments() const {
  if (dim() == 1 && parts_->settings.well.empty()) return assignments_on_a_line(parts_->count);
  const Limits limits(parts_->matrix_bytes, {});
  return assignments_of(*parts_->op, parts_->wanted_states());
}

std::vector<Vector> EigenSolver::matrix(std::span<const Term> terms) const {
  tree().comm().together([&] { validate({{terms.begin(), terms.end()}}, parts_->valid, "--quantity"); });
  const Limits limits(parts_->matrix_bytes, {});
  return state_matrix(*parts_->op, parts_->valid.problem, terms, parts_->wanted_states(),
                      parts_->amplitude().exponent(), parts_->settings.tolerance);
}

EigenSolver::Recomputed EigenSolver::verify(const StoredStates& states, const std::vector<Eigenvalue>& stated,
                                            const Vector& radii) const {
  const std::optional<Families> families = parts_->on_cube(states.families);
  const std::optional<Families> earlier = parts_->on_cube(states.earlier_families);
  if (!families || (!earlier && !states.earlier_families.empty())) return {};
  Vector widths;
  for (const Eigenvalue& eigenvalue : stated)
    widths.push_back(std::fmin((eigenvalue.upper - eigenvalue.lower) / std::abs(eigenvalue.value), 1.0));
  const auto [narrowest, widest] = std::ranges::minmax(widths);
  const EigenCertifier& certifier = *parts_->certifier;
  Recomputed found{std::vector<Eigenvalue>(stated.size(), {-HUGE_VAL, 0, HUGE_VAL, true}),
                   Vector(stated.size(), HUGE_VAL)};
  // The stated intervals come from one of these efforts.
  for (const double tolerance : {parts_->settings.tolerance, widest / 30, narrowest / 30}) {
    EigenCertificate certificate = certifier.certify(list_of(*families), tolerance);
    if (earlier)
      certificate = certifier.merged(std::move(certificate), certifier.certify(list_of(*earlier), tolerance));
    bool is_met = true;
    for (std::size_t k = 0; k < stated.size(); ++k) {
      const Eigenvalue own = parts_->in_units(as_stated(certificate.eigenvalues[k], stated[k]));
      Eigenvalue& best = found.eigenvalues[k];
      if (!(own.upper - own.lower > best.upper - best.lower)) best = own;
      found.radii[k] = std::min(
          found.radii[k], std::ldexp(certificate.eigenvalues[k].radius, static_cast<int>(parts_->op->exponent())));
      is_met = is_met && is_confirmed(stated[k], best, dim()) &&
               is_confirmed_radius(radii[k], found.radii[k], stated[k], dim());
    }
    if (is_met) break;
  }
  return found;
}

bool is_confirmed_radius(double stated, double recomputed, const Eigenvalue& eigenvalue, int dim) {
  return recomputed <= (1 + 2 * verifying_slack) * stated + verifying_rounding(eigenvalue, dim);
}

bool is_confirmed(const Eigenvalue& stated, const Eigenvalue& recomputed, int dim) {
  const double allowed = verifying_slack * (stated.upper - stated.lower) + verifying_rounding(stated, dim);
  return recomputed.lower >= stated.lower - allowed && recomputed.upper <= stated.upper + allowed &&
         std::abs(recomputed.value - stated.value) <= allowed;
}

}  // namespace htwave
