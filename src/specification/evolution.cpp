#include "specification/evolution.hpp"

#include <algorithm>

#include "algebra/formula.hpp"
#include "problem/validation.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {

std::optional<Evolution> make_evolution(const Specification& specification, Definitions& definitions) {
  if (specification.until.empty()) return std::nullopt;
  const Scope scope{.dim = specification.dim, .definitions = &definitions, .time = Scope::Time::barred};
  Evolution evolution{.until = parse_number_or_formula(specification.until, scope.for_option("--until"))};
  if (!specification.times.empty()) {
    for (const std::string_view time : split(specification.times, ','))
      evolution.times.push_back(parse_number_or_formula(time, scope.for_option("--times")));
  }
  validate_times(evolution);
  if (const auto taken = definitions.constants.find("t"); taken != definitions.constants.end())
    definitions.warn(taken->second.label +
                     ": t means this constant in all formulas, in any letter case, and not the time");
  return evolution;
}

bool names_time(std::string_view text, const Scope& scope) {
  return scope.time == Scope::Time::coordinate &&
         (scope.definitions == nullptr || !scope.definitions->constants.contains("t")) &&
         std::ranges::count(names_in(text), "t") > 0;
}

}  // namespace htwave
