#include "solver/eigen_solver.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "core/watch.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "parallel/decisions.hpp"
#include "solver/consistency.hpp"
#include "solver/eigen_iteration.hpp"
#include "solver/element_iterates.hpp"
#include "solver/resources.hpp"
#include "solver/solution.hpp"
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

Problem checked(const Communicator& comm, Problem problem, int count) {
  comm.together([&] {
    if (count < 1 || count > max_eigenvalues)
      refuse("--count must be between 1 and {}, but is {}", max_eigenvalues, count);
    if (problem.parameters != 0) refuse("--parameters: an eigenvalue problem can have none");
    const auto has_flux = [](const Side& side) { return side.flux != std::array{0.0, 0.0}; };
    if (!problem.rhs.terms.empty() || problem.rhs.stored || !problem.dirichlet.empty() || !problem.fluxes.empty() ||
        std::ranges::any_of(problem.sides, has_flux))
      refuse("an eigenvalue problem has no right-hand side and no boundary data");
  });
  return problem;
}

/// The members first..first+count-1 of a family.
CellTensor some_members(CellTensor family, Size first, Size count) {
  if (family.tensor.tree->owns(0))
    family.tensor[0].values = Matrix(family.tensor[0].values.view().column_range(first, count));
  return family;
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
      if (line.fixed().at(end))
        sum += wall_step * (end == 0 ? stiffness.front() : stiffness.back()) * dot(values, values);
    }
    return sum;
  });
}

}  // namespace

struct EigenSolver::Parts {
  Parts(const Communicator& comm, Problem problem, int wanted, const Settings& given, Defaults defaults)
      : count(wanted),
        settings(given),
        valid(validated(comm, checked(comm, std::move(problem), wanted), given)),
        matrix_bytes(matrix_limit(comm, given)),
        form(make_form(comm, defaults)),
        tree(comm, valid.problem.dim, settings.tree, given.scalapack_min_rank) {
    const Limits limits(std::max(matrix_bytes, setup_bytes), {});
    const double accuracy = coefficient_share * settings.tolerance / tree.dim();
    start(accuracy);
    // An eigenvalue far below the coefficients needs more of their digits.
    const EigenCertificate& first = iteration->certificate();
    const double excess =
        first.noise * first.allowances.data() / first.allowances.total() / (noise_share * settings.tolerance);
    const bool has_fits = op->fit_errors().any();
    const bool refits = has_fits && excess > refitted_excess && valid.problem.coulomb.empty();
    if (refits) form = make_form(comm, {}, fitted_share / excess);
    if (refits || (excess > 1 && !has_fits)) start(noise_share * accuracy / excess);
    form = {};
  }

  void start(double accuracy) {
    iteration.reset();
    op.emplace(tree, form, std::max(accuracy, finest_accuracy));
    if (std::abs(op->exponent()) > largest_unit)
      refuse("the eigenvalues are outside the range of a double; see --diffusion and --box");
    const Activity activity("seeking the first eigenfunctions");
    floors.emplace(*op, count);
    iteration = std::make_unique<EigenIteration>(*op, *floors, count, settings);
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
    const CellTensor& family = *iteration->state().iterate;
    const std::vector<Vector> cells = tree.gather(
        [&](int node) { return Vector{tree[node].is_leaf() ? static_cast<double>(family.grids[node].cells()) : 0}; });
    for (int node = 0; node < tree.size(); ++node) {
      if (cells[node][0] >= most_eigen_cells)
        return fmt::format(", since coordinate {} has reached the limit of {} cells", tree[node].begin + 1,
                           most_eigen_cells);
    }
    return iteration->is_cluster_too_large() ? ", since a cluster of eigenvalues reaches too far beyond --count" : "";
  }

  /// The functions on the unit cube have the norm 1, and times this so have those on the box.
  [[nodiscard]] Scaled amplitude() const {
    const Scaled volume = op->volume();
    const std::int64_t half = volume.exponent() / 2;
    return {1 / std::sqrt((volume * Scaled(1, -2 * half)).value()), -half};
  }

  int count;
  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  Form form;  // the tree depends on it
  Tree tree;
  std::optional<Operator> op;
  std::optional<EigenFloors> floors;
  std::unique_ptr<EigenIteration> iteration;
};

EigenSolver::EigenSolver(const Communicator& comm, Problem problem, int count, const Settings& settings,
                         Defaults defaults)
    : parts_(std::make_unique<Parts>(comm, std::move(problem), count, settings, defaults)) {}

EigenSolver::~EigenSolver() = default;

const Tree& EigenSolver::tree() const { return parts_->tree; }

int EigenSolver::dim() const { return parts_->tree.dim(); }

const Settings& EigenSolver::settings() const { return parts_->settings; }

const std::vector<Progress>& EigenSolver::history() const { return parts_->iteration->history(); }

