#include "problem/validation.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "problem/bond_product.hpp"
#include "problem/definiteness.hpp"
#include "problem/distributions.hpp"
#include "problem/exponent_obstacle.hpp"
#include "problem/face_quantity.hpp"
#include "problem/screening.hpp"
#include "problem/term_coordinates.hpp"

namespace htwave {
namespace {

constexpr std::size_t most_coulomb_terms = 64;

/// Of a side, relative to its distance from the origin. Doubles cannot resolve anything in a shorter one.
constexpr double min_relative_length = 1e-8;
constexpr double rounded_time = 1e-14;  // a time this close to the end, relative to it, is the end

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
    if (side.flux[end] != 0 && !takes_flux(side.boundary[end])) {
      refuse("--neumann: the {} face of x{} has a flux, but is a Dirichlet or periodic face", face, number);
    }
    if (!(side.robin[end] >= 0 && std::isfinite(side.robin[end])))
      refuse("--robin: h is {} on the {} face of x{}, but must be finite and not negative", side.robin[end], face,
             number);
    if (side.robin[end] != 0 && side.boundary[end] != Boundary::robin)
      refuse("--robin: the {} face of x{} has an h, but is no Robin face", face, number);
    if (side.boundary[end] == Boundary::periodic && side.boundary[1 - end] != Boundary::periodic)
      refuse("--boundary: x{} is periodic on one face only; write PP", number);
  }
}

/// `further` counts the coordinates beyond space that the term may name.
void check_term(const Term& term, int dim, const char* option, int further) {
  const auto require_callable = [&](bool set, const char* part) {
    if (!set) refuse("{}: {} has no function", option, part);
  };
  if (!std::isfinite(term.coefficient.mantissa())) refuse("{}: a coefficient is not finite", option);
  for (const auto& [coordinate, value] : term.factors) {
    if (coordinate < 0 || coordinate >= dim + further) {
      refuse("{}: there is no coordinate x{} in dimension {}", option, coordinate + 1LL, dim);
    }
    require_callable(static_cast<bool>(value), "a factor");
  }
  if (term.sums.size() > max_sums) {
    refuse("{}: a term has {} sums; the limit is {}; multiply one of them out", option, term.sums.size(), max_sums);
  }
  for (const Term::Sum& sum : term.sums) require_callable(static_cast<bool>(sum.summand), "a sum");
  if (const auto& inverse = term.inverse_power) {
    require_callable(static_cast<bool>(inverse->summand), "an inverse power");
    if (!std::isfinite(inverse->offset) || !std::isfinite(inverse->power) || inverse->power <= 0) {
      refuse("{}: an inverse power needs a finite offset and a finite, positive power", option);
    }
  }
  if (term.pairs) require_callable(term.pairs->first && term.pairs->second, "a sum over pairs");
  if (!term.general) return;
  if (const BondProduct* product = bonds_of(term)) {
    if (!term.sums.empty() || term.inverse_power || term.pairs)
      refuse("{}: an exponential of a chain can be multiplied only by functions of single coordinates and by prod()",
             option);
    if (product->bonds.empty() || product->bonds.rbegin()->first + 1 >= dim)
      refuse("{}: a bond needs two coordinates", option);
    return;
  }
  const std::vector<int>& own = term.coordinates;
  if ((own.empty() ? dim : std::ssize(own)) > max_general_dimension) {
    refuse("{}: a function that does not separate needs a dimension of {} at most, or as many coordinates", option,
           max_general_dimension);
  }
  if (!own.empty() && (own.front() < 0 || own.back() >= dim + further ||
                       std::ranges::adjacent_find(own, std::greater_equal()) != own.end())) {
    refuse("{}: the coordinates of a general function must exist and increase", option);
  }
  if (term.product || !term.factors.empty() || !term.sums.empty() || term.inverse_power || term.pairs) {
    refuse("{}: a term with a general function can have no other factor but its coefficient", option);
  }
}

