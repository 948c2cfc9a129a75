#include "core/floating_point.hpp"
#include "htwave/htwave.hpp"
#include "problem/validation.hpp"
#include "specification/specification.hpp"

namespace htwave {

Summand tabulated(const Problem& problem, const std::string& formula, const std::map<std::string, DataTable>& tables) {
  const StandardArithmetic arithmetic;
  validate_dimension(problem.dim);
  Definitions definitions;
  for (const auto& [name, table] : tables) {
    const std::string key = table_key(name);
    define_table(key, standard_form(table, "--table " + key), definitions);
  }
  return parse_coefficient(formula, scope_in(problem, "--table", &definitions),
                           one_side_each(problem.sides, problem.dim), Summands::whole)
      .at(0);
}

}  // namespace htwave
