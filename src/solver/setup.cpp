#include "solver/setup.hpp"

#include <algorithm>
#include <utility>

#include "core/fail.hpp"
#include "core/limits.hpp"
#include "function/source_terms.hpp"
#include "function/stored_order.hpp"
#include "parallel/decisions.hpp"
#include "solver/resources.hpp"
#include "solver/solver.hpp"
#include "solver/two_chains.hpp"

namespace htwave {
namespace {

constexpr double richardson_condition_limit = 1e5;
constexpr double unchanged_share = 0.999;  // of the constant c; a potential that only touches zero takes less of it
constexpr double data_share = 1e-4;        // of the tolerance, for the errors of the data
constexpr double coupling_share = 1e-3;    // the same for coefficients that do not separate, whose ranks grow with it
/// The work grows with their cube on the linear tree, and with their square on the balanced one.
constexpr int most_chained_parameters = 64;
constexpr int shortest_two_chains = 4;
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
         std::ranges::any_of(problem.sides, is_new);
}

/// With parameters, the work lies at one end of the linear tree, and all processes share its nodes there.
bool suits_two_chains(const Form& form, const Settings& settings) {
  return settings.method == Method::galerkin && settings.tree == TreeShape::linear && form.dim >= shortest_two_chains &&
         std::ranges::none_of(form.axes, &Coordinate::is_parameter) &&
         (form.products.size() > 0 || !form.products.pairs.empty());
}

/// The residual's cores grow with the product of both children's states.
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

}  // namespace

SolverSetup::SolverSetup(const Communicator& comm, Problem problem, const Settings& given, Defaults defaults)
    : settings(given),
      valid(validated(comm, std::move(problem), given)),
      matrix_bytes(matrix_limit(comm, given)),
      first_form(make_form(comm, defaults)),
      linear_tree(suits_two_chains(*first_form, settings)
                      ? std::make_unique<Tree>(comm, valid.problem.dim, settings.tree, given.scalapack_min_rank)
                      : nullptr),
      tree(linear_tree
               ? Tree(comm, valid.problem.dim, Tree::TwoChains{}, given.scalapack_min_rank)
               : Tree(comm, valid.problem.dim + valid.problem.parameters, settings.tree, given.scalapack_min_rank)),
      has_default_tree(defaults.tree) {
  make_operator({});
}

bool SolverSetup::takes(const StoredFunction& load) const {
  return load.children == stored_tree().children() || is_reordered_chain(stored_tree(), load.children) ||
         !has_default_tree || !goes_beyond_paper(valid.problem);
}

Iterate SolverSetup::to_stored_tree(Iterate v) const {
  return linear_tree ? share(on_linear_tree(*v, *linear_tree)) : std::move(v);
}

StateRecord SolverSetup::to_stored_tree(StateRecord record) const {
  for (auto& [name, tensor] : record.tensors) tensor = to_stored_tree(tensor);
  return record;
}

StateRecord SolverSetup::from_stored_tree(StateRecord record) const {
  if (!linear_tree) return record;
  for (auto& [name, tensor] : record.tensors) {
    check_consistency(tensor->tensor, "a tensor of the checkpoint");
    tensor = share(on_two_chains(*tensor, tree));
  }
  return record;
}

StoredFunction SolverSetup::from_stored_tree(const StoredFunction& function) const {
  return linear_tree ? on_two_chains(function, *linear_tree, tree) : function;
}

Source SolverSetup::from_stored_tree(Source source) const {
  if (source.stored) source.stored = from_stored_tree(*source.stored);
  return source;
}

double SolverSetup::data_accuracy() const { return std::max(data_share * settings.tolerance, finest_accuracy); }

Form SolverSetup::make_form(const Communicator& comm, Defaults defaults) {
  const Problem& problem = valid.problem;
  const bool is_wider = goes_beyond_paper(problem);
  if (defaults.method && is_wider) settings.method = Method::galerkin;
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  Form form;
  deciding_once(comm, [&] {
    form = form_of(valid, std::max(coupling_share * settings.tolerance, finest_accuracy),
                   settings.method == Method::galerkin ? FormUse::weighted_solve : FormUse::solve);
  });
  if (defaults.method && form.fit_errors.poles > 0) settings.method = Method::galerkin;
  if (defaults.tree && is_wider && problem.rhs.stored) {
    const bool is_balanced =
        problem.rhs.stored->children == Tree(comm, static_cast<int>(form.axes.size()), TreeShape::balanced).children();
    settings.tree = is_balanced ? TreeShape::balanced : TreeShape::linear;
  } else if (defaults.tree && is_wider && (form.is_chain || problem.parameters > 0) &&
             problem.parameters <= most_chained_parameters) {
    settings.tree = TreeShape::linear;
  }
  return form;
}

void SolverSetup::make_operator(std::optional<std::int64_t> exponent) {
  if (!first_form) first_form = make_form(tree.comm(), {});
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  wavelets.reset();
  op = std::make_unique<Operator>(tree, *std::exchange(first_form, std::nullopt), data_accuracy() / tree.dim(),
                                  exponent);
  if (goes_beyond_paper(valid.problem)) require_modest_ranks(*op);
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
