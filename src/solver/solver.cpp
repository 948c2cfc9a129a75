#include "solver/solver.hpp"

#include <algorithm>

#include "certify/deviation.hpp"
#include "core/fail.hpp"
#include "core/limits.hpp"
#include "core/watch.hpp"
#include "function/cancellation.hpp"
#include "galerkin/point_value.hpp"
#include "operator/residual.hpp"
#include "parallel/decisions.hpp"
#include "solver/consistency.hpp"
#include "solver/iteration.hpp"
#include "solver/resources.hpp"
#include "solver/solution.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

constexpr double richardson_condition_limit = 1e5;
constexpr double unchanged_share = 0.999;  // of the constant c; a potential that only touches zero takes less of it
constexpr double data_share = 1e-4;        // of the tolerance, for the errors of the data
constexpr double coupling_share = 1e-3;    // the same for coefficients that do not separate, whose ranks grow with it
/// The work grows with their cube on the linear tree, and with their square on the balanced one.
constexpr int most_chained_parameters = 64;
/// To verify a bound by comparison, the other solution need not be better than this share of it.
constexpr double verifying_share = 0.25;
constexpr double point_share = 0.5;     // of the tolerance; the rest of a point value's error is for the data
constexpr double largest_norm = 1e100;  // of a function to verify, in the units of the solution
constexpr double largest_exponent = 1e9;
constexpr double constant_rounding = 1e-12;  // the energy norm that it gives a constant of size 1
constexpr double periodic_share = 1e-6;      // of a lifting's size; a larger jump is no rounding
constexpr double void_margin = 2;            // a condition that holds on a face alone is fitted by about its error
constexpr double clear_share = 1e-3;  // of a load's crude size; a smaller error leaves no doubt that it is not zero

/// Whether the fitted load is larger than its error. Its crude size settles that unless it is a near
/// thing.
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

/// Whether the problem has more than the paper's equation and its boundary conditions.
bool goes_beyond_paper(const Problem& problem) {
  const auto is_new = [](const Side& side) {
    return side.boundary[0] > Boundary::neumann || side.boundary[1] > Boundary::neumann;
  };
  return !problem.interaction.empty() || !problem.conductivity.empty() || !problem.dirichlet.empty() ||
         !problem.fluxes.empty() || !problem.coulomb.empty() || problem.parameters > 0 || problem.reaction < 0 ||
         std::ranges::any_of(problem.sides, is_new);
}

}  // namespace

/// All that does not depend on the right-hand side.
struct Solver::Setup {
  Setup(const Communicator& comm, Problem problem, const Settings& given, Defaults defaults)
      : settings(given),
        valid(validated(comm, std::move(problem), given)),
        matrix_bytes(matrix_limit(comm, given)),
        first_form(make_form(comm, defaults)),
        tree(comm, valid.problem.dim + valid.problem.parameters, settings.tree, given.scalapack_min_rank),
        has_default_tree(defaults.tree) {
    make_operator({});
  }

  /// False if a set-up that had known of this load would have chosen another tree, in order to take it.
  [[nodiscard]] bool takes(const StoredFunction& load) const {
    return load.children == tree.children() || !has_default_tree || !goes_beyond_paper(valid.problem);
  }

  /// Also settles the settings that follow from the kind of problem.
  std::optional<Form> make_form(const Communicator& comm, Defaults defaults) {
    const Problem& problem = valid.problem;
    const bool is_wider = goes_beyond_paper(problem);
    if (defaults.method && is_wider) settings.method = Method::galerkin;
    const Limits limits(std::max(matrix_bytes, setup_bytes), {});
    Form form;
    deciding_once(comm, [&] {
      form = form_of(valid, std::max(coupling_share * settings.tolerance, finest_accuracy),
                     settings.method == Method::galerkin ? FormUse::weighted_solve : FormUse::solve);
    });
    if (defaults.tree && is_wider && problem.rhs.stored) {
      const bool is_balanced = problem.rhs.stored->children ==
                               Tree(comm, static_cast<int>(form.axes.size()), TreeShape::balanced).children();
      settings.tree = is_balanced ? TreeShape::balanced : TreeShape::linear;
    } else if (defaults.tree && is_wider && (form.is_chain || problem.parameters > 0) &&
               problem.parameters <= most_chained_parameters) {
      settings.tree = TreeShape::linear;
    }
    return form;
  }