void check_terms(std::span<const Term> terms, int dim, const char* option, int further) {
  if (terms.size() > max_written_terms) {
    refuse("{}: there are {} terms; the limit is {}; collect them in sums and products over the coordinates", option,
           terms.size(), max_written_terms);
  }
  for (const Term& term : terms) check_term(term, dim, option, further);
}

void check_terms(std::span<const Term> terms, const Problem& problem, const char* option) {
  check_terms(terms, problem.dim, option, problem.parameters + (problem.evolution ? 1 : 0));
}

/// @pre the terms are valid
void require_constant_in_time(std::span<const Term> terms, const Problem& problem, const char* option) {
  if (reaches_coordinate(terms, problem.dim + problem.parameters)) refuse("{}: it cannot depend on the time t", option);
}

void check_readable(const StoredFunction& function, const char* option) {
  if (!function.read) refuse("{}: the stored function cannot be read", option);
  if (!std::isfinite(function.factor.mantissa())) refuse("{}: the stored function's factor is not finite", option);
}

/// `dim` counts the parameters too.
void check_stored(const std::optional<StoredFunction>& stored, int dim, const char* option) {
  if (!stored) return;
  check_readable(*stored, option);
  if (std::ssize(stored->children) != 2LL * dim - 1) {
    refuse("{}: the stored function has {} nodes, but dimension {} needs {}", option, stored->children.size(), dim,
           2LL * dim - 1);
  }
}

bool is_well_formed(const StoredNode& node, bool is_leaf) {
  const auto is_finite = [](double x) { return std::isfinite(x); };
  double count = 1;
  for (const std::int64_t extent : node.shape) count *= static_cast<double>(std::max<std::int64_t>(extent, 0));
  if (count == 0 || count != static_cast<double>(node.values.size()) || !std::ranges::all_of(node.values, is_finite))
    return false;
  return !is_leaf || (std::ssize(node.breaks) == node.shape[0] + 1 && std::ranges::all_of(node.breaks, is_finite) &&
                      std::ranges::adjacent_find(node.breaks, std::greater_equal{}) == node.breaks.end());
}

bool has_face(const FaceFlux& flux, std::span<const Side> sides) {
  for (int i = 0; i < std::ssize(sides); ++i) {
    for (int end = 0; end < 2; ++end) {
      if (flux.is_on({i, end}) && takes_flux(sides[i].boundary[end])) return true;
    }
  }
  return false;
}

void check_summands(const std::vector<Summand>& summands, const Problem& problem, const char* option) {
  for (const Summand& summand : summands) {
    check_terms(summand.terms, problem, option);
    if (!(summand.least <= summand.most))
      refuse("{}: the range from {} to {} of a summand is empty", option, summand.least, summand.most);
  }
}

void check_exponent(const Problem& problem) {
  if (problem.exponent.empty()) return;
  if (const std::string obstacle = obstacle_to_exponent(problem); !obstacle.empty()) refuse("{}", obstacle);
  int last = -2;
  for (const auto& [shape, parameter, factor] : problem.exponent) {
    check_terms(shape, problem.dim, "--conductivity", 0);
    if (parameter <= std::exchange(last, parameter) || parameter >= problem.parameters ||
        (parameter >= 0) != static_cast<bool>(factor))
      refuse("--conductivity: the parameters of its exponent must exist and increase, and each needs a factor");
  }
}

/// @pre the sides are valid
void check_coulomb_terms(const Problem& problem) {
  if (problem.coulomb.size() > most_coulomb_terms)
    refuse("--interaction: there are {} Coulomb terms; the limit is {}; merge distant charges into one",
           problem.coulomb.size(), most_coulomb_terms);
  for (const auto& [charge, coordinates, centre] : problem.coulomb) {
    if (!std::isfinite(charge + centre[0] + centre[1] + centre[2]))
      refuse("--interaction: a Coulomb term is not finite");
    if (!(coordinates[0] >= 0 && coordinates[0] < coordinates[1] && coordinates[1] < coordinates[2] &&
          coordinates[2] < problem.dim))
      refuse("--interaction: the coordinates of a Coulomb term must exist and increase");
    for (const int i : coordinates) {
      if (problem.sides[i].boundary != std::array{Boundary::dirichlet, Boundary::dirichlet} ||
          !problem.dirichlet.empty())
        refuse("--interaction: a Coulomb term needs u = 0 on the faces of its three coordinates");
    }
  }
}

