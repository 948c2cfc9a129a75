#include "solver/solver.hpp"

#include <algorithm>

#include "core/fail.hpp"
#include "core/limits.hpp"
#include "core/memory.hpp"
#include "linalg/blas_threads.hpp"
#include "solver/collective_validation.hpp"
#include "solver/iteration.hpp"
#include "solver/solution.hpp"

namespace htwave {
namespace {

constexpr double richardson_condition_limit = 1e5;
constexpr double data_share = 1e-4;  // of the tolerance, for the errors of the data
/// To verify a bound by comparison, the other solution need not be better than this share of it.
constexpr double comparison_share = 0.25;
constexpr double largest_norm = 1e100;  // of a function to verify, in the units of the solution
constexpr double largest_exponent = 1e9;
constexpr double clear_share = 1e-3;   // of a load's crude size; a smaller error leaves no doubt that it is not zero
constexpr double matrix_share = 0.65;  // of the memory left; the rest is for index sets, messages and the allocator
constexpr std::int64_t library_bytes = std::int64_t{16} << 20;  // that BLAS and HDF5 have yet to touch
constexpr std::int64_t setup_bytes = std::int64_t{256} << 20;   // so that a tiny limit still gets its result

ValidProblem validated(const Communicator& comm, Problem problem, const Settings& settings) {
  comm.together([&] {
    validate(settings);
    claim_blas_buffer();
  });
  return validate(comm, std::move(problem), settings.max_memory);
}

std::int64_t matrix_limit(const Communicator& comm, const Settings& settings) {
  const std::int64_t left =
      memory_limit(settings.max_memory, comm.processes_on_node()) - resident_bytes() - library_bytes;
  return static_cast<std::int64_t>(matrix_share * static_cast<double>(left));
}

/// Whether the fitted load is larger than its error. Its crude size settles that unless it is a near thing.
bool stands_out(const Operator& op, const Load& load) {
  if (!(load.size > load.error)) return false;
  if (load.rigour != Rigour::singular && load.error < clear_share * load.size) return true;
  CellTensor zero(zero_tensor(op.tree()));
  op.tree().each_leaf([&](int node, int i) { zero.set_leaf(node, Cellwise::zero(op.span(i).grid(), 1, 1)); });
  return dual_norm(op, load, zero, load.error).value > load.error;
}

}  // namespace

void validate(const Settings& settings) {
  if (!(settings.tolerance > 0 && settings.tolerance < 1))
    refuse("--tol must lie between 0 and 1, but is {}", settings.tolerance);
  if (settings.max_rank < 1) refuse("--max-rank must be at least 1, but is {}", settings.max_rank);
  if (settings.max_iterations < 0) refuse("--max-iterations must not be negative, but is {}", settings.max_iterations);
  if (settings.max_memory < 0) refuse("--max-memory must not be negative");
  if (settings.scalapack_min_rank < 1)
    refuse("--scalapack-min-rank must be at least 1, but is {}", settings.scalapack_min_rank);
  if (settings.method == Method::galerkin && settings.preset == Preset::paper)
    refuse("--preset paper applies to --method richardson only");
}

struct Solver::Parts {
  Parts(const Communicator& comm, Problem problem, const Settings& given, MethodChoice choice)
      : settings(given),
        valid(validated(comm, std::move(problem), given)),
        matrix_bytes(matrix_limit(comm, given)),
        tree(comm, valid.problem.dim, given.tree, given.scalapack_min_rank) {
    set_up(choice, {}, {});
  }

  void set_up(MethodChoice choice, std::optional<std::int64_t> operator_exponent,
              std::optional<std::int64_t> load_exponent) {
    const Limits limits(std::max(matrix_bytes, setup_bytes), {});
    iteration.reset();
    wavelets.reset();
    Form form;
    tree.comm().together([&] { form = form_of(valid); });
    op = std::make_unique<Operator>(tree, std::move(form), data_accuracy() / tree.dim(), operator_exponent);
    if (settings.method == Method::richardson) set_up_wavelets(choice);
    Load load = make_load(*op, valid.problem.rhs, valid.problem.sides, data_accuracy(), "--rhs", load_exponent);
    // Black boxes that cancel count as zero, since nothing about them is proven anyway.
    const bool is_zero = load.parts.empty() && (load.error == 0 || load.rigour == Rigour::sampled);
    if (!is_zero && !stands_out(*op, load)) {
      refuse("--rhs cannot be resolved or told from zero: it is not integrable, too rough, or mere rounding noise");
    }
    iteration = std::make_unique<Iteration>(*op, wavelets.get(), std::move(load), settings);
  }

