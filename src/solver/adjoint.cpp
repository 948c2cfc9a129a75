#include "solver/adjoint.hpp"

#include <algorithm>

#include "certify/deviation.hpp"
#include "core/limits.hpp"
#include "function/stored_measure.hpp"
#include "operator/residual.hpp"
#include "operator/symmetric_problem.hpp"
#include "solver/consistency.hpp"
#include "solver/resources.hpp"
#include "solver/solver_parts.hpp"
#include "space/cut_effect.hpp"
#include "space/measure.hpp"

namespace htwave {
namespace {

constexpr double void_margin = 2;  // a condition that holds on a face alone is fitted by about its error

}  // namespace

Adjoint::Adjoint(const Solver& solver, const Source& density)
    : primal_(solver.parts_.get()), settings_(primal_->settings) {
  const Limits limits(std::max(primal_->matrix_bytes, setup_bytes), {});
  const Operator& op = primal_->setup->transposed();
  op.tree().comm().together([&] {
    validate(density, op.dim(), "--quantity", op.tree().dim() - op.dim());
    check_cuts(density.terms, primal_->setup->valid.problem, "--quantity");
  });
  const std::vector<Distribution>& distributions = primal_->setup->distributions();
  Source own{weighted(density.terms, primal_->setup->weight, op.dim(), -1)};
  const Reweighted stored =
      density.stored ? primal_->setup->reweighted(times_roots(*density.stored, distributions, 1), -1) : Reweighted{};
  if (density.stored) own.stored = stored.function;
  Load load = make_density(op, primal_->setup->trees.from_stored_tree(own), primal_->setup->data_accuracy(),
                           primal_->iteration->load().lifting.has_value());
  load.error += stored.error / (1 - stored.error) * load.size;
  if (density.stored) load.error += roots_error(distributions) * load.size;
  if (!load.suits_wavelets)
    settings_ = {.tolerance = settings_.tolerance,
                 .method = Method::galerkin,
                 .max_rank = settings_.max_rank,
                 .max_iterations = settings_.max_iterations};
  has_deviation_ = op.dim() < op.tree().dim() && !density.stored && !reaches_coordinate(density.terms, op.dim());
  iteration_ = std::make_unique<Iteration>(op, primal_->setup->wavelets.get(), std::move(load), settings_);
}

Adjoint::~Adjoint() = default;

const std::vector<Progress>& Adjoint::history() const { return iteration_->history(); }

StateRecord Adjoint::record() const {
  return primal_->setup->trees.to_stored_tree(to_record(iteration_->state(), history()));
}

void Adjoint::restore(StateRecord record) {
  const SolverState& own = iteration_->state();
  if (record.numbers["operator_exponent"] == static_cast<double>(own.operator_exponent) &&
      record.numbers["load_exponent"] == static_cast<double>(own.load_exponent)) {
    iteration_->restore(primal_->setup->trees.from_stored_tree(std::move(record)));
  }
}

std::optional<StopReason> Adjoint::step(const std::function<bool()>& stop_requested) {
  if (primal_->iteration->load().parts.empty()) return StopReason::converged;
  const std::optional<StopReason> reason = primal_->step(*iteration_, stop_requested);
  if (reason != StopReason::max_iterations) return reason;
  return limited_step(primal_->matrix_bytes, stop_requested, false, [&] { iteration_->certify_newest(); })
      .value_or(*reason);
}

std::string Adjoint::obstacle() const { return iteration_->obstacle("--quantity"); }

Enclosure Adjoint::enclosure(StopReason reason) const {
  const Operator& op = *primal_->op;
  const Iteration& primal = *primal_->iteration;
  const Load& density = iteration_->load();
  if (primal.load().parts.empty() && !primal.load().lifting)
    return {{}, reason, density.rigour, has_deviation_ ? std::optional(Interval{}) : std::nullopt};
  const Scaled unit = op.volume() * Scaled(1, density.exponent + primal_->exponent());
  const Spectrum value = enclose_functional(op, {primal.load(), *primal.best(), primal.state().error_absolute},
                                            {density, *iteration_->best(), iteration_->state().error_absolute});
  Enclosure result{{unit * value.lower, unit * value.upper}, reason, density.rigour};
  // For a singular operator a constant density is dropped, without any error.
  result.is_void = value.lower <= 0 && value.upper >= 0 && !(op.is_singular() && density.error == 0) &&
                   (density.parts.empty() ||
                    dual_norm(op, density, zero_function(op), density.error).value <= void_margin * density.error);
  if (has_deviation_) {
    const Spectrum deviation =
        enclose_deviation(op, {primal.load(), *primal.result(), primal.state().error_absolute}, density);
    result.deviation = {unit * deviation.lower, unit * deviation.upper};
    require_ordered(*result.deviation, "a standard deviation");
  }
  require_ordered(result.interval, "a quantity");
  return result;
}

}  // namespace htwave
