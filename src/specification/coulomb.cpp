#include "specification/coulomb.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "algebra/formula.hpp"

namespace htwave {
namespace {

bool is_power(const Expression& e, double power) {
  return e.operation() == Operation::power && e.operands()[1] == power;
}

/// Notes the centre of each square in a sum of them, by its variable. Says whether it is such a sum.
bool read_squares(const Expression& e, std::map<int, double>& centres) {
  const std::span<const Expression> parts = e.operands();
  if (e.operation() == Operation::add) return read_squares(parts[0], centres) && read_squares(parts[1], centres);
  if (!is_power(e, 2)) return false;
  const Expression& base = parts[0];
  if (base.operation() == Operation::variable) return centres.emplace(static_cast<int>(base.value()), 0).second;
  if (base.operation() != Operation::add && base.operation() != Operation::subtract) return false;
  const bool is_first = base.operands()[0].operation() == Operation::variable;
  const Expression& variable = base.operands()[is_first ? 0 : 1];
  const Expression& number = base.operands()[is_first ? 1 : 0];
  return variable.operation() == Operation::variable && number.is_number() &&
         centres
             .emplace(static_cast<int>(variable.value()),
                      base.operation() == Operation::add ? -number.value() : number.value())
             .second;
}

/// The c for which the expression is c r^power, if there is one. The power is 1 or -1.
std::optional<double> multiple_of_distance(const Expression& e, double power, std::map<int, double>& centres) {
  const std::span<const Expression> parts = e.operands();
  const auto times = [](double factor, std::optional<double> rest) {
    return rest ? std::optional(factor * *rest) : rest;
  };
  if ((e.operation() == Operation::sqrt && power > 0) || is_power(e, power / 2))
    return read_squares(parts[0], centres) && centres.size() == 3 ? std::optional(1.0) : std::nullopt;
  if (e.operation() == Operation::negate) return times(-1, multiple_of_distance(parts[0], power, centres));
  if (e.operation() == Operation::multiply && (parts[0].is_number() || parts[1].is_number())) {
    const int number = parts[0].is_number() ? 0 : 1;
    return times(parts[number].value(), multiple_of_distance(parts[1 - number], power, centres));
  }
  const bool divides = e.operation() == Operation::divide;
  if (divides && parts[1].is_number())
    return times(1 / parts[1].value(), multiple_of_distance(parts[0], power, centres));
  if (!(divides && parts[0].is_number()) && !is_power(e, -1)) return std::nullopt;
  const std::optional<double> divisor = multiple_of_distance(parts[divides ? 1 : 0], -power, centres);
  return divisor ? std::optional((divides ? parts[0].value() : 1) / *divisor) : divisor;
}

std::optional<CoulombTerm> as_coulomb(const Summand& summand) {
  if (summand.terms.size() != 1 || summand.terms[0].coordinates.size() != 3) return std::nullopt;
  const Term& term = summand.terms[0];
  const auto* formula = term.general.target<Formula>();
  std::map<int, double> centres;
  const std::optional<double> charge =
      formula != nullptr ? multiple_of_distance(formula->expression(), -1, centres) : std::nullopt;
  if (!charge) return std::nullopt;
  return CoulombTerm{(term.coefficient * *charge).value(),
                     {term.coordinates[0], term.coordinates[1], term.coordinates[2]},
                     {centres[0], centres[1], centres[2]}};
}

}  // namespace

void extract_coulomb_terms(Problem& problem) {
  std::erase_if(problem.interaction, [&](const Summand& summand) {
    const std::optional<CoulombTerm> term = as_coulomb(summand);
    const auto has_pole = [&] {
      double distance = 0;
      for (int k = 0; k < 3; ++k) {
        if (term->coordinates.at(k) >= problem.dim) return false;
        const Side& side = problem.sides[term->coordinates.at(k)];
        distance = std::max({distance, side.lower - term->centre.at(k), term->centre.at(k) - side.upper});
      }
      return distance == 0;
    };
    if (!term || !has_pole()) return false;
    problem.coulomb.push_back(*term);
    return true;
  });
}

}  // namespace htwave