  void make_operator(std::optional<std::int64_t> exponent) {
    if (!first_form) first_form = make_form(tree.comm(), {});
    const Limits limits(std::max(matrix_bytes, setup_bytes), {});
    wavelets.reset();
    op = std::make_unique<Operator>(tree, *std::exchange(first_form, std::nullopt), data_accuracy() / tree.dim(),
                                    exponent);
  }

  void set_up_wavelets(bool may_switch, const Load& load) {
    if (may_switch && (op->is_singular() || !load.is_dyadic ||
                       op->equivalence().lower < unchanged_share * std::min(valid.correlation.lower, 1.0))) {
      settings.method = Method::galerkin;  // the paper has no such problem
      return;
    }
    if (!may_switch && (!WaveletOperator::suits(*op) || !load.is_dyadic)) {
      refuse(
          "--method richardson: its wavelets do not fit this problem's faces, boundary data, parameters or load; use "
          "--method galerkin");
    }
    const double accuracy = data_accuracy() / (100 * tree.dim());
    if (wavelets) return;
    if (WaveletOperator::suits(*op) && load.is_dyadic) wavelets = std::make_unique<WaveletOperator>(*op, accuracy);
    condition = wavelets && wavelets->condition_number() < HUGE_VAL ? wavelets->condition_number() : HUGE_VAL;
    if (may_switch && condition > slow_condition) {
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

  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  std::optional<Form> first_form;  // the tree depends on it
  Tree tree;
  bool has_default_tree;
  double condition = 1;
  std::unique_ptr<Operator> op;
  std::unique_ptr<WaveletOperator> wavelets;  // for Richardson
};

struct Solver::Parts {
  Parts(std::shared_ptr<Setup> shared, Source given, bool may_switch)
      : setup(std::move(shared)), rhs(std::move(given)) {
    start(may_switch, {});
  }

  void start(bool may_switch, std::optional<std::int64_t> load_exponent) {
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
            "--rhs cannot be resolved or told from zero: it is not integrable, too rough, or mere rounding noise; if "
            "its "
            "terms are meant to cancel, write --rhs 0");
      }
      rhs = {};
      return start(may_switch, load_exponent);
    }
    iteration = std::make_unique<Iteration>(*op, setup->wavelets.get(), std::move(load), settings);
  }

  /// The solution is 2 to this power times that of the normalised problem.
  [[nodiscard]] std::int64_t exponent() const { return iteration->load().exponent - op->exponent(); }

  std::optional<StopReason> step(Iteration& of, const std::function<bool()>& stop_requested) const {
    if (const std::optional<StopReason> reason = of.stop_reason()) return reason;
    return limited_step(matrix_bytes, stop_requested, of.state().error_upper <= settings.tolerance,
                        [&] { of.advance(); });
  }

  /// Solves the problem again, and compares v with each solution on the way until its bound is the one wanted.
  void sharpen(const CellTensor& v, double wanted, ErrorBounds& bounds) const {
    const Settings finer{.tolerance = verifying_share * wanted / 2, .method = Method::galerkin};
    Iteration again(*op, nullptr, iteration->load(), finer);
    double compared = wanted;
    while (bounds.upper > wanted && compared > verifying_share * wanted && !step(again, {})) {
      if (!(again.state().error_upper < compared)) continue;
      compared = again.state().error_upper;
      const double expected = again.state().error_absolute * std::sqrt(op->equivalence().lower);
      const Certificate found =
          certify_by_comparison(*op, again.load(), v, certify(*op, again.load(), *again.best(), expected));
      bounds = {std::max(bounds.lower, found.lower), std::min(bounds.upper, found.upper)};
    }
  }

  std::shared_ptr<Setup> setup;
  const Settings& settings = setup->settings;
  const std::unique_ptr<Operator>& op = setup->op;
  std::int64_t matrix_bytes = setup->matrix_bytes;
  Source rhs;
  std::unique_ptr<Iteration> iteration;
};

Solver::Solver(const Communicator& comm, Problem problem, const Settings& settings, Defaults defaults) {
  auto setup = std::make_shared<Setup>(comm, std::move(problem), settings, defaults);
  Source rhs = std::exchange(setup->valid.problem.rhs, {});
  setup->valid.problem.rhs.stored = rhs.stored;  // the tree may depend on it
  parts_ = std::make_unique<Parts>(std::move(setup), std::move(rhs), defaults.method);
}

