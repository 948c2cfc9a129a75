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
  Parts(const Communicator& comm, Problem problem, const Settings& given)
      : settings(given),
        valid(validated(comm, std::move(problem), given)),
        matrix_bytes(matrix_limit(comm, given)),
        tree(comm, valid.problem.dim, given.tree, given.scalapack_min_rank) {
    set_up({}, {});
    state = iteration->initial_state();
  }

  void set_up(std::optional<std::int64_t> operator_exponent, std::optional<std::int64_t> load_exponent) {
    const Limits limits(std::max(matrix_bytes, setup_bytes), {});
    iteration.reset();
    const double accuracy = data_accuracy() / (100 * tree.dim());
    op = std::make_unique<Operator>(tree, valid, accuracy, operator_exponent);
    const double condition = condition_number();
    if (settings.method == Method::richardson && condition > richardson_condition_limit) {
      refuse("--method richardson would need more than {:.0e} iterations for these coefficients; use --method galerkin",
             condition / 2);
    }
    // Coefficients are resolved relative to their largest values, but the error counts against the smallest.
    if (condition > 100) op = std::make_unique<Operator>(tree, valid, accuracy / condition, operator_exponent);
    iteration = std::make_unique<Iteration>(
        *op, make_load(*op, valid.problem.rhs, true, data_accuracy(), "--rhs", load_exponent), settings);
    const Load& load = iteration->load();
    // Black boxes that cancel count as zero, since nothing about them is proven anyway.
    const bool is_zero = load.parts.empty() && (load.error == 0 || load.rigour == Rigour::sampled);
    if (!is_zero && !(iteration->certifier().load_norm().lower > 0)) {
      refuse("--rhs cannot be resolved or told from zero: it is not integrable, too rough, or mere rounding noise");
    }
  }

  [[nodiscard]] double condition_number() const { return op->spectrum().upper / op->spectrum().lower; }
  [[nodiscard]] double data_accuracy() const { return std::max(1e-4 * settings.tolerance, finest_accuracy); }
  /// The solution is 2 to this power times that of the normalised problem.
  [[nodiscard]] std::int64_t exponent() const { return iteration->load().exponent - op->exponent(); }

  std::optional<StopReason> step(const Iteration& of, SolverState& current,
                                 const std::function<bool()>& stop_requested) const {
    if (const std::optional<StopReason> reason = of.stop_reason(current)) return reason;
    try {
      const Limits limits(matrix_bytes, stop_requested);
      of.advance(current);
      return std::nullopt;
    } catch (const Error& error) {
      const bool good_enough = current.numbers.at("error_upper") <= settings.tolerance;
      if (error.kind() == Error::Kind::memory) return good_enough ? StopReason::converged : StopReason::max_memory;
      if (error.kind() == Error::Kind::interrupted) return StopReason::interrupted;
      throw;
    }
  }

  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  Tree tree;
  std::unique_ptr<Operator> op;
  std::unique_ptr<Iteration> iteration;
  SolverState state;
};

Solver::Solver(const Communicator& comm, Problem problem, const Settings& settings)
    : parts_(std::make_unique<Parts>(comm, std::move(problem), settings)) {}

Solver::~Solver() = default;

const Tree& Solver::tree() const { return parts_->tree; }

const SolverState& Solver::state() const { return parts_->state; }

double Solver::condition_number() const { return parts_->condition_number(); }

void Solver::restore(SolverState state) {
  parts_->iteration->check(state);
  // Data resolved for another tolerance may have been given other units.
  const auto operator_exponent = static_cast<std::int64_t>(state.numbers["operator_exponent"]);
  const auto load_exponent = static_cast<std::int64_t>(state.numbers["load_exponent"]);
  if (operator_exponent != parts_->op->exponent() || load_exponent != parts_->iteration->load().exponent) {
    parts_->set_up(operator_exponent, load_exponent);
  }
  parts_->iteration->adapt(state);
  parts_->state = std::move(state);
}

std::optional<StopReason> Solver::step(const std::function<bool()>& stop_requested) {
  return parts_->step(*parts_->iteration, parts_->state, stop_requested);
}

std::string Solver::obstacle() const { return parts_->iteration->obstacle(parts_->state, "--rhs"); }

