// Parses the text of a source and evaluates its terms, straight from their definition.
#pragma once

#include <cmath>
#include <functional>
#include <vector>

#include "problem/validation.hpp"
#include "specification/specification.hpp"

namespace htwave {

using Point = std::vector<double>;

/// The sum over i of value(i), times others(j) for all j != i.
inline double sum_over(int dim, const std::function<double(int)>& value, const std::function<double(int)>& others) {
  double sum = 0;
  for (int i = 0; i < dim; ++i) {
    double product = value(i);
    for (int j = 0; j < dim; ++j) product *= j == i ? 1 : others(j);
    sum += product;
  }
  return sum;
}

/// The meaning of a Term, as problem.hpp defines it. The last `further` coordinates are parameters or the time.
inline double evaluate(const Term& term, const Point& x, int further = 0) {
  const int dim = static_cast<int>(x.size()) - further;
  const auto on = [&](const Field& field) { return [&x, field](int i) { return field ? field(x[i], i) : 1.0; }; };
  double value = term.coefficient.value();
  for (int i = 0; i < dim; ++i) value *= on(term.product)(i);
  for (const Term::Factor& factor : term.factors) value *= factor.value(x[factor.coordinate]);
  for (const Term::Sum& sum : term.sums) value *= sum_over(dim, on(sum.summand), on(sum.others));
  if (const auto& inverse = term.inverse_power) {
    value *= std::pow(inverse->offset + sum_over(dim, on(inverse->summand), on({})), -inverse->power);
  }
  if (const auto& pairs = term.pairs) {
    double sum = 0;
    for (int j = 0; j < dim; ++j) {
      for (int i = 0; i < j; ++i) sum += on(pairs->first)(i) * on(pairs->second)(j);
    }
    value *= sum;
  }
  Point arguments = term.coordinates.empty() ? x : Point{};
  for (const int coordinate : term.coordinates) arguments.push_back(x[coordinate]);
  return term.general ? value * term.general(arguments) : value;
}

inline Source parse(std::string_view text, int dim = 4) {
  return parse_source(text, {.dim = dim, .option = "--rhs"}, std::vector<Side>(dim));
}

inline double value_of(std::string_view text, const Point& x) {
  const Source source = parse(text, static_cast<int>(x.size()));
  validate(source, static_cast<int>(x.size()), "--rhs");
  double sum = 0;
  for (const Term& term : source.terms) sum += evaluate(term, x);
  return sum;
}

}  // namespace htwave