Solver::Solver(const Solver& earlier, Source rhs) {
  const std::shared_ptr<Setup>& setup = earlier.parts_->setup;
  setup->tree.comm().together([&] { validate(rhs, setup->valid, "--rhs"); });
  if (rhs.stored && !setup->takes(*rhs.stored)) {
    Problem problem = setup->valid.problem;
    problem.rhs.stored = rhs.stored;
    auto suited = std::make_shared<Setup>(setup->tree.comm(), std::move(problem), setup->settings,
                                          Defaults{.tree = setup->has_default_tree});
    parts_ = std::make_unique<Parts>(std::move(suited), std::move(rhs), false);
    return;
  }
  parts_ = std::make_unique<Parts>(setup, std::move(rhs), false);
  parts_->iteration->follow(*earlier.parts_->iteration);
}

Solver::~Solver() = default;

const Tree& Solver::tree() const { return parts_->setup->tree; }

int Solver::dim() const { return parts_->op->dim(); }

const Settings& Solver::settings() const { return parts_->settings; }

const std::vector<Progress>& Solver::history() const { return parts_->iteration->history(); }

StateRecord Solver::record() const { return to_record(parts_->iteration->state(), history()); }

double Solver::condition_number() const { return parts_->setup->condition; }

void Solver::restore(StateRecord record) {
  // Data resolved for another tolerance may have been given other units.
  const auto exponent = [&](const char* name) {
    if (!record.numbers.contains(name) || !(std::abs(record.numbers.at(name)) < largest_exponent))
      fail_file("the checkpoint lacks the number '{}'", name);
    return static_cast<std::int64_t>(record.numbers.at(name));
  };
  const std::int64_t operator_exponent = exponent("operator_exponent");
  const std::int64_t load_exponent = exponent("load_exponent");
  const bool has_other_units = operator_exponent != parts_->op->exponent();
  if (has_other_units && parts_->setup.use_count() > 1) fail_file("the checkpoint belongs to another operator");
  if (has_other_units || load_exponent != parts_->iteration->load().exponent) {
    parts_->iteration.reset();
    if (has_other_units) parts_->setup->make_operator(operator_exponent);
    parts_->start(false, load_exponent);
  }
  parts_->iteration->restore(std::move(record));
}

std::optional<StopReason> Solver::step(const std::function<bool()>& stop_requested) {
  return parts_->step(*parts_->iteration, stop_requested);
}

std::string Solver::obstacle() const { return parts_->iteration->obstacle("--rhs"); }

std::string Solver::hindrance() const { return parts_->iteration->hindrance(); }

Outcome Solver::outcome(StopReason reason) const {
  const Iteration& iteration = *parts_->iteration;
  const SolverState& state = iteration.state();
  const Operator& op = *parts_->op;
  const Iterate best = iteration.result();
  const Usage usage = iteration.scheme().usage(*state.best);
  const Scaled unit = op.volume() * Scaled(1, iteration.load().exponent + parts_->exponent());
  const Load& load = iteration.load();
  const double shift = load.lifting ? load.lifting->shift : 0;
  const Spectrum energy = shift > 0 ? enclose_lifted_energy(op, {load, *iteration.best(), state.error_absolute})
                                    : Spectrum{state.energy_lower, state.energy_upper};
  Outcome result{.reason = reason,
                 .error_lower = state.error_lower,
                 .error_upper = state.error_upper,
                 .rigour = std::max(op.rigour(), iteration.load().rigour),
                 .integral = integral_of(*best) * op.volume() * Scaled(1, parts_->exponent()),
                 .energy = {unit * energy.lower, unit * energy.upper},
                 .max_rank = max_rank(best->tensor),
                 .coefficients = usage.coefficients,
                 .max_level = usage.max_level,
                 .function = stored(best, parts_->exponent()),
                 .active = iteration.scheme().active_functions(*state.best)};
  result.norm_shift = Scaled(shift, op.exponent()).value();
  require_consistent(result);
  result.max_intermediate_rank = result.max_rank;
  for (const Progress& progress : history())
    result.max_intermediate_rank = std::max(result.max_intermediate_rank, progress.max_intermediate_rank);
  return result;
}

void Solver::guess(const StoredFunction& function) {
  const Limits limits(std::max(parts_->matrix_bytes, setup_bytes), {});
  std::optional<CellTensor> v = cells_of(*parts_->op, function, parts_->exponent());
  if (!v) refuse("--first-guess lives on another box or tree");
  if (reference_profile(*parts_->op, *v).norm < largest_norm) parts_->iteration->guess(std::move(*v));
}

