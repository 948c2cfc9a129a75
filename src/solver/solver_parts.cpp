#include "solver/solver_parts.hpp"

#include "core/fail.hpp"
#include "core/limits.hpp"
#include "core/watch.hpp"
#include "function/cancellation.hpp"
#include "operator/residual.hpp"
#include "solver/resources.hpp"

namespace htwave {
namespace {

constexpr double periodic_share = 1e-6;  // of a lifting's size; a larger jump is no rounding
constexpr double clear_share = 1e-3;     // of a load's crude size; a smaller error leaves no doubt that it is not zero

/// Whether the fitted load is larger than its error. Its crude size settles that unless it is a near thing.
bool stands_out(const Operator& op, const Load& load) {
  if (!(load.size > load.error)) return false;
  if (load.rigour != Rigour::singular && load.error < clear_share * load.size) return true;
  return dual_norm(op, load, zero_function(op), load.error).value > load.error;
}

void require_periodic(const Operator& op, const Load& load) {
  const CellTensor zero = zero_function(op);
  if (allowances(op, load, zero, reference_profile(op, zero)).jumps >
      periodic_share * load.lifting->size + constant_rounding)
    refuse("--dirichlet must be periodic in the coordinates that --boundary makes periodic");
}

}  // namespace

Solver::Parts::Parts(std::shared_ptr<SolverSetup> shared, Source given, bool may_switch)
    : setup(std::move(shared)), rhs(setup->from_stored_tree(std::move(given))) {
  start(may_switch, {});
}

void Solver::Parts::start(bool may_switch, std::optional<std::int64_t> load_exponent) {
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  const Activity activity("fitting the right-hand side and the boundary data");
  Load load = make_load(*op, setup->valid.problem, rhs, setup->data_accuracy(), load_exponent,
                        settings.method == Method::richardson ? LoadUse::wavelets : LoadUse::elements);
  if (settings.method == Method::richardson) setup->set_up_wavelets(may_switch, load);
  if (load.lifting) require_periodic(*op, load);
  // Black boxes that cancel count as zero, since nothing about them is proven anyway.
  const bool is_zero = load.parts.empty() && (load.error == 0 || load.rigour == Rigour::sampled);
  if (is_zero && !load.lifting && load.rigour == Rigour::sampled && rhs.terms.size() == 1 && op->dim() > 1 &&
      rhs.terms[0].general)
    refuse("--rhs is zero at every sample, and there are no other data; write it as a formula, or as --rhs 0");
  if (!is_zero && !stands_out(*op, load)) {
    bool cancels = false;
    op->tree().comm().together([&] { cancels = cancels_exactly(rhs, op->data_space().spans, op->dim()); });
    if (op->tree().comm().max(cancels ? 0 : 1) > 0) {
      refuse(
          "--rhs cannot be resolved or told from zero: it is not integrable, too rough, or mere rounding noise; "
          "if its terms are meant to cancel, write --rhs 0");
    }
    rhs = {};
    return start(may_switch, load_exponent);
  }
  iteration = std::make_unique<Iteration>(*op, setup->wavelets.get(), std::move(load), settings);
}

std::optional<StopReason> Solver::Parts::step(Iteration& of, const std::function<bool()>& stop_requested) const {
  if (const std::optional<StopReason> reason = of.stop_reason()) return reason;
  return limited_step(matrix_bytes, stop_requested, of.state().error_upper <= settings.tolerance,
                      [&] { of.advance(); });
}

}  // namespace htwave