  void set_up_wavelets(MethodChoice choice) {
    const double accuracy = data_accuracy() / (100 * tree.dim());
    if (WaveletOperator::suits(*op)) wavelets = std::make_unique<WaveletOperator>(*op, accuracy);
    condition = wavelets && wavelets->condition_number() < HUGE_VAL ? wavelets->condition_number() : HUGE_VAL;
    if (choice == MethodChoice::preferred && condition > slow_condition) {
      settings.method = Method::galerkin;
      wavelets.reset();
    } else if (condition > richardson_condition_limit) {
      refuse("--method richardson would need more than {:.0e} iterations for these coefficients; use --method galerkin",
             std::min(condition, 1e30) / 2);
    } else if (condition > 100) {
      // Coefficients are fitted relative to their largest values, but the error counts against the smallest.
      wavelets = std::make_unique<WaveletOperator>(*op, accuracy / condition);
    }
  }

  [[nodiscard]] double data_accuracy() const { return std::max(data_share * settings.tolerance, finest_accuracy); }
  /// The solution is 2 to this power times that of the normalised problem.
  [[nodiscard]] std::int64_t exponent() const { return iteration->load().exponent - op->exponent(); }

  std::optional<StopReason> step(Iteration& of, const std::function<bool()>& stop_requested) const {
    if (const std::optional<StopReason> reason = of.stop_reason()) return reason;
    try {
      const Limits limits(matrix_bytes, stop_requested);
      of.advance();
      return std::nullopt;
    } catch (const Error& error) {
      const bool good_enough = of.state().error_upper <= settings.tolerance;
      if (error.kind() == Error::Kind::memory) return good_enough ? StopReason::converged : StopReason::max_memory;
      if (error.kind() == Error::Kind::interrupted) return StopReason::interrupted;
      throw;
    }
  }

