#include "problem/exponent_obstacle.hpp"

#include <algorithm>

#include "problem/term_coordinates.hpp"
#include "problem/validation.hpp"

namespace htwave {

std::string obstacle_to_exponent(const Problem& problem) {
  const std::array<std::pair<bool, std::string_view>, 9> obstacles{{
      {problem.parameters == 0, "needs --parameters"},
      {problem.dim > max_general_dimension, "needs a --dim of at most 3"},
      {problem.evolution.has_value(), "is not possible in an evolution"},
      {has_first_order_terms(problem), "is not possible with --convection or --drift"},
      {!problem.interaction.empty() || !problem.coulomb.empty(),
       "is not possible with an --interaction, or a --potential in several coordinates"},
      {static_cast<bool>(problem.weight), "is not possible with a --weight"},
      {std::ranges::any_of(problem.diffusion, [](const MatrixEntry& a) { return a.row != a.column && a.value != 0; }),
       "needs a diagonal --diffusion"},
      {problem.reaction < 0, "has no lower bound to set against a negative --reaction"},
      {reaches_coordinate(problem.dirichlet, problem.dim), "needs --dirichlet data without parameters"},
  }};
  for (const auto& [applies, cause] : obstacles) {
    if (applies) return "--conductivity: an exponential of a sum over the parameters " + std::string(cause);
  }
  return {};
}

}  // namespace htwave
