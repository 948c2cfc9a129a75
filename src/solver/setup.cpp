#include "solver/setup.hpp"

#include <algorithm>
#include <utility>

#include "core/fail.hpp"
#include "core/limits.hpp"
#include "function/source_terms.hpp"
#include "function/stored_order.hpp"
#include "operator/log_field.hpp"
#include "operator/symmetric_problem.hpp"
#include "parallel/decisions.hpp"
#include "solver/least_eigenvalue.hpp"
#include "solver/resources.hpp"
#include "solver/solver.hpp"

namespace htwave {
namespace {

constexpr double finest_chosen_field = 1e-5;  // the tolerance down to which a sum of products gives way to a field
constexpr double richardson_condition_limit = 1e5;
constexpr double magnified_data_share = 1e-2;  // of the tolerance
constexpr double unchanged_share = 0.999;      // of the constant c; a potential that only touches zero takes less of it
/// Of the factor of coercivity. With a constant c above this, no eigenvalue is sought.
constexpr double good_coercivity = 0.3;
constexpr double least_coercivity = 1e-6;
constexpr double coercivity_slack = 0.2;  // of the eigenvalue
/// A core of the operator may have more entries only if one of its children has few states.
constexpr Size most_operator_entries = 3000;
constexpr Size few_states = 32;

/// Whether the problem has more than the paper's equation and its boundary conditions.
bool goes_beyond_paper(const Problem& problem) {
  const auto is_new = [](const Side& side) {
    return side.boundary[0] > Boundary::neumann || side.boundary[1] > Boundary::neumann;
  };
  return !problem.interaction.empty() || !problem.conductivity.empty() || !problem.dirichlet.empty() ||
         !problem.fluxes.empty() || !problem.coulomb.empty() || problem.parameters > 0 || problem.reaction < 0 ||
         has_first_order_terms(problem) || std::ranges::any_of(problem.sides, is_new);
}

double reweighting_accuracy(const Operator& op, const Settings& settings) {
  const auto [least, most] = op.equivalence();
  return std::max(data_share * settings.tolerance * std::sqrt(least) / most, finest_accuracy);
}

}  // namespace

// The residual's cores grow with the product of both children's states.
void require_modest_ranks(const Operator& op) {
  const TreeOperator& cores = op.cores();
  for (int node = 0; node < op.tree().size(); ++node) {
    if (cores.entries(node) <= most_operator_entries) continue;
    const auto [first, second] = op.tree()[node].children;
    if (std::min<Size>(cores.states(first), cores.states(second)) <= few_states) continue;
    refuse(
        "the operator's ranks are too large: --interaction and --conductivity join {} and {} independent factors with "
        "{} coefficients; the limit is {} unless one side has at most {} factors; leave out small terms, or number the "
        "coordinates so that those which interact are neighbours",
        cores.states(first), cores.states(second), cores.entries(node), most_operator_entries, few_states);
  }
}

SolverSetup::SolverSetup(const Communicator& comm, Problem problem, const Settings& given, Defaults defaults)
    : settings(given),
      valid(validated(comm, std::move(problem), given)),
      matrix_bytes(matrix_limit(comm, given)),
      set_weight(defaults.set_weight),
      open_weights(weights_to_try(comm, valid, defaults)),
      first_form(make_form(comm, defaults)),
      trees(comm, *first_form, settings),
      has_default_tree(defaults.tree) {
  make_operator({});
}

bool SolverSetup::takes(const StoredFunction& load) const {
  return load.children == trees.stored_tree().children() || is_reordered_chain(trees.stored_tree(), load.children) ||
         !has_default_tree;
}

double SolverSetup::data_accuracy() const { return std::max(data_share * settings.tolerance, finest_accuracy); }

double SolverSetup::random_data_accuracy(double tolerance) const {
  if (op->field() == nullptr) return data_accuracy();
  const double growth = std::sqrt(op->field()->envelope(field_inverse).largest());
  return std::clamp(magnified_data_share * tolerance / growth, finest_accuracy, data_accuracy());
}

bool SolverSetup::give_up_field() {
  if (spare_conductivity.empty()) return false;
  valid.problem.conductivity = std::exchange(spare_conductivity, {});
  valid.problem.exponent.clear();
  return true;
}

Form SolverSetup::make_form(const Communicator& comm, Defaults defaults) {
  const Problem& problem = valid.problem;
  const bool is_wider = goes_beyond_paper(problem);
  if (defaults.method && is_wider) settings.method = Method::galerkin;
  if (!problem.exponent.empty() && !problem.conductivity.empty()) {
    const bool suits_field = settings.method == Method::galerkin && settings.tolerance >= finest_chosen_field &&
                             (defaults.tree || settings.tree == TreeShape::linear) && !problem.rhs.stored;
    if (suits_field) spare_conductivity = std::exchange(valid.problem.conductivity, {});
    if (!suits_field) valid.problem.exponent.clear();
  }
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  const double accuracy = std::max(coupling_share * settings.tolerance, finest_accuracy);
  Form form;
  const auto build = [&] {
    if (!open_weights.empty()) set_weight(valid.problem, open_weights.front());
    form = form_of(valid, accuracy, settings.method == Method::galerkin ? FormUse::weighted_solve : FormUse::solve);
    if (!has_first_order_terms(problem)) return;
    symmetric = symmetric_problems(valid, accuracy, form);
    weight = norm_weight_of(problem);
    weighted_problem = with_weighted_data(problem, weight);
  };
  try {
    deciding_once(comm, build);
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input || !give_up_field()) throw;
    deciding_once(comm, build);
  }
  if (form.field && defaults.tree) settings.tree = TreeShape::linear;
  if (form.field && settings.tree != TreeShape::linear)
    refuse("--tree: a --conductivity that is an exponential of a sum over the parameters needs the linear tree");
  if (defaults.method && form.fit_errors.poles > 0) settings.method = Method::galerkin;
  if (defaults.tree && (is_wider || problem.rhs.stored) && !form.field)
    settings.tree = default_tree(comm, form, problem, problem.rhs.stored, settings.tree);
  return form;
}

