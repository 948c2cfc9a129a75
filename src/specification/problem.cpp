// From a specification's texts to the typed problem.
#include <algorithm>

#include "algebra/definitions.hpp"
#include "algebra/formula.hpp"
#include "problem/validation.hpp"
#include "specification/coulomb.hpp"
#include "specification/sides.hpp"
#include "specification/specification.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {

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
  return evaluate_definitions(split_definitions(specification.define), specification.dim);
}

Problem make_problem(const Specification& specification, Definitions& definitions) {
  validate_dimension(specification.dim);
  const Specification& given = specification;
  const int parameters =
      given.parameters.empty() ? 0 : parse_integer(given.parameters, 0, max_dimension - given.dim, "--parameters");
  const Scope scope{.dim = given.dim, .definitions = &definitions, .parameters = parameters};
  Problem problem{.dim = given.dim,
                  .diffusion = given.diffusion_entries,
                  .sides = make_sides(given, scope),
                  .parameters = parameters};
  set_fluxes(problem, given.neumann, scope.for_option("--neumann"));
  problem.rhs = parse_source(given.rhs, scope.for_option("--rhs"), problem.sides);
  problem.reaction = parse_real(given.reaction, scope.for_option("--reaction"));
  problem.weight = parse_field(given.weight, scope.for_option("--weight"), 1);
  Scope potential = scope.for_option("--potential");
  potential.x = potential.i = true;
  if (needs_whole_point(given.potential, potential)) {
    problem.interaction =
        parse_coefficient(given.potential, scope.for_option("--potential"), problem.sides, Summands::each);
  } else {
    problem.potential = parse_field(given.potential, potential, 0);
  }
  if (!given.interaction.empty()) {
    std::ranges::move(
        parse_coefficient(given.interaction, scope.for_option("--interaction"), problem.sides, Summands::each),
        std::back_inserter(problem.interaction));
  }
  extract_coulomb_terms(problem);
  if (!given.conductivity.empty() && canonical_text(given.conductivity) != "1")
    problem.conductivity =
        parse_coefficient(given.conductivity, scope.for_option("--conductivity"), problem.sides, Summands::whole);
  if (!given.capacity.empty() && canonical_text(given.capacity) != "1")
    problem.capacity =
        parse_coefficient(given.capacity, scope.for_option("--capacity"), problem.sides, Summands::whole);
  if (!given.dirichlet.empty()) {
    Scope boundary = scope.for_option("--dirichlet");
    boundary.is_load = false;
    problem.dirichlet = parse_source(given.dirichlet, boundary, problem.sides).terms;
  }
  return problem;
}

Scaled rhs_file_factor(const Specification& specification, Definitions& definitions) {
  return parse_constant(specification.rhs_file_scale,
                        {.dim = specification.dim, .option = "--rhs-file-scale", .definitions = &definitions});
}

}  // namespace htwave