void Solver::check_points(std::span<const Vector> points) const {
  const Operator& op = *parts_->op;
  if (!points.empty() && (!op.offset() || op.dim() < tree().dim())) {
    refuse(
        "--point needs an operator that separates, without parameters: only then is u a sum of products whose values "
        "are known. "
        "Enclose a mean over a small box with --quantity instead");
  }
  for (const Vector& point : points) {
    if (std::ssize(point) != op.dim())
      refuse("--point: found {} numbers, but the dimension is {}", point.size(), op.dim());
    for (int i = 0; i < op.dim(); ++i) {
      if (!(point[i] >= op.span(i).lower && point[i] <= op.span(i).upper))
        refuse("--point: x{} = {} is outside the box, which spans {} to {} there", i + 1, point[i], op.span(i).lower,
               op.span(i).upper);
    }
  }
}

std::vector<PointValue> Solver::point_values(std::span<const Vector> points) const {
  check_points(points);
  const Limits limits(std::max(parts_->matrix_bytes, setup_bytes), {});
  const Load& load = parts_->iteration->load();
  std::vector<PointValue> values =
      htwave::point_values(*parts_->op, load, points, point_share * parts_->settings.tolerance);
  const Scaled unit(1, parts_->exponent());
  for (std::size_t k = 0; k < points.size(); ++k) {
    const Scaled lifted = load.lifting ? value_at(load.lifting->function, points[k]) : 0;
    const double data = std::max(parts_->setup->data_accuracy(), load.parts.empty() ? 0 : load.error / load.size) /
                        parts_->op->equivalence().lower;
    values[k] = {unit * (values[k].value + lifted),
                 unit * (values[k].error + (abs(values[k].value) + abs(lifted)) * data)};
  }
  return values;
}

std::optional<ErrorBounds> Solver::verify(const StoredFunction& function, double wanted) const {
  const Operator& op = *parts_->op;
  const Load& load = parts_->iteration->load();
  std::optional<CellTensor> v = cells_of(op, function, parts_->exponent());
  if (!v) return std::nullopt;
  if (load.lifting) {
    *v = sum_of(*v, load.lifting->function, -1);
    v->tensor = orthogonalise(BlockTensor(v->tensor));
  }
  const double norm = reference_profile(op, *v).norm;
  if (!(norm < largest_norm)) return ErrorBounds{1, HUGE_VAL};
  if (load.parts.empty())
    return norm <= (load.lifting ? constant_rounding : 0) ? ErrorBounds{} : ErrorBounds{HUGE_VAL, HUGE_VAL};
  const Certificate certificate = certify(op, load, *v, parts_->settings.tolerance * norm / 2);
  ErrorBounds bounds{certificate.lower, certificate.upper,
                     2 * certificate.dual.allowances.jumps > certificate.dual.upper};
  if (!op.is_reference() && !bounds.has_jumps && bounds.lower <= wanted && wanted > 0)
    parts_->sharpen(*v, wanted, bounds);
  return bounds;
}

Adjoint::Adjoint(const Solver& solver, const Source& density)
    : primal_(solver.parts_.get()), settings_(primal_->settings) {
  const Operator& op = *primal_->op;
  const Limits limits(std::max(primal_->matrix_bytes, setup_bytes), {});
  op.tree().comm().together([&] { validate(density, op.dim(), "--quantity", op.tree().dim() - op.dim()); });
  Load load =
      make_density(op, density, primal_->setup->data_accuracy(), primal_->iteration->load().lifting.has_value());
  if (!load.is_dyadic)
    settings_ = {.tolerance = settings_.tolerance,
                 .method = Method::galerkin,
                 .max_rank = settings_.max_rank,
                 .max_iterations = settings_.max_iterations};
  const auto has_parameter = [&](const Term& term) {
    return std::ranges::any_of(term.factors,
                               [&](const Term::Factor& factor) { return factor.coordinate >= op.dim(); }) ||
           (!term.coordinates.empty() && term.coordinates.back() >= op.dim());
  };
  has_deviation_ = op.dim() < op.tree().dim() && !density.stored && std::ranges::none_of(density.terms, has_parameter);
  iteration_ = std::make_unique<Iteration>(op, primal_->setup->wavelets.get(), std::move(load), settings_);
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