/// Empties a field without terms. @pre the sides are valid
void check_field(VectorField& field, const Problem& problem, const char* option) {
  if (field.empty()) return;
  if (std::ssize(field) != problem.dim)
    refuse("{}: the field has {} components, but --dim is {}", option, field.size(), problem.dim);
  Source all;
  for (const std::vector<Term>& terms : field) all.terms.insert(all.terms.end(), terms.begin(), terms.end());
  check_terms(all.terms, problem, option);
  screen_source(all, problem, option);
  if (all.terms.empty()) field.clear();
}

/// @pre the sides and the fields are valid
void check_norm_weight(const Problem& problem) {
  if (problem.norm_weight.empty()) return;
  if (!has_first_order_terms(problem) && !problem.evolution)
    refuse("--norm-weight has no effect without a --convection or a --drift that is not zero");
  check_terms(problem.norm_weight, problem, "--norm-weight");
  const Term& weight = problem.norm_weight[0];
  if (problem.norm_weight.size() > 1 || !is_plain_product(weight))
    refuse("--norm-weight: it must be one product of functions of one coordinate each");
  require_constant_in_time(problem.norm_weight, problem, "--norm-weight");
  if (reaches_coordinate(problem.norm_weight, problem.dim)) refuse("--norm-weight: it cannot depend on the parameters");
  screen_norm_weight(weight, problem.sides);
}

}  // namespace

void validate_dimension(int dim) {
  if (dim < 1 || dim > max_dimension) refuse("--dim: {} is not between 1 and {}", dim, max_dimension);
}

std::vector<Side> one_side_each(std::vector<Side> sides, int dim) {
  if (sides.size() <= 1) sides = std::vector<Side>(dim, sides.empty() ? Side{} : sides[0]);
  if (std::ssize(sides) != dim) refuse("--box: there are {} intervals for {} coordinates", sides.size(), dim);
  for (int i = 0; i < dim; ++i) check_side(sides[i], i + 1);
  return sides;
}

void validate_times(Evolution& evolution) {
  const double until = evolution.until;
  if (!(until > 0 && std::isnormal(until)))
    refuse("--until: the end time must be positive and finite, but is {}", until);
  std::vector<double>& times = evolution.times;
  if (!times.empty() && std::abs(times.back() - until) <= rounded_time * until) times.pop_back();
  for (std::size_t k = 0; k < times.size(); ++k) {
    if (!(times[k] > 0)) refuse("--times: {} is not after the start at 0, where u is the initial value", times[k]);
    if (times[k] > until) refuse("--times: {} is beyond the end; --until is {}", times[k], until);
    const double next = k + 1 < times.size() ? times[k + 1] : until;
    if (next <= times[k]) refuse("--times: they must increase, but {} is followed by {}", times[k], next);
    if (next - times[k] < min_relative_length * next)
      refuse("--times: {} and {} are too close for doubles to resolve what lies between", times[k], next);
  }
}

std::vector<Side> with_parameters(std::vector<Side> sides, int parameters,
                                  std::span<const Distribution> distributions) {
  for (int j = 0; j < parameters; ++j) sides.push_back(side_of(distribution_at(distributions, j)));
  return sides;
}

std::vector<Side> all_sides(const Problem& problem) {
  std::vector<Side> sides = with_parameters(problem.sides, problem.parameters, problem.distributions);
  if (problem.evolution) sides.push_back({0, problem.evolution->until, {Boundary::neumann, Boundary::neumann}});
  return sides;
}

