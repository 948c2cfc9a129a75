#include "solver/adjoint.hpp"

#include <algorithm>

#include "certify/field_certificate.hpp"
#include "certify/flux.hpp"
#include "certify/mean_square.hpp"
#include "certify/random_variable.hpp"
#include "core/limits.hpp"
#include "function/cut_effect.hpp"
#include "function/measure.hpp"
#include "operator/quantity_loads.hpp"
#include "operator/random_load.hpp"
#include "problem/term_coordinates.hpp"
#include "solver/consistency.hpp"
#include "solver/resources.hpp"
#include "solver/solver_parts.hpp"
#include "solver/stored_variable.hpp"

namespace htwave {
namespace {

constexpr double void_margin = 2;       // a condition that holds on a face alone is fitted by about its error
constexpr double width_margin = 0.8;    // a tighter solve aims this far within the widths
constexpr double direction_loss = 0.1;  // of the quantity's error; it trades ranks of the last solve for width
/// The tolerance of that solve is this times the error over the deviation. It then adds half to the variance's width.
constexpr double variance_share = 0.125;
constexpr double useful_error = 0.4;  // of the deviation; a tighter solve aims below it whatever the tolerance

constexpr double loosest_field_adjoint = 0.03;
constexpr double loosest_field_variance = 0.3;
constexpr double field_variance_share = 3;

const std::string variance_prefix = "variance.";

Settings galerkin_settings(const Settings& given, double tolerance) {
  return {.tolerance = tolerance,
          .method = Method::galerkin,
          .max_rank = given.max_rank,
          .max_iterations = given.max_iterations};
}

/// A field's solve is dear, and the interval is as wide as the product of the two errors.
double mean_tolerance(const Operator& op, const Settings& given) {
  if (op.field() == nullptr) return given.tolerance;
  return std::max(given.tolerance, std::min(std::sqrt(given.tolerance), loosest_field_adjoint));
}

double widest(const SobolIndices& indices) {
  double width = 0;
  for (const std::vector<Interval>* kind : {&indices.first, &indices.total}) {
    for (const Interval& index : *kind) width = std::max(width, (index.upper - index.lower).value());
  }
  return width;
}

}  // namespace

/// The quantity of a computed function as a random variable.
struct Approximant {
  Iterate of;  ///< the state's best function
  Spread spread;
  MeanSquareBound error;
};

/// The adjoint solve for the quantity times the direction in which its approximant varies.
struct VarianceSolve {
  VarianceSolve(const Operator& op, const Load& functional, Spread::Direction own, Settings given)
      : direction(std::move(own)),
        settings(std::move(given)),
        iteration(op, nullptr, times_random_factor(op, functional, direction.function), settings) {}

  Spread::Direction direction;
  Settings settings;
  Iteration iteration;
};

struct Adjoint::Parts {
  Parts(Solver::Parts& solver, QuantityLoads own, Detail wanted, const char* name);

  [[nodiscard]] bool solves_for_functional() const {
    return !loads.is_on_fixed_face && !loads.functional.parts.empty();
  }
  /// From the units of the data's part to those of the quantity.
  [[nodiscard]] double data_unit() const {
    return Scaled(1, loads.data.exponent - loads.functional.exponent - primal.exponent()).value();
  }
  /// The mean of the quantity times a function of the parameters, for which `adjoint` is the solve.
  [[nodiscard]] Spectrum enclose(const CertifiedFunction& adjoint, const CellTensor& factor) const;
  /// Of the sharpest solve.
  [[nodiscard]] const Approximant& approximant() const;
  /// The tolerance that the widths need, or else the least one allowed. Nothing if they need none, or if even that
  /// would leave the variance unresolved.
  [[nodiscard]] std::optional<double> needed_tolerance() const;
  /// Starts a sharper solve or that for the variance, or ends the work.
  void plan();
  [[nodiscard]] std::optional<StopReason> advance(Iteration& solve, double tolerance,
                                                  const std::function<bool()>& stop_requested);
  void add_spread(Scaled unit, Enclosure& result) const;

