#include "solver/solver_parts.hpp"

#include "basis/legendre.hpp"
#include "core/fail.hpp"
#include "core/limits.hpp"
#include "core/watch.hpp"
#include "function/cancellation.hpp"
#include "function/measure.hpp"
#include "function/stored_order.hpp"
#include "linalg/factorisations.hpp"
#include "operator/residual.hpp"
#include "solver/resources.hpp"
#include "solver/solution.hpp"

namespace htwave {
namespace {

constexpr double periodic_share = 1e-6;   // of a lifting's size; a larger jump is no rounding
constexpr double clear_share = 1e-3;      // of a load's crude size; a smaller error leaves no doubt that it is not zero
constexpr double crude_factor = 100;      // by which a crude size may exceed the norm
constexpr double weighting_share = 2e-3;  // of the tolerance
constexpr std::size_t few_terms = 64;     // so many are multiplied out before they are fitted

/// Whether the fitted load is larger than its error. Its crude size settles that unless it is a near thing.
bool stands_out(const Operator& op, const Load& load) {
  if (!(load.size > load.error)) return false;
  if (load.rigour != Rigour::singular && load.error < clear_share * load.size) return true;
  return dual_norm(op, load, zero_function(op), load.error).value > load.error;
}

/// The same for the load without the lifting's image. That may cancel it, since the lifting may be the solution.
bool stands_out_alone(const Operator& op, Load load) {
  if (load.lifting && load.lifting->size + load.lifting->error > 0) load.parts.pop_back();  // the image is last
  load.lifting.reset();
  if (load.error == 0) return true;
  return !load.parts.empty() && dual_norm(op, load, zero_function(op), load.error).value > load.error;
}

/// Collective.
bool cancels(const Operator& op, const Source& rhs) {
  bool is_zero = false;
  op.tree().comm().together([&] { is_zero = cancels_exactly(rhs, op.data_space().spans, op.dim()); });
  return op.tree().comm().max(is_zero ? 0 : 1) == 0;
}

/// Beside a pole, the crude size of a lifting says nothing about what is small against it.
void tighten_size(const Operator& op, Lifting& lifting) {
  const EnergyProfile profile = reference_profile(op, lifting.function);
  const double norm = profile.norm + std::sqrt(std::max(op.floor(), op.value_weight())) * profile.l2_norm;
  lifting.size = std::fmin(lifting.size, crude_factor * norm);
}

/// A bound on the Euclidean norm of the columns' values at any point.
double largest_joint_value(const Cellwise& f) {
  double largest = 0;
  for (Size cell = 0; cell < f.grid.cells(); ++cell) {
    double sum = 0;
    for (Size m = 0; m < f.terms; ++m) sum += legendre_peak(m) * std::sqrt(squared_norm(f.on(cell).row_range(m, 1)));
    largest = std::max(largest, sum / std::sqrt(f.grid.width(cell)));
  }
  return largest;
}

}  // namespace

bool is_quickly_multiplied_out(const Source& source) {
  const auto is_one_product = [](const Term& term) { return !term.pairs && term.sums.empty(); };
  return source.terms.size() <= few_terms && std::ranges::all_of(source.terms, is_one_product);
}

void require_periodic(const Operator& op, const Load& load) {
  const Tree& tree = op.tree();
  if (tree.sum([&](int node) { return tree[node].is_leaf() && op.line(node).ends().is_periodic ? 1.0 : 0.0; }) == 0)
    return;
  const CellTensor zero = zero_function(op);
  if (allowances(op, load, zero, reference_profile(op, zero)).jumps >
      periodic_share * load.lifting->size + constant_rounding)
    refuse("--dirichlet must be periodic in the coordinates that --boundary makes periodic");
}

Solver::Parts::Parts(std::shared_ptr<SolverSetup> shared, Source given, bool may_switch)
    : setup(std::move(shared)), rhs(std::move(given)) {
  if (rhs.stored) {
    StoredDatum own = setup->datum(*rhs.stored, 1, "--rhs-file");
    rhs.stored = std::move(own.function);
    stored_error = own.error;
  }
  if (rhs.stored && !op->is_weighted() && setup->weight.roots.empty()) {
    ReorderedFunction stored = in_order_of(setup->trees.stored_tree(), *rhs.stored, setup->data_accuracy());
    rhs.stored = std::move(stored.function);
    reordering_error = stored.error;
  }
  rhs.terms = weighted(std::move(rhs.terms), setup->weight, op->dim(), 1);
  rhs = setup->trees.from_stored_tree(std::move(rhs));
  start(may_switch, {});
}

void Solver::Parts::start(bool may_switch, std::optional<std::int64_t> load_exponent) {
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  const Activity activity("fitting the right-hand side and the boundary data");
  // Terms that cancel leave rounding noise, which weights and poles can make look like a load.
  if (is_quickly_multiplied_out(rhs) && cancels(*op, rhs)) rhs = {};
  Load load = make_load(*op, setup->data(), rhs, setup->data_accuracy(), load_exponent,
                        settings.method == Method::richardson ? LoadUse::wavelets : LoadUse::elements);
  if (const double finer = setup->random_data_accuracy(settings.tolerance);
      !load.is_certain && finer < setup->data_accuracy())
    load = make_load(*op, setup->data(), rhs, finer, load_exponent, LoadUse::elements);
  load.error += (reordering_error * Scaled(op->data_space().norms.value, -load.exponent)).value();
  load.error += stored_error * load.size;
  if (settings.method == Method::richardson) setup->set_up_wavelets(may_switch, load);
  if (load.lifting) {
    tighten_size(*op, *load.lifting);
    require_periodic(*op, load);
  }
  // Black boxes that cancel count as zero, since nothing about them is proven anyway.
  const bool is_zero = load.parts.empty() && (load.error == 0 || load.rigour == Rigour::sampled);
  if (is_zero && !load.lifting && load.rigour == Rigour::sampled && rhs.terms.size() == 1 && op->dim() > 1 &&
      rhs.terms[0].general)
    refuse("--rhs is zero at every sample, and there are no other data; write it as a formula, or as --rhs 0");
  if (!is_zero && !stands_out(*op, load) && !(load.lifting && stands_out_alone(*op, load))) {
    if (!cancels(*op, rhs)) {
      refuse(
          "--rhs cannot be resolved or told from zero: it is not integrable, too rough, or mere rounding noise; "
          "if its terms are meant to cancel, write --rhs 0");
    }
    rhs = {};
    return start(may_switch, load_exponent);
  }
  inner = settings;
  if (!setup->weight.roots.empty()) inner.tolerance *= 1 - weighting_share;
  iteration = std::make_unique<Iteration>(*op, setup->wavelets.get(), std::move(load), inner);
}

Solver::Parts::Unknown Solver::Parts::unknown_of(const StoredFunction& function) const {
  std::optional<CellTensor> v = cells_of(*op, setup->trees.from_stored_tree(function), exponent());
  if (!v || setup->weight.roots.empty()) return {std::move(v), {}};
  Reweighted fit = setup->reweighted(function, 1);
  return {cells_of(*op, setup->trees.from_stored_tree(fit.function), exponent()), std::move(fit)};
}

// The function changes by delta times itself. See "Reweighting" in docs/drift.md.
double Solver::Parts::weighting_error(const Reweighted& fit, const CellTensor& v, double energy) const {
  if (setup->weight.roots.empty()) return 0;
  const EnergyProfile profile = reference_profile(*op, v);
  const double slopes = op->tree().sum([&](int node) {
    const int i = op->tree()[node].begin;
    if (!op->tree()[node].is_leaf() || i >= op->dim() || fit.slope_errors[i] == 0) return 0.0;
    const double section = largest_joint_value(mixed(v.leaf(node), square_root_factor(profile.nodes[node].outer)));
    return op->line(node).stiffness().maximum() *
           square(std::min(fit.slope_errors[i] * profile.l2_norm, fit.rms_slope_errors[i] * section));
  });
  const double wide = fit.error * (profile.norm + std::sqrt(op->floor()) * profile.l2_norm) + std::sqrt(slopes);
  const std::optional<Lifting>& lifting = iteration->load().lifting;
  return wide > 0 ? wide * (lifting ? lifting->roots : std::sqrt(op->equivalence().upper)) / std::sqrt(energy) : 0;
}

const Solver::Parts::Output& Solver::Parts::output() const {
  const SolverState& state = iteration->state();
  const OutputSource source{state.best, state.error_upper, state.energy_lower};
  if (output_ && output_->first == source) return output_->second;
  const Iterate v = iteration->result();
  Reweighted plain = setup->reweighted(stored(setup->trees.to_stored_tree(v), exponent()), -1);
  const double of_weight = weighting_error(plain, *v, state.energy_lower);
  const double error = state.error_upper + of_weight;
  // A function that is zero stays exact.
  const bool is_exact = error == 0 || setup->distributions().empty();
  const double of_roots = is_exact ? 0 : roots_error(setup->distributions()) * (1 + error);
  return output_.emplace(source, Output{std::move(plain.function), of_weight, of_roots}).second;
}

QuantityLoads Solver::Parts::loads_of(const FaceQuantity& quantity) const {
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  setup->tree.comm().together([&] { validate(quantity, setup->valid.problem.sides); });
  QuantityLoads loads =
      face_loads(setup->transposed(), setup->valid.problem, setup->weight, quantity, setup->data_accuracy());
  loads.functional.suits_wavelets = false;
  return loads;
}

const Iteration& Solver::Parts::sharpest() const {
  return sharper && sharper->iteration.state().error_absolute < iteration->state().error_absolute ? sharper->iteration
                                                                                                  : *iteration;
}

bool Solver::Parts::may_sharpen() const {
  return (sharper ? sharper->iteration : *iteration).stop_reason() == StopReason::converged;
}

void Solver::Parts::start_sharper(double tolerance, std::optional<StateRecord> state) {
  if (!state) {
    state = sharper ? to_record(sharper->iteration.state(), sharper->iteration.history())
                    : to_record(iteration->state(), {});
  }
  Settings finer = inner;
  finer.tolerance = tolerance;
  sharper = std::make_unique<SharperSolve>(*op, iteration->load(), std::move(finer), std::move(*state));
}

std::optional<StopReason> Solver::Parts::step(Iteration& of, const std::function<bool()>& stop_requested) const {
  if (const std::optional<StopReason> reason = of.stop_reason()) return reason;
  return limited_step(matrix_bytes, stop_requested, of.state().error_upper <= inner.tolerance, [&] { of.advance(); });
}

}  // namespace htwave