Outcome Solver::outcome(StopReason reason) const {
  const SolverState& state = parts_->state;
  Outcome result{reason, state.numbers.at("error_lower"), state.numbers.at("error_upper")};
  result.rigour = std::max(parts_->op->rigour(), parts_->iteration->load().rigour);
  describe(*parts_->op, state.tensors.at("best"), parts_->exponent(), result);
  const Scaled unit = parts_->op->volume() * Scaled(1, parts_->iteration->load().exponent + parts_->exponent());
  result.energy = {unit * state.numbers.at("energy_lower"), unit * state.numbers.at("energy_upper")};
  result.max_intermediate_rank = result.max_rank;
  for (const Progress& progress : state.history)
    result.max_intermediate_rank = std::max(result.max_intermediate_rank, progress.max_intermediate_rank);
  return result;
}

Adjoint::Adjoint(const Solver& solver, const Source& density) : primal_(solver.parts_.get()) {
  const Operator& op = *primal_->op;
  const Limits limits(std::max(primal_->matrix_bytes, setup_bytes), {});
  op.tree().comm().together([&] { validate(density, op.tree().dim(), "--quantity"); });
  iteration_ = std::make_unique<Iteration>(op, make_load(op, density, false, primal_->data_accuracy(), "--quantity"),
                                           primal_->settings);
  state_ = iteration_->initial_state();
}

Adjoint::~Adjoint() = default;

void Adjoint::restore(SolverState state) {
  iteration_->check(state);
  for (const char* unit : {"operator_exponent", "load_exponent"}) {
    if (state.numbers.at(unit) != state_.numbers.at(unit)) return;
  }
  iteration_->adapt(state);
  state_ = std::move(state);
}

std::optional<StopReason> Adjoint::step(const std::function<bool()>& stop_requested) {
  if (primal_->iteration->load().parts.empty()) return StopReason::converged;
  return primal_->step(*iteration_, state_, stop_requested);
}

std::string Adjoint::obstacle() const { return iteration_->obstacle(state_, "--quantity"); }

// For the functional l, with T z = l and any w: l(u) = l(v) + (g - T v)(w) + a(u - v, z - w).
Enclosure Adjoint::enclosure(StopReason reason) const {
  const Operator& op = *primal_->op;
  const Load& load = primal_->iteration->load();
  const Load& density = iteration_->load();
  if (load.parts.empty()) return {{}, reason, density.rigour};
  const Scaled unit = op.volume() * Scaled(1, density.exponent + primal_->exponent());
  const SolverState& dual = state_;
  const double dual_error = dual.numbers.at("error_absolute");
  if (density.parts.empty()) {
    const Scaled radius = unit * (dual_error * std::sqrt(primal_->state.numbers.at("energy_upper")));
    return {{Scaled() - radius, radius}, reason, density.rigour};
  }
  const HTensor& v = primal_->state.tensors.at("best");
  const HTensor& w = dual.tensors.at("best");
  const double error = primal_->state.numbers.at("error_absolute");
  const Residual primal = residual(op, v, load, error * dual.numbers.at("error_upper"), &w);
  const HTensor zero = zero_tensor(op.tree());
  const Residual functional = residual(op, zero, density, dual_error, &v);
  const double centre = -inner_product(functional.z, v) - inner_product(primal.z, w);
  const double dual_norm = energy_profile(w, op.scaling()).norm;
  const double rounding = (relative_rounding(op, v) + relative_rounding(op, w)) * primal.norm * dual_norm;
  const double radius = error * dual_error + primal.data_errors.total() * dual_norm +
                        functional.data_errors.total() * primal.norm + rounding;
  return {{unit * (centre - radius), unit * (centre + radius)}, reason, density.rigour};
}

std::optional<ErrorBounds> Solver::verify(const StoredFunction& function) const {
  const std::optional<HTensor> v = coefficients_of(*parts_->op, function, parts_->exponent());
  if (!v) return std::nullopt;
  const double norm = energy_profile(*v, parts_->op->scaling()).norm;
  constexpr double unbounded = std::numeric_limits<double>::infinity();
  if (!(norm < 1e100)) return ErrorBounds{1, unbounded};
  if (parts_->iteration->load().parts.empty()) return norm == 0 ? ErrorBounds{} : ErrorBounds{unbounded, unbounded};
  const Certifier& certifier = parts_->iteration->certifier();
  const Certificate certificate = certifier.certify(*v, 0.2 * parts_->settings.tolerance * certifier.load_norm().lower);
  return ErrorBounds{certificate.lower, certificate.upper};
}

}  // namespace htwave
