// From a specification's texts to the typed problem.
#include <algorithm>

#include "algebra/definitions.hpp"
#include "algebra/formula.hpp"
#include "algebra/table_coverage.hpp"
#include "problem/validation.hpp"
#include "specification/coulomb.hpp"
#include "specification/distribution_list.hpp"
#include "specification/evolution.hpp"
#include "specification/exponent.hpp"
#include "specification/sides.hpp"
#include "specification/specification.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

void add_interaction(Problem& problem, std::string_view text, const Scope& scope) {
  std::ranges::move(parse_coefficient(text, scope, problem.sides, Summands::each),
                    std::back_inserter(problem.interaction));
}

Field field_on_box(const Problem& problem, std::string_view text, Scope scope, double neutral) {
  scope.x = scope.i = true;
  const std::string plain = plain_formula(text);
  require_tables_cover(parse_syntax(plain, scope), scope, problem.sides);
  return parse_field(text, scope, neutral);
}

/// One that depends on the time is an interaction.
void set_reaction(Problem& problem, const std::string& text, const Scope& scope) {
  if (names_time(text, scope)) {
    static_cast<void>(parse_syntax(plain_formula(text), scope.with(Scope::Time::zero)));  // refuses coordinates
    add_interaction(problem, text, scope);
  } else {
    problem.reaction = parse_real(text, scope);
  }
}

/// One that depends on the time, or on more than its own coordinate, is an interaction.
void set_potential(Problem& problem, const std::string& text, const Scope& scope) {
  Scope own = scope.with(Scope::Time::zero);
  own.x = own.i = true;
  if (needs_whole_point(text, own)) {
    add_interaction(problem, text, scope);
  } else if (names_time(text, scope)) {
    static_cast<void>(parse_syntax(plain_formula(text), own));  // so that its messages quote what was written
    add_interaction(problem, "sum(" + text + ")", scope);
  } else {
    problem.potential = field_on_box(problem, text, own, 0);
  }
}

}  // namespace

bool needs_whole_point(std::string_view text, Scope scope) {
  const std::string plain = plain_formula(text);
  const auto parses = [&](const Scope& in) {
    try {
      static_cast<void>(parse_syntax(plain, in));
      return true;
    } catch (const OutOfScope&) {
      return false;
    } catch (const Error&) {
      return true;  // the scope is not at fault
    }
  };
  if (parses(scope)) return false;
  scope.face = scope.side ? std::optional(std::array{1, 0}) : std::nullopt;
  scope.x = scope.i = scope.side = false;
  scope.whole_point = true;
  return parses(scope);
}

Definitions make_definitions(const Specification& specification) {
  Definitions definitions = evaluate_definitions(split_definitions(specification.define), specification.dim);
  for (const auto& [key, table] : specification.tables) define_table(key, table, definitions);
  return definitions;
}

Problem make_problem(const Specification& specification, Definitions& definitions) {
  validate_dimension(specification.dim);
  const Specification& given = specification;
  const int parameters =
      given.parameters.empty() ? 0 : parse_integer(given.parameters, 0, max_dimension - given.dim, "--parameters");
  Problem problem{.dim = given.dim,
                  .diffusion = given.diffusion_entries,
                  .parameters = parameters,
                  .evolution = make_evolution(given, definitions)};
  problem.distributions = parse_distributions(given.distribution, scope_in(problem, "--distribution", &definitions));
  const Scope scope = scope_in(problem, {}, &definitions);
  problem.sides = make_sides(given, scope);
  set_fluxes(problem, given.neumann, scope.for_option("--neumann"));
  if (!given.ambient.empty()) set_ambient(problem, given.ambient, scope.for_option("--ambient"));
  problem.rhs = parse_source(given.rhs, scope.for_option("--rhs"), problem.sides);
  set_reaction(problem, given.reaction, scope.for_option("--reaction"));
  problem.weight = field_on_box(problem, given.weight, scope.for_option("--weight"), 1);
  set_potential(problem, given.potential, scope.for_option("--potential"));
  if (!given.interaction.empty()) add_interaction(problem, given.interaction, scope.for_option("--interaction"));
  extract_coulomb_terms(problem);
  if (!given.capacity.empty() && canonical_text(given.capacity) != "1")
    problem.capacity = parse_coefficient(given.capacity, scope.for_option("--capacity").with(Scope::Time::barred),
                                         problem.sides, Summands::whole);
  if (!given.dirichlet.empty()) {
    Scope boundary = scope.for_option("--dirichlet");
    boundary.is_load = false;
    problem.dirichlet = parse_source(given.dirichlet, boundary, problem.sides).terms;
  }
  if (!given.convection.empty())
    problem.convection = parse_vector_field(given.convection, scope.for_option("--convection"), problem.sides);
  if (!given.drift.empty()) problem.drift = parse_vector_field(given.drift, scope.for_option("--drift"), problem.sides);
  if (!given.conductivity.empty() && canonical_text(given.conductivity) != "1")
    set_conductivity(problem, given.conductivity, scope.for_option("--conductivity"));
  if (!given.norm_weight.empty()) set_norm_weight(problem, given.norm_weight, &definitions);
  if (problem.evolution && !given.initial.empty()) {
    Scope initial = scope.for_option("--initial").with(Scope::Time::zero);
    initial.is_load = false;
    initial.is_coefficient = true;
    problem.evolution->initial = parse_source(given.initial, initial, problem.sides);
  }
  return problem;
}

void set_norm_weight(Problem& problem, std::string_view text, Definitions* definitions) {
  const Scope scope = scope_in(problem, "--norm-weight", definitions).with(Scope::Time::barred);
  problem.norm_weight = {parse_product(text, scope, one_side_each(problem.sides, problem.dim))};
}

Scope scope_in(const Problem& problem, std::string_view option, Definitions* definitions) {
  return {.dim = problem.dim,
          .option = option,
          .definitions = definitions,
          .parameters = problem.parameters,
          .time = problem.evolution ? Scope::Time::coordinate : Scope::Time::absent,
          .until = problem.evolution ? problem.evolution->until : 0,
          .distributions = problem.distributions};
}

Scaled rhs_file_factor(const Specification& specification, Definitions& definitions) {
  return parse_constant(specification.rhs_file_scale,
                        {.dim = specification.dim,
                         .option = "--rhs-file-scale",
                         .definitions = &definitions,
                         .time = specification.until.empty() ? Scope::Time::absent : Scope::Time::barred});
}

}  // namespace htwave
