#include "problem/validation.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "problem/definiteness.hpp"
#include "problem/screening.hpp"

namespace htwave {
namespace {

/// Of a side, relative to its distance from the origin. Doubles cannot resolve anything in a shorter one.
constexpr double min_relative_length = 1e-8;

void check_side(const Side& side, int number) {
  const auto refuse_interval = [&](const char* cause) {
    refuse("--box: the interval {}:{} of x{} {}", side.lower, side.upper, number, cause);
  };
  const double length = side.upper - side.lower;
  if (!std::isfinite(length)) refuse_interval("is not finite");
  if (length <= 0) refuse_interval("is empty: its lower end must be below its upper end");
  if (!std::isnormal(length) || length < min_relative_length * std::abs(side.lower)) {
    refuse_interval("is too short for doubles to resolve; shift or scale the coordinate");
  }
  for (int end = 0; end < 2; ++end) {
    const char* face = end == 0 ? "lower" : "upper";
    if (!std::isfinite(side.flux[end])) refuse("--neumann: the flux on the {} face of x{} is not finite", face, number);
    if (side.flux[end] != 0 && side.boundary[end] == Boundary::dirichlet) {
      refuse("--neumann: the {} face of x{} has a flux, but is a Dirichlet face", face, number);
    }
  }
}

std::vector<Side> one_side_each(std::vector<Side> sides, int dim) {
  if (sides.size() <= 1) sides = std::vector<Side>(dim, sides.empty() ? Side{} : sides[0]);
  if (std::ssize(sides) != dim) refuse("--box: there are {} intervals for {} coordinates", sides.size(), dim);
  for (int i = 0; i < dim; ++i) check_side(sides[i], i + 1);
  return sides;
}

bool has_dirichlet_face(const Side& side) {
  return side.boundary[0] == Boundary::dirichlet || side.boundary[1] == Boundary::dirichlet;
}

void check_term(const Term& term, int dim, const char* option) {
  const auto require_callable = [&](bool set, const char* part) {
    if (!set) refuse("{}: {} has no function", option, part);
  };
  if (!std::isfinite(term.coefficient.mantissa())) refuse("{}: a coefficient is not finite", option);
  for (const auto& [coordinate, value] : term.factors) {
    if (coordinate < 0 || coordinate >= dim) {
      refuse("{}: there is no coordinate x{} in dimension {}", option, coordinate + 1LL, dim);
    }
    require_callable(static_cast<bool>(value), "a factor");
  }
  if (term.sums.size() > max_sums) {
    refuse("{}: a term has {} sums; the limit is {}", option, term.sums.size(), max_sums);
  }
  for (const Term::Sum& sum : term.sums) require_callable(static_cast<bool>(sum.summand), "a sum");
  if (const auto& inverse = term.inverse_power) {
    require_callable(static_cast<bool>(inverse->summand), "an inverse power");
    if (!std::isfinite(inverse->offset) || !std::isfinite(inverse->power) || inverse->power <= 0) {
      refuse("{}: an inverse power needs a finite offset and a finite, positive power", option);
    }
  }
  if (!term.general) return;
  if (dim > max_general_dimension) {
    refuse("{}: a function that does not separate needs a dimension of {} at most", option, max_general_dimension);
  }
  if (term.product || !term.factors.empty() || !term.sums.empty() || term.inverse_power) {
    refuse("{}: a term with a general function can have no other factor but its coefficient", option);
  }
}

}  // namespace

void validate_dimension(int dim) {
  if (dim < 1 || dim > max_dimension) refuse("--dim: {} is not between 1 and {}", dim, max_dimension);
}

void validate(const Source& source, int dim, const char* option) {
  if (source.terms.size() > max_terms) {
    refuse("{}: there are {} terms; the limit is {}", option, source.terms.size(), max_terms);
  }
  for (const Term& term : source.terms) check_term(term, dim, option);
  if (const auto& stored = source.stored) {
    if (!stored->read) refuse("{}: the stored function cannot be read", option);
    if (!std::isfinite(stored->factor.mantissa())) refuse("{}: the stored function's factor is not finite", option);
    if (std::ssize(stored->children) != 2LL * dim - 1) {
      refuse("{}: the stored function has {} nodes, but dimension {} needs {}", option, stored->children.size(), dim,
             2LL * dim - 1);
    }
  }
}

void validate(const Source& source, const ValidProblem& valid, const char* option) {
  validate(source, valid.problem.dim, option);
  screen_source(source, valid.problem.sides, option);
}

ValidProblem validate_except_spectrum(Problem problem) {
  const int dim = problem.dim;
  validate_dimension(dim);
  if (!std::isfinite(problem.reaction)) refuse("--reaction: the value is not finite");
  if (problem.reaction < 0) refuse("--reaction: {} is negative", problem.reaction);
  problem.sides = one_side_each(std::move(problem.sides), dim);
  problem.diffusion = symmetrised(std::move(problem.diffusion), dim);
  screen_weight(problem.weight, problem.sides);
  const bool confined = screen_potential(problem.potential, problem.sides);
  if (!confined && problem.reaction == 0 &&
      std::none_of(problem.sides.begin(), problem.sides.end(), has_dirichlet_face)) {
    refuse(
        "--boundary: the problem is singular: with Neumann conditions on all faces and no reaction or potential, any "
        "constant can be added to u; make a face Dirichlet, or give --reaction or --potential");
  }
  ValidProblem valid{std::move(problem), {}};
  validate(valid.problem.rhs, valid, "--rhs");
  return valid;
}

ValidProblem validate(Problem problem) {
  ValidProblem valid = validate_except_spectrum(std::move(problem));
  valid.correlation = correlation_spectrum(valid.problem.diffusion, valid.problem.dim);
  return valid;
}

}  // namespace htwave