  Solver::Parts& primal;
  const Operator& op;
  const Operator& transposed;
  QuantityLoads loads;
  Detail detail;
  const char* option;
  bool is_in_volume = false;
  Settings settings;
  Iteration mean;
  std::optional<StopReason> mean_reason;
  std::unique_ptr<VarianceSolve> variance;
  std::optional<StateRecord> saved_variance;  // until its turn comes
  bool is_done = false;
  std::vector<Progress> history;
  mutable std::optional<Approximant> known;
};

Adjoint::Parts::Parts(Solver::Parts& solver, QuantityLoads own, Detail wanted, const char* name)
    : primal(solver),
      op(*solver.op),
      transposed(solver.setup->transposed()),
      loads(std::move(own)),
      detail(op.dim() < op.tree().dim() ? wanted : Detail::mean),
      option(name),
      settings(loads.functional.suits_wavelets && op.field() == nullptr
                   ? solver.settings
                   : galerkin_settings(solver.settings, mean_tolerance(op, solver.settings))),
      mean(transposed, solver.setup->wavelets.get(), loads.is_on_fixed_face ? Load{} : loads.functional, settings) {
  if (loads.functional.parts.empty() && !loads.functional.lifting && loads.data.size > 0)
    loads.functional.exponent = loads.data.exponent - primal.exponent();
}

Spectrum Adjoint::Parts::enclose(const CertifiedFunction& adjoint, const CellTensor& factor) const {
  const Iteration& solve = primal.sharpest();
  const Iterate v = solve.best();
  const CertifiedFunction u{solve.load(), *v, solve.state().error_absolute};
  const Spectrum own = adjoint.load.lifting ? enclose_flux(op, u, adjoint) : enclose_functional(op, u, adjoint);
  if (loads.data.size + loads.data.error == 0) return own;
  const double centre = -data_unit() * Residual(op, loads.data, nullptr).at(factor);
  const double radius = data_unit() * loads.data.error * wide_norm(op, factor);
  return {own.lower + centre - radius, own.upper + centre + radius};
}

const Approximant& Adjoint::Parts::approximant() const {
  const Iteration& solve = primal.sharpest();
  if (known && known->of == solve.state().best) return *known;
  const Iterate v = solve.best();
  const Load& functional = loads.functional;
  if (op.field() != nullptr && functional.lifting) {
    const FluxVariable flux =
        field_flux_variable(op, {solve.load(), *v, solve.state().error_absolute}, *functional.lifting);
    return known.emplace(Approximant{solve.state().best, Spread(op, flux.variable), flux.error});
  }
  CellTensor variable = functional.lifting
                            ? space_integral(op, Residual(op, solve.load(), v.get()), functional.lifting->function)
                            : space_integral(op, functional, *solve.result());
  MeanSquareBound error =
      mean_square_bound(op, {solve.load(), *v, loads.is_on_fixed_face ? 0 : solve.state().error_absolute}, functional);
  if (loads.data.size + loads.data.error > 0) {
    const CellTensor one = unit_function(op, op.tree());
    if (!loads.data.parts.empty())
      variable = sum_of(variable, space_integral(op, Residual(op, loads.data, nullptr), one), -data_unit());
    error.from_data += data_unit() * loads.data.error * wide_norm(op, one);
  }
  return known.emplace(Approximant{solve.state().best, Spread(op, variable), error});
}

// The interval of the deviation has a relative width of about the square of the error over the deviation.
std::optional<double> Adjoint::Parts::needed_tolerance() const {
  const auto& [of, spread, error] = approximant();
  const double tolerance = primal.settings.tolerance;
  const double useful = useful_error * spread.deviation();
  double wanted = std::min(std::sqrt(deviation_width * tolerance) * spread.deviation(), useful);
  if (detail == Detail::indices && widest(spread.enclose_indices(error.total())) > index_width * tolerance) {
    // The widths are about in proportion to the error while they are small.
    const double small = std::min(error.total(), wanted);
    wanted = std::min(wanted, small * index_width * tolerance / widest(spread.enclose_indices(small)));
  }
  if (!(error.total() > wanted && error.from_error > 0)) return std::nullopt;
  const double bound = width_margin * primal.sharpest().state().error_upper;
  const double per_error = bound / error.from_error;
  const double least = tolerance / most_tightening;
  if (!(least < bound && least < per_error * (useful - error.from_data))) return std::nullopt;
  return std::max(per_error * (wanted - error.from_data), least);
}

void Adjoint::Parts::plan() {
  if (primal.may_sharpen()) {
    if (const std::optional<double> tolerance = needed_tolerance()) return primal.start_sharper(*tolerance);
  }
  const auto& [of, spread, error] = approximant();
  // The solve of a field takes no lifting that depends on the parameters.
  if (!solves_for_functional() || (op.field() != nullptr && loads.functional.lifting) ||
      !(error.total() < spread.deviation() && error.from_error > error.from_data)) {
    is_done = true;
    return;
  }
  double tolerance = std::max(variance_share * error.total() / spread.deviation(), primal.settings.tolerance);
  if (op.field() != nullptr) {  // then it is too dear to gain more than the width that is aimed for
    const double enough = field_variance_share * primal.settings.tolerance * spread.deviation() / error.total();
    tolerance = std::max(tolerance, std::min(enough, loosest_field_variance));
  }
  auto solve =
      std::make_unique<VarianceSolve>(transposed, loads.functional, spread.direction(direction_loss * error.total()),
                                      galerkin_settings(primal.settings, tolerance));
  // A saved state is for this load only if it came from the same function, to the last bit.
  if (saved_variance && saved_variance->numbers["direction_norm"] == solve->direction.norm &&
      saved_variance->numbers["direction_mean"] == solve->direction.mean)
    solve->iteration.restore(*saved_variance);
  saved_variance.reset();
  variance = std::move(solve);
}

std::optional<StopReason> Adjoint::Parts::advance(Iteration& solve, double tolerance,
                                                  const std::function<bool()>& stop_requested) {
  std::optional<StopReason> reason = solve.stop_reason();
  if (!reason) {
    reason = limited_step(primal.matrix_bytes, stop_requested, solve.state().error_upper <= tolerance,
                          [&] { solve.advance(); });
  }
  if (!reason) history.push_back(solve.history().back());
  if (reason != StopReason::max_iterations) return reason;
  return limited_step(primal.matrix_bytes, stop_requested, false, [&] { solve.certify_newest(); }).value_or(*reason);
}

void Adjoint::Parts::add_spread(Scaled unit, Enclosure& result) const {
  const auto& [of, spread, error] = approximant();
  Spectrum deviation = spread.enclose_deviation(error.total());
  if (variance) {
    const Iteration& solve = variance->iteration;
    const Spectrum moment =
        enclose({solve.load(), *solve.best(), solve.state().error_absolute}, variance->direction.function);
    deviation = spread.enclose_deviation(error.total(), variance->direction, moment);
  }
  result.deviation = {unit * deviation.lower, unit * deviation.upper};
  require_ordered(*result.deviation, "a standard deviation");
  if (detail == Detail::indices) result.sobol = spread.enclose_indices(error.total());
  result.variable = stored_variable(op, spread, error.total(), loads.functional.exponent + primal.exponent(),
                                    primal.setup->distributions());
}

Adjoint::Adjoint(const Solver& solver, const Source& density, Detail detail) {
  Solver::Parts& primal = *solver.parts_;
  const Limits limits(std::max(primal.matrix_bytes, setup_bytes), {});
  const Operator& op = primal.setup->transposed();
  op.tree().comm().together([&] {
    validate(density, op.dim(), "--quantity", op.tree().dim() - op.dim());
    check_cuts(density.terms, primal.setup->valid.problem, "--quantity");
  });
  Source own{weighted(density.terms, primal.setup->weight, op.dim(), -1)};
  const StoredDatum stored = density.stored ? primal.setup->datum(*density.stored, -1, "--quantity") : StoredDatum{};
  if (density.stored) own.stored = stored.function;
  Load load = make_density(op, primal.setup->trees.from_stored_tree(own),
                           primal.setup->random_data_accuracy(mean_tolerance(op, primal.settings)),
                           primal.iteration->load().lifting.has_value());
  load.error += stored.error * load.size;
  const bool is_random = density.stored || reaches_coordinate(density.terms, op.dim());
  parts_ =
      std::make_unique<Parts>(primal, QuantityLoads{std::move(load)}, is_random ? Detail::mean : detail, "--quantity");
  parts_->is_in_volume = true;
}

Adjoint::Adjoint(const Solver& solver, const FaceQuantity& quantity, Detail detail) {
  Solver::Parts& primal = *solver.parts_;
  const Limits limits(std::max(primal.matrix_bytes, setup_bytes), {});
  parts_ = std::make_unique<Parts>(primal, primal.loads_of(quantity), detail, quantity.option());
}

Adjoint::~Adjoint() = default;

const std::vector<Progress>& Adjoint::history() const { return parts_->history; }

StateRecord Adjoint::record() const {
  StateRecord record = to_record(parts_->mean.state(), history());
  record.numbers["mean_iterations"] = static_cast<double>(parts_->mean.history().size());
  if (const VarianceSolve* solve = parts_->variance.get()) {
    StateRecord part = to_record(solve->iteration.state(), solve->iteration.history());
    part.numbers["direction_norm"] = solve->direction.norm;
    part.numbers["direction_mean"] = solve->direction.mean;
    nest_record(variance_prefix, part, record);
  } else if (parts_->saved_variance) {
    nest_record(variance_prefix, *parts_->saved_variance, record);
  }
  return parts_->primal.setup->trees.to_stored_tree(std::move(record));
}

void Adjoint::restore(StateRecord record) {
  const SolverState& own = parts_->mean.state();
  if (record.numbers["operator_exponent"] != static_cast<double>(own.operator_exponent) ||
      record.numbers["load_exponent"] != static_cast<double>(own.load_exponent))
    return;
  record = parts_->primal.setup->trees.from_stored_tree(std::move(record));
  parts_->saved_variance = nested_record(variance_prefix, record);
  parts_->history = record.history;
  if (const auto count = record.numbers.find("mean_iterations"); count != record.numbers.end()) {
    while (!record.history.empty() && static_cast<double>(record.history.size()) > count->second)
      record.history.pop_back();
  }
  parts_->mean.restore(std::move(record));
}

std::optional<StopReason> Adjoint::step(const std::function<bool()>& stop_requested) {
  Parts& own = *parts_;
  if (own.primal.iteration->load().parts.empty()) return StopReason::converged;
  const auto goes_on = [](std::optional<StopReason> reason) { return !reason || reason == StopReason::interrupted; };
  if (!own.mean_reason) {
    const std::optional<StopReason> reason = own.advance(own.mean, own.settings.tolerance, stop_requested);
    if (goes_on(reason)) return reason;
    own.mean_reason = reason;
  }
  // Whatever limit these solves meet, the intervals of first order remain.
  while (own.detail != Detail::mean && !own.is_done) {
    if (own.variance) {
      const std::optional<StopReason> reason = own.advance(own.variance->iteration, 0, stop_requested);
      if (goes_on(reason)) return reason;
      own.is_done = true;
      break;
    }
    if (SharperSolve* sharper = own.primal.sharper.get(); sharper != nullptr && !sharper->is_out_of_memory) {
      const std::optional<StopReason> reason = own.advance(sharper->iteration, 0, stop_requested);
      if (goes_on(reason)) return reason;
      sharper->is_out_of_memory = reason == StopReason::max_memory;
    }
    const std::optional<StopReason> reason =
        limited_step(own.primal.matrix_bytes, stop_requested, false, [&] { own.plan(); });
    if (reason == StopReason::interrupted) return reason;
    own.is_done = own.is_done || reason;
  }
  return own.mean_reason;
}

std::string Adjoint::obstacle() const { return parts_->mean.obstacle(parts_->option); }

Enclosure Adjoint::enclosure(StopReason reason) const {
  const Parts& own = *parts_;
  const Operator& op = own.op;
  const Load& functional = own.loads.functional;
  Enclosure result{{}, reason, std::max(functional.rigour, own.loads.data.rigour)};
  if (const Load& load = own.primal.iteration->load(); load.parts.empty() && !load.lifting) {
    const std::vector<Interval> unknown(op.tree().dim() - op.dim(), {0, 1});
    if (own.detail == Detail::mean) return result;
    result.deviation.emplace();
    result.variable = stored_variable(op, Spread(op, zero_function(op)), 0, 0, own.primal.setup->distributions());
    if (own.detail == Detail::indices) result.sobol = {unknown, unknown};
    return result;
  }
  const Scaled unit = op.volume() * Scaled(1, functional.exponent + own.primal.exponent());
  const Spectrum value =
      own.enclose({functional, *own.mean.best(), own.mean.state().error_absolute}, unit_function(op, op.tree()));
  result.interval = {unit * value.lower, unit * value.upper};
  require_ordered(result.interval, "a quantity");
  // For a singular operator a constant density is dropped, without any error.
  result.is_void = own.is_in_volume && value.lower <= 0 && value.upper >= 0 &&
                   !(op.is_singular() && functional.error == 0) &&
                   (functional.parts.empty() || dual_norm(op, functional, zero_function(op), functional.error).value <=
                                                    void_margin * functional.error);
  if (own.detail != Detail::mean) own.add_spread(unit, result);
  return result;
}

}  // namespace htwave