void validate(const Source& source, int dim, const char* option, int parameters) {
  check_terms(source.terms, dim, option, parameters);
  check_stored(source.stored, dim + parameters, option);
}

void validate(const Source& source, const ValidProblem& valid, const char* option) {
  const Problem& problem = valid.problem;
  check_terms(source.terms, problem, option);
  check_stored(source.stored, problem.dim + problem.parameters, option);
  screen_source(source, problem, option);
}

void check_when_read(std::optional<StoredFunction>& function, const char* option) {
  if (!function) return;
  function->read = [unchecked = *function, option](int index) {
    check_readable(unchecked, option);
    StoredNode node = unchecked.read(index);
    if (!is_well_formed(node, unchecked.children.at(index)[0] < 0)) {
      refuse(
          "{}: node {} of the stored function needs finite values that fit its shape, and at a leaf increasing breaks",
          option, index);
    }
    return node;
  };
}

ValidProblem validate_except_spectrum(Problem problem) {
  const int dim = problem.dim;
  validate_dimension(dim);
  if (!std::isfinite(problem.reaction)) refuse("--reaction: the value is not finite");
  if (problem.parameters < 0 || problem.parameters > max_dimension - dim)
    refuse("--parameters: {} is not between 0 and {}", problem.parameters, max_dimension - dim);
  problem.distributions = one_distribution_each(std::move(problem.distributions), problem.parameters);
  problem.sides = one_side_each(std::move(problem.sides), dim);
  problem.diffusion = symmetrised(std::move(problem.diffusion), dim);
  if (problem.evolution) validate_times(*problem.evolution);
  check_field(problem.convection, problem, "--convection");
  check_field(problem.drift, problem, "--drift");
  check_norm_weight(problem);
  check_coulomb_terms(problem);
  check_exponent(problem);
  screen_weight(problem.weight, problem.sides);
  screen_potential(problem.potential, problem.sides);
  ValidProblem valid{std::move(problem), {}};
  check_summands(valid.problem.interaction, valid.problem, "--interaction");
  check_summands(valid.problem.conductivity, valid.problem, "--conductivity");
  check_summands(valid.problem.capacity, valid.problem, "--capacity");
  for (const Summand& summand : valid.problem.capacity)
    require_constant_in_time(summand.terms, valid.problem, "--capacity");
  if (const std::optional<Evolution>& evolution = valid.problem.evolution) {
    validate(evolution->initial, valid, "--initial");
    require_constant_in_time(evolution->initial.terms, valid.problem, "--initial");
  }
  validate({valid.problem.dirichlet}, valid, "--dirichlet");
  for (const FaceFlux& flux : valid.problem.fluxes) {
    check_terms(flux.terms, valid.problem, "--neumann");
    if (flux.coordinate < FaceFlux::all || flux.coordinate >= dim || flux.end < FaceFlux::all || flux.end > 1)
      refuse("--neumann: a flux names a face that does not exist");
    if (!flux.terms.empty() && !has_face(flux, valid.problem.sides)) {
      refuse("--neumann: it has no effect, since --boundary has no N face, and no R face{}",
             flux.coordinate == FaceFlux::all && flux.end == FaceFlux::all ? "" : ", where the flux is given");
    }
  }
  for (const FaceFlux& ambient : valid.problem.ambient) check_terms(ambient.terms, valid.problem, "--ambient");
  fold_ambient(valid.problem);
  const auto is_fixed = [](const Side& side) { return std::ranges::count(side.boundary, Boundary::dirichlet) > 0; };
  if (!valid.problem.dirichlet.empty() && std::ranges::none_of(valid.problem.sides, is_fixed))
    refuse("--dirichlet: it has no effect, since --boundary has no D face");
  validate(valid.problem.rhs, valid, "--rhs");
  return valid;
}

ValidProblem validate(Problem problem) {
  ValidProblem valid = validate_except_spectrum(std::move(problem));
  valid.correlation = correlation_spectrum(valid.problem.diffusion, valid.problem.dim);
  return valid;
}

}  // namespace htwave