  /// Solves the problem again, and compares v with each solution on the way until its bound is the one wanted.
  void sharpen(const CellTensor& v, double wanted, ErrorBounds& bounds) const {
    const Settings finer{.tolerance = comparison_share * wanted / 2, .method = Method::galerkin};
    Iteration again(*op, nullptr, iteration->load(), finer);
    double compared = wanted;
    while (bounds.upper > wanted && compared > comparison_share * wanted && !step(again, {})) {
      if (!(again.state().error_upper < compared)) continue;
      compared = again.state().error_upper;
      const double expected = again.state().error_absolute * std::sqrt(op->equivalence().lower);
      const Certificate found =
          certify_by_comparison(*op, again.load(), v, certify(*op, again.load(), *again.best(), expected));
      bounds = {std::max(bounds.lower, found.lower), std::min(bounds.upper, found.upper)};
    }
  }

  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  Tree tree;
  double condition = 1;
  std::unique_ptr<Operator> op;
  std::unique_ptr<WaveletOperator> wavelets;  // for Richardson
  std::unique_ptr<Iteration> iteration;
};

Solver::Solver(const Communicator& comm, Problem problem, const Settings& settings, MethodChoice choice)
    : parts_(std::make_unique<Parts>(comm, std::move(problem), settings, choice)) {}

Solver::~Solver() = default;

const Tree& Solver::tree() const { return parts_->tree; }

const Settings& Solver::settings() const { return parts_->settings; }

const std::vector<Progress>& Solver::history() const { return parts_->iteration->history(); }

StateRecord Solver::record() const { return to_record(parts_->iteration->state(), history()); }

double Solver::condition_number() const { return parts_->condition; }

void Solver::restore(StateRecord record) {
  // Data resolved for another tolerance may have been given other units.
  const auto exponent = [&](const char* name) {
    if (!record.numbers.contains(name) || !(std::abs(record.numbers.at(name)) < largest_exponent))
      fail_file("the checkpoint lacks the number '{}'", name);
    return static_cast<std::int64_t>(record.numbers.at(name));
  };
  const std::int64_t operator_exponent = exponent("operator_exponent");
  const std::int64_t load_exponent = exponent("load_exponent");
  if (operator_exponent != parts_->op->exponent() || load_exponent != parts_->iteration->load().exponent)
    parts_->set_up(MethodChoice::fixed, operator_exponent, load_exponent);
  parts_->iteration->restore(std::move(record));
}

std::optional<StopReason> Solver::step(const std::function<bool()>& stop_requested) {
  return parts_->step(*parts_->iteration, stop_requested);
}

std::string Solver::obstacle() const { return parts_->iteration->obstacle("--rhs"); }

Outcome Solver::outcome(StopReason reason) const {
  const Iteration& iteration = *parts_->iteration;
  const SolverState& state = iteration.state();
  const Operator& op = *parts_->op;
  const Iterate best = iteration.best();
  const Usage usage = iteration.scheme().usage(*state.best);
  const Scaled unit = op.volume() * Scaled(1, iteration.load().exponent + parts_->exponent());
  Outcome result{.reason = reason,
                 .error_lower = state.error_lower,
                 .error_upper = state.error_upper,
                 .rigour = std::max(op.rigour(), iteration.load().rigour),
                 .integral = integral_of(*best) * op.volume() * Scaled(1, parts_->exponent()),
                 .energy = {unit * state.energy_lower, unit * state.energy_upper},
                 .max_rank = max_rank(best->tensor),
                 .coefficients = usage.coefficients,
                 .max_level = usage.max_level,
                 .function = stored(best, parts_->exponent()),
                 .active = iteration.scheme().active_functions(*state.best)};
  result.max_intermediate_rank = result.max_rank;
  for (const Progress& progress : history())
    result.max_intermediate_rank = std::max(result.max_intermediate_rank, progress.max_intermediate_rank);
  return result;
}

std::optional<ErrorBounds> Solver::verify(const StoredFunction& function, double wanted) const {
  const Operator& op = *parts_->op;
  const Load& load = parts_->iteration->load();
  const std::optional<CellTensor> v = cells_of(op, function, parts_->exponent());
  if (!v) return std::nullopt;
  const double norm = reference_profile(op, *v).norm;
  if (!(norm < largest_norm)) return ErrorBounds{1, HUGE_VAL};
  if (load.parts.empty()) return norm == 0 ? ErrorBounds{} : ErrorBounds{HUGE_VAL, HUGE_VAL};
  const Certificate certificate = certify(op, load, *v, parts_->settings.tolerance * norm / 2);
  ErrorBounds bounds{certificate.lower, certificate.upper,
                     2 * certificate.dual.allowances.jumps > certificate.dual.upper};
  if (!op.is_reference() && !bounds.has_jumps && bounds.lower <= wanted && wanted > 0)
    parts_->sharpen(*v, wanted, bounds);
  return bounds;
}

Adjoint::Adjoint(const Solver& solver, const Source& density) : primal_(solver.parts_.get()) {
  const Operator& op = *primal_->op;
  const Limits limits(std::max(primal_->matrix_bytes, setup_bytes), {});
  op.tree().comm().together([&] { validate(density, op.tree().dim(), "--quantity"); });
  iteration_ = std::make_unique<Iteration>(op, primal_->wavelets.get(),
                                           make_load(op, density, {}, primal_->data_accuracy(), "--quantity"),
                                           primal_->settings);
}

Adjoint::~Adjoint() = default;

const std::vector<Progress>& Adjoint::history() const { return iteration_->history(); }

StateRecord Adjoint::record() const { return to_record(iteration_->state(), history()); }

void Adjoint::restore(StateRecord record) {
  const SolverState& own = iteration_->state();
  if (record.numbers["operator_exponent"] == static_cast<double>(own.operator_exponent) &&
      record.numbers["load_exponent"] == static_cast<double>(own.load_exponent)) {
    iteration_->restore(std::move(record));
  }
}

std::optional<StopReason> Adjoint::step(const std::function<bool()>& stop_requested) {
  if (primal_->iteration->load().parts.empty()) return StopReason::converged;
  return primal_->step(*iteration_, stop_requested);
}

std::string Adjoint::obstacle() const { return iteration_->obstacle("--quantity"); }

Enclosure Adjoint::enclosure(StopReason reason) const {
  const Operator& op = *primal_->op;
  const Iteration& primal = *primal_->iteration;
  const Load& density = iteration_->load();
  if (primal.load().parts.empty()) return {{}, reason, density.rigour};
  const Scaled unit = op.volume() * Scaled(1, density.exponent + primal_->exponent());
  const Spectrum value = enclose_functional(op, {primal.load(), *primal.best(), primal.state().error_absolute},
                                            {density, *iteration_->best(), iteration_->state().error_absolute});
  return {{unit * value.lower, unit * value.upper}, reason, density.rigour};
}

}  // namespace htwave
