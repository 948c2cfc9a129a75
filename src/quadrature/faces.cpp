#include "quadrature/faces.hpp"

#include <algorithm>
#include <cmath>
#include <random>

#include "linalg/products.hpp"
#include "problem/validation.hpp"

namespace htwave::quadrature {
namespace {

constexpr int most_face_points = 128;
constexpr int face_point_budget = 32768;  // points times coordinates

Scaled function_at(const Branches& tree, const TreeFunction& v, int column, const Vector& x) {
  std::vector<ScaledMatrix> rows(tree.size());
  for (const int node : tree.upwards) {
    if (tree.is_leaf(node)) {
      const int i = tree.first_coordinates[node];
      rows[node] = {tabulate(v.leaves[i], {{x[i]}, {1}, {x[i]}, {0}})[0]};
    } else {
      const ScaledMatrix& first = rows[tree.children[node][0]];
      const ScaledMatrix& second = rows[tree.children[node][1]];
      Matrix both = product(transpose(first.numbers), second.numbers);
      both.reshape(1, both.size());
      rows[node] = {product(both, v.transfer(node)), first.exponent + second.exponent};
    }
    rows[node].normalise();
    if (rows[node].is_zero()) return 0;
  }
  return v.factor * rows[0].at(0, column);
}

/// The factors of a term that run over the coordinates.
Scaled running_factors_at(const Term& term, std::span<const double> x) {
  const int dim = static_cast<int>(x.size());
  Scaled value = 1;
  for (int i = 0; i < dim && term.product; ++i) value = value * term.product(x[i], i);
  for (const Term::Sum& sum : term.sums) {
    Scaled total = 0;
    Scaled before = 1;
    for (int i = 0; i < dim; ++i) {
      const double other = sum.others ? sum.others(x[i], i) : 1;
      total = total * other + before * sum.summand(x[i], i);
      before = before * other;
    }
    value = value * total;
  }
  if (term.pairs) {
    double total = 0;
    double before = 0;
    for (int i = 0; i < dim; ++i) {
      total += before * term.pairs->second(x[i], i);
      before += term.pairs->first(x[i], i);
    }
    value = value * total;
  }
  if (const auto& inverse = term.inverse_power) {
    double base = inverse->offset;
    for (int i = 0; i < dim; ++i) base += inverse->summand(x[i], i);
    if (!(base > 0 && std::isfinite(base))) return NAN;
    value = value * Scaled::power_of_two(-inverse->power * std::log2(base));
  }
  return value;
}

/// The sum of the terms, and that of their magnitudes.
std::array<Scaled, 2> terms_at(const std::vector<Term>& terms, int dim, const Vector& x) {
  std::array<Scaled, 2> sums{};
  for (const Term& term : terms) {
    Scaled value = term.coefficient * running_factors_at(term, std::span(x).first(dim));
    for (const auto& [i, factor] : term.factors) value = value * factor(x[i]);
    if (term.general) {
      Vector own;
      for (const int i : term.coordinates) own.push_back(x[i]);
      value = value * term.general(own.empty() ? x : own);
    }
    sums = {sums[0] + value, sums[1] + abs(value)};
  }
  return sums;
}

}  // namespace

std::optional<FaceSamples> sample_faces(const Problem& problem, const Branches& tree, const TreeFunction& v,
                                        int column) {
  const std::vector<Side> sides = with_parameters(problem.sides, problem.parameters, problem.distributions);
  std::vector<std::array<int, 2>> faces;
  for (int i = 0; i < problem.dim; ++i) {
    for (int end = 0; end < 2; ++end) {
      if (!takes_flux(sides[i].boundary.at(end))) faces.push_back({i, end});
    }
  }
  if (faces.empty()) return std::nullopt;
  std::mt19937 random;  // with its default seed, so that a verdict repeats
  const int count = std::min(most_face_points, face_point_budget / static_cast<int>(sides.size()));
  FaceSamples squares;
  for (int k = 0; k < count; ++k) {
    Vector x(sides.size());
    for (std::size_t i = 0; i < sides.size(); ++i)
      x[i] = std::lerp(sides[i].lower, sides[i].upper, std::ldexp(static_cast<double>(random()) + 0.5, -32));
    const auto add_square = [&](Scaled& sum, Scaled value) {
      const Scaled weight = problem.norm_weight.empty() ? 1 : terms_at(problem.norm_weight, problem.dim, x)[0];
      if (std::isfinite(value.mantissa())) sum = sum + weight * value * value / count;
    };
    add_square(squares.data, terms_at(problem.dirichlet, problem.dim, x)[1]);
    const auto [i, end] = faces[std::ssize(faces) <= count ? k % faces.size() : random() % faces.size()];
    x[i] = end == 0 ? sides[i].lower : sides[i].upper;
    const Scaled value = function_at(tree, v, column, x);
    if (sides[i].boundary[0] == Boundary::periodic) {
      x[i] = end == 0 ? sides[i].upper : sides[i].lower;
      add_square(squares.mismatch, value - function_at(tree, v, column, x));
    } else {
      const auto [data, magnitude] = terms_at(problem.dirichlet, problem.dim, x);
      add_square(squares.mismatch, value - data);
      add_square(squares.data, magnitude);
    }
  }
  return FaceSamples{root_of(squares.mismatch), root_of(squares.data)};
}

}  // namespace htwave::quadrature
