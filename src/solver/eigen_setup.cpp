// From a problem to the first eigenfunctions.
#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "core/watch.hpp"
#include "engine/coupling_order.hpp"
#include "operator/form_order.hpp"
#include "parallel/decisions.hpp"
#include "solver/convex_floor.hpp"
#include "solver/eigen_parts.hpp"
#include "solver/family_iteration.hpp"
#include "solver/resources.hpp"
#include "solver/separate_iteration.hpp"
#include "solver/solution.hpp"
#include "space/eigenfunctions.hpp"

namespace htwave {
namespace {

// Of the tolerance. Errors of the data count in full, and against values that may be far below the coefficients.
constexpr double coefficient_share = 1e-3;
constexpr double fitted_share = 0.03;       // for terms that do not separate, whose ranks grow with their accuracy
constexpr double noise_share = 0.03;        // for what all coefficients add to a width
constexpr double refitted_excess = 8;       // of the noise over its share, from which such terms are fitted again
constexpr double farthest_approach = 30;    // the factor by which a first value is taken to near zero, at most
constexpr std::int64_t largest_unit = 900;  // in powers of two

constexpr int most_shared = 6;  // eigenfunctions that share one tensor, above three dimensions
constexpr int most_shared_in_three = 32;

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
        !problem.ambient.empty() || std::ranges::any_of(problem.sides, has_flux))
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

/// By what factor the first intervals let a value come nearer to zero, which raises its relative noise.
double approach_to_zero(const EigenCertificate& first) {
  double factor = 1;
  for (const EigenvalueBounds& own : first.eigenvalues)
    factor = std::fmax(factor, std::abs(own.value) / std::max({own.lower, -own.upper, 0.0}));
  return std::min(factor, farthest_approach);
}

}  // namespace

EigenSolver::Parts::Parts(const Communicator& comm, Problem problem, int wanted, const Settings& given,
                          Defaults defaults, std::optional<double> second_floor)
    : count(wanted),
      second(second_floor ? SecondFloor{*second_floor} : convex_floor(given)),
      settings(given),
      valid(validated(comm, checked(comm, std::move(problem), wanted, given), given)),
      matrix_bytes(matrix_limit(comm, given)),
      form(make_form(comm, defaults, fitted_share)),
      accuracy(coefficient_share * settings.tolerance / valid.problem.dim) {
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  make_operator(comm);
  if (!defaults.order || !has_free_order(form)) return;
  settings.order = coupling_order(form, EigenSearch(*op, settings.well, {}).model(), settings.well);
  if (!settings.order.empty()) make_operator(comm);
}

void EigenSolver::Parts::start_iteration(const std::vector<StoredFunction>& guesses) {
  const Communicator& comm = tree->comm();
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  require_room(comm, count, tree->dim(), has_separate_states(), matrix_bytes);
  seek(guesses);
  // An eigenvalue far below the coefficients needs more of their digits.
  const EigenCertificate& first = iteration->certificate();
  // Terms that do not separate pay for them in ranks, so these get only what is sure to be needed.
  const FitErrors errors = op->fit_errors();
  const bool is_dear = errors.potential + errors.conductivity > 0 || !valid.problem.coulomb.empty();
  const double excess = (is_dear ? 1 : approach_to_zero(first)) * first.noise * first.allowances.data() /
                        first.allowances.total() / (noise_share * settings.tolerance);
  if (excess > (is_dear ? refitted_excess : 1) && valid.problem.coulomb.empty()) {
    if (errors.any()) form = make_form(comm, {}, fitted_share / excess);
    accuracy *= noise_share / excess;
    make_operator(comm);
    seek(guesses);
  }
  form = {};
}

Operator EigenSolver::Parts::operator_on(const Tree& own) const {
  return {own, reordered(form, settings.order), std::max(accuracy, finest_accuracy)};
}

void EigenSolver::Parts::make_operator(const Communicator& comm) {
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
  certifier.emplace(*op, *floors, EigenAim{count, settings.tolerance, least_unit, !settings.well.empty()});
}

bool EigenSolver::Parts::has_separate_states() const {
  const int dim = tree->dim();
  return !settings.well.empty() ||
         (!op->is_reference() && dim > 2 && count > (dim == 3 ? most_shared_in_three : most_shared));
}

void EigenSolver::Parts::seek(const std::vector<StoredFunction>& guesses) {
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

// A sweep costs the third power of the ranks on the linear tree, and the fourth on the balanced one.
Form EigenSolver::Parts::make_form(const Communicator& comm, Defaults defaults, double share) {
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  Form made;
  deciding_once(comm, [&] {
    made = form_of(valid, std::max(share * settings.tolerance, finest_accuracy), FormUse::eigenvalues);
  });
  settings.method = Method::galerkin;
  if (defaults.tree && (made.products.size() > 0 || !made.products.pairs.empty())) settings.tree = TreeShape::linear;
  return made;
}

}  // namespace htwave