StateRecord EigenSolver::record() const { return to_record(parts_->iteration->state(), history()); }

void EigenSolver::restore(StateRecord record) { parts_->iteration->restore(std::move(record)); }

std::optional<StopReason> EigenSolver::step(const std::function<bool()>& stop_requested) {
  EigenIteration& iteration = *parts_->iteration;
  if (const std::optional<StopReason> reason = iteration.stop_reason()) return reason;
  return limited_step(parts_->matrix_bytes, stop_requested, false, [&] { iteration.advance(); });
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
  const EigenIteration& iteration = *parts_->iteration;
  CellTensor family = *iteration.state().best;
  const Size size = members(family.tensor);
  const Problem& problem = parts_->valid.problem;
  const bool is_confined = problem.potential || !problem.interaction.empty() || !problem.coulomb.empty();
  const double walls = is_confined ? wall_energy(op, some_members(family, 0, parts_->count)) : 0;

  const Scaled amplitude = parts_->amplitude();
  Vector factors(size);
  for (Size k = 0; k < size; ++k) factors[k] = amplitude.mantissa() / std::sqrt(iteration.certificate().masses[k]);
  if (integral_of(some_members(family, 0, 1)).mantissa() < 0) factors[0] = -factors[0];
  if (tree().owns(0)) scale_columns(family.tensor[0].values.view(), factors);
  const Iterate first = share(some_members(family, 0, 1));
  const Usage usage = element_usage(op, *first);
  Outcome result{.reason = reason,
                 .error_upper = iteration.certificate().width,
                 .rigour = op.rigour(),
                 .integral = integral_of(*first) * op.volume() * Scaled(1, amplitude.exponent()),
                 .max_rank = max_rank(first->tensor),
                 .coefficients = usage.coefficients,
                 .max_level = usage.max_level,
                 .function = stored(first, amplitude.exponent()),
                 .active = active_elements(op, *first)};
  if (tree().owns(0)) result.other_roots = stored(share(some_members(std::move(family), 1, size - 1)), 0).read(0);
  for (const EigenvalueBounds& bounds : iteration.certificate().eigenvalues) {
    result.eigenvalues.push_back(parts_->in_units(bounds));
    if (walls > bounds.upper - bounds.lower)
      result.wall_effect = std::max(result.wall_effect, walls / std::abs(bounds.value));
  }
  result.energy = {result.eigenvalues[0].lower, result.eigenvalues[0].upper};
  require_consistent(result);
  result.max_intermediate_rank = result.max_rank;
  for (const Progress& progress : history())
    result.max_intermediate_rank = std::max(result.max_intermediate_rank, progress.max_intermediate_rank);
  return result;
}

std::vector<Eigenvalue> EigenSolver::verify(const StoredFunction& family, const std::vector<Eigenvalue>& stated) const {
  const Operator& op = *parts_->op;
  StoredFunction on_cube = family;
  on_cube.factor = family.factor / parts_->amplitude();
  const std::optional<CellTensor> cells = cells_of(op, on_cube, 0, true);
  if (!cells || members(cells->tensor) <= parts_->count) return {};
  Vector widths;
  for (const Eigenvalue& eigenvalue : stated)
    widths.push_back(std::fmin((eigenvalue.upper - eigenvalue.lower) / std::abs(eigenvalue.value), 1.0));
  const auto [narrowest, widest] = std::ranges::minmax(widths);
  const EigenCertifier certifier(op, *parts_->floors, parts_->count);
  std::vector<Eigenvalue> found(stated.size(), {-HUGE_VAL, 0, HUGE_VAL, true});
  // The stated intervals come from one of these efforts.
  for (const double tolerance : {parts_->settings.tolerance, widest / 30, narrowest / 30}) {
    const EigenCertificate certificate = certifier.certify(*cells, tolerance);
    bool is_met = true;
    for (std::size_t k = 0; k < stated.size(); ++k) {
      EigenvalueBounds bounds = certificate.eigenvalues[k];
      if (stated[k].proven) bounds.lower = bounds.proven_lower;
      const Eigenvalue own = parts_->in_units(bounds);
      if (own.upper - own.lower < found[k].upper - found[k].lower) found[k] = own;
      is_met = is_met && is_confirmed(stated[k], found[k], dim());
    }
    if (is_met) break;
  }
  return found;
}

bool is_confirmed(const Eigenvalue& stated, const Eigenvalue& recomputed, int dim) {
  constexpr double slack = 0.05;
  const double rounding = 1e-14 * (10 + dim);  // by which two allowances for rounding may differ
  const double allowed = slack * (stated.upper - stated.lower) + rounding * std::abs(stated.value);
  return recomputed.lower >= stated.lower - allowed && recomputed.upper <= stated.upper + allowed &&
         std::abs(recomputed.value - stated.value) <= allowed;
}

}  // namespace htwave