void SolverSetup::make_operator(std::optional<std::int64_t> exponent) {
  if (!first_form) first_form = make_form(tree.comm(), {});
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  wavelets.reset();
  transposed_op.reset();
  op = std::make_unique<Operator>(tree, *std::exchange(first_form, std::nullopt), data_accuracy() / tree.dim(),
                                  exponent);
  if (goes_beyond_paper(valid.problem)) require_modest_ranks(*op);
  if (op->field() != nullptr && (!op->is_reference() || op->equivalence().lower < 1 || op->is_singular())) {
    if (!give_up_field())
      refuse(
          "--conductivity: an exponential of a sum over the parameters has no lower bound to set against a negative "
          "--potential");
    return make_operator(exponent);
  }
  if (op->is_symmetric()) return;
  const double least = make_coercive();
  if (op->equivalence().lower > least_coercivity) return;
  if (open_weights.size() < 2) {
    refuse(
        "{}: the operator cannot be shown coercive: the lower bound found for the eigenvalues of its symmetric part is "
        "{:.6g} with {}; add a D face or a --reaction, or give another --norm-weight",
        valid.problem.drift.empty() ? "--convection" : "--drift", least,
        open_weights.empty() ? "this weight" : "the last weight tried, " + open_weights.front());
  }
  open_weights.erase(open_weights.begin());
  make_operator(exponent);
}

double SolverSetup::make_coercive() {
  const double known = Scaled(op->equivalence().lower * op->floor(), op->exponent()).value();
  is_proven = true;
  if (op->equivalence().lower > good_coercivity * op->coercivity().factor) return known;
  const LeastEigenvalue least =
      least_eigenvalue(tree.comm(), symmetric, known, {.relative = coercivity_slack}, settings);
  *op = op->with_least_eigenvalue(Scaled(least.value, -op->exponent()).value());
  is_proven = least.is_proven;
  return least.value;
}

const Operator& SolverSetup::transposed() {
  if (!op->is_symmetric() && !transposed_op) transposed_op = std::make_unique<Operator>(op->transposed());
  return transposed_op ? *transposed_op : *op;
}

Reweighted SolverSetup::reweighted(const StoredFunction& function, int power) const {
  return htwave::reweighted(trees.stored_tree(), function, weight, power, reweighting_accuracy(*op, settings));
}

StoredDatum SolverSetup::datum(const StoredFunction& function, int power, std::string_view option) const {
  return stored_datum(trees.stored_tree(), function, distributions(), weight, power,
                      reweighting_accuracy(*op, settings), option);
}

void SolverSetup::set_up_wavelets(bool may_switch, const Load& load) {
  if (may_switch && (op->is_singular() || !load.suits_wavelets ||
                     op->equivalence().lower < unchanged_share * std::min(valid.correlation.lower, 1.0))) {
    settings.method = Method::galerkin;  // the paper has no such problem
    return;
  }
  if (!may_switch && (!WaveletOperator::suits(*op) || !load.suits_wavelets)) {
    refuse(
        "--method richardson: its wavelets do not fit this problem's faces, boundary data, parameters or load; use "
        "--method galerkin");
  }
  const double accuracy = data_accuracy() / (100 * tree.dim());
  if (wavelets) return;
  if (WaveletOperator::suits(*op) && load.suits_wavelets) wavelets = std::make_unique<WaveletOperator>(*op, accuracy);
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

}  // namespace htwave
