#include "certify/minorant_halves.hpp"

#include <algorithm>
#include <cmath>

#include "certify/allowances.hpp"
#include "formula/program.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr double negligible_coupling = 1e-12;  // of the largest one; a smaller one is bounded and dropped

/// The first coordinate that a summand depends on, and the one after the last.
std::array<int, 2> extent_of(const Summand& summand, int dim) {
  std::array<int, 2> extent{dim, 0};
  const auto include = [&](int i) { extent = {std::min(extent[0], i), std::max(extent[1], i + 1)}; };
  for (const Term& term : summand.terms) {
    if (term.product || !term.sums.empty() || term.inverse_power || term.pairs ||
        (term.general && term.coordinates.empty()))
      return {0, dim};
    for (const Term::Factor& factor : term.factors) include(factor.coordinate);
    std::ranges::for_each(term.coordinates, include);
  }
  return extent;
}

bool crosses(const Summand& summand, int dim, int count) {
  const auto [begin, end] = extent_of(summand, dim);
  return begin < count && count < end;
}

/// A matrix Z for which Z' Z has the entries of `a` between the first `count` coordinates and the others. If those are
/// U S V', then Z is the root of S times [U' V'].
Matrix crossing_factor(View a, int count) {
  std::array<std::vector<Size>, 2> used;
  for (Size i = 0; i < a.rows; ++i) {
    const std::span<const double> across = i < count ? a.row(i).subspan(count) : a.row(i).first(count);
    if (std::ranges::any_of(across, [](double entry) { return entry != 0; })) used.at(i < count ? 0 : 1).push_back(i);
  }
  if (used[0].empty()) return {1, a.rows};
  Matrix block(std::ssize(used[0]), std::ssize(used[1]));
  for (Size i = 0; i < block.rows(); ++i) {
    for (Size j = 0; j < block.columns(); ++j) block(i, j) = a(used[0][i], used[1][j]);
  }
  const RightSingular svd = right_singular(block);
  const Size rank =
      std::ranges::count_if(svd.values, [&](double value) { return value > negligible_coupling * svd.values[0]; });
  Matrix factor(rank, a.rows);
  for (Size k = 0; k < rank; ++k) {
    const double root = std::sqrt(svd.values[k]);
    for (Size i = 0; i < block.rows(); ++i) factor(k, used[0][i]) = dot(block.row(i), svd.vectors.row(k)) / root;
    for (Size j = 0; j < block.columns(); ++j) factor(k, used[1][j]) = root * svd.vectors(k, j);
  }
  return factor;
}

/// Subtracts a semidefinite matrix. What is then left across the cut, or of an entry that has cancelled, goes to the
/// diagonal by 2 |y_i y_j| <= y_i^2 + y_j^2.
void take_out(const Matrix& crossing, int count, Matrix& a) {
  add(-1, crossing, a.view());
  for (Size i = 0; i < a.rows(); ++i) {
    for (Size j = 0; j < i; ++j) {
      const double left = std::abs(a(i, j));
      const bool is_dropped = (j < count && count <= i) || left <= negligible_coupling * std::abs(crossing(i, j));
      a(j, i) = a(i, j) = is_dropped ? 0 : a(i, j);
      if (!is_dropped) continue;
      a(i, i) -= left;
      a(j, j) -= left;
    }
  }
}

bool is_same_formula(const std::function<double(double)>& f, const std::function<double(double)>& g) {
  const auto* first = f.target<Formula>();
  const auto* second = g.target<Formula>();
  return first != nullptr && second != nullptr && first->expression() == second->expression();
}

/// Says no where it cannot tell.
bool is_same_term(const Term& a, const Term& b) {
  const auto is_local = [](const Term& term) {
    return !term.product && term.sums.empty() && !term.inverse_power && !term.pairs;
  };
  if (!is_local(a) || !is_local(b) || a.coordinates != b.coordinates || (a.coefficient - b.coefficient).mantissa() != 0)
    return false;
  if (a.general || b.general) {
    const auto* first = a.general.target<Formula>();
    const auto* second = b.general.target<Formula>();
    return first != nullptr && second != nullptr && first->expression() == second->expression();
  }
  return std::ranges::equal(a.factors, b.factors, [](const Term::Factor& f, const Term::Factor& g) {
    return f.coordinate == g.coordinate && is_same_formula(f.value, g.value);
  });
}

}  // namespace

Minorant without_crossing(const Minorant& whole, int count, const Vector& centre) {
  Minorant apart = whole;
  take_out(gram(crossing_factor(whole.diffusion, count)), count, apart.diffusion);
  const Matrix crossing = gram(crossing_factor(whole.quadratic, count));
  take_out(crossing, count, apart.quadratic);
  for (int i = 0; i < whole.dim(); ++i) {
    const double force = dot(crossing.row(i), centre);
    apart.linear[i] += 2 * force;
    apart.constant -= force * centre[i];
  }
  std::erase_if(apart.convex, [&](const Summand& summand) { return crosses(summand, whole.dim(), count); });
  return apart;
}

Minorant part_of(const Minorant& apart, int begin, int end) {
  const int dim = end - begin;
  Minorant part(std::vector<Range>(apart.sides.begin() + begin, apart.sides.begin() + end));
  copy(apart.diffusion.view().block(begin, begin, dim, dim), part.diffusion.view());
  copy(apart.quadratic.view().block(begin, begin, dim, dim), part.quadratic.view());
  std::copy_n(apart.linear.begin() + begin, dim, part.linear.begin());
  std::copy_n(apart.functions.begin() + begin, dim, part.functions.begin());
  for (const Summand& summand : apart.convex) {
    const int first = extent_of(summand, apart.dim())[0];
    if (first < begin || first >= end) continue;
    for (Term& term : part.convex.emplace_back(summand).terms) {
      for (Term::Factor& factor : term.factors) factor.coordinate -= begin;
      for (int& i : term.coordinates) i -= begin;
    }
  }
  return part;
}

Minorant between(const Minorant& apart, const Minorant& whole, int count, double share) {
  Minorant mixed = whole;
  if (share == 1) return mixed;
  const auto mix = [&](std::span<const double> from, std::span<double> to) {
    std::ranges::transform(from, to, to.begin(), [&](double a, double b) { return std::lerp(a, b, share); });
  };
  mix(apart.diffusion.values(), mixed.diffusion.values());
  mix(apart.quadratic.values(), mixed.quadratic.values());
  mix(apart.linear, mixed.linear);
  mixed.constant = std::lerp(apart.constant, whole.constant, share);
  for (Summand& summand : mixed.convex) {
    if (!crosses(summand, whole.dim(), count)) continue;
    for (Term& term : summand.terms) term.coefficient = term.coefficient * share;
    summand.least *= share;
    summand.most *= share;
  }
  return mixed;
}

double potential_rounding(const Minorant& minorant) {
  double size = std::abs(minorant.constant);
  for (int i = 0; i < minorant.dim(); ++i) {
    double slope = std::abs(minorant.linear[i]);
    for (int j = 0; j < minorant.dim(); ++j) slope += std::abs(minorant.quadratic(i, j)) * minorant.reach(j);
    size += slope * minorant.reach(i);
  }
  for (const Summand& summand : minorant.convex) size += std::abs(summand.least);
  return stage_rounding * minorant.dim() * size;
}

double potential_distance(const Minorant& a, const Minorant& b) {
  const auto is_same_side = [](const Range& x, const Range& y) { return equal(x, y); };
  const auto is_same_summand = [](const Summand& x, const Summand& y) {
    return x.least == y.least && std::ranges::equal(x.terms, y.terms, is_same_term);
  };
  if (!std::ranges::equal(a.sides, b.sides, is_same_side) || a.functions != b.functions ||
      !std::ranges::equal(a.diffusion.values(), b.diffusion.values()) ||
      !std::ranges::equal(a.convex, b.convex, is_same_summand))
    return HUGE_VAL;
  double distance = std::abs(a.constant - b.constant);
  for (int i = 0; i < a.dim(); ++i) {
    double slope = std::abs(a.linear[i] - b.linear[i]);
    for (int j = 0; j < a.dim(); ++j) slope += std::abs(a.quadratic(i, j) - b.quadratic(i, j)) * a.reach(j);
    distance += slope * a.reach(i);
  }
  return distance;
}

Problem problem_of(const Minorant& minorant) {
  Problem problem{.dim = minorant.dim(), .reaction = minorant.constant, .interaction = minorant.convex};
  for (const Summand& summand : minorant.convex) problem.reaction -= summand.least;
  for (int i = 0; i < problem.dim; ++i) {
    problem.sides.push_back({minorant.sides[i].lower(), minorant.sides[i].upper()});
    for (int j = 0; j < problem.dim; ++j) {
      if (minorant.diffusion(i, j) != 0) problem.diffusion.push_back({i, j, minorant.diffusion(i, j)});
    }
    const Expression y = minorant.offset(i);
    const Expression own = minorant.functions[i] + minorant.quadratic(i, i) * Expression::of(Operation::power, {y, 2}) +
                           minorant.linear[i] * y;
    std::vector<Term> terms{{.factors = {{i, Formula(own)}}}};
    for (int j = 0; j < i; ++j) {
      if (minorant.quadratic(i, j) == 0) continue;
      terms.push_back({.coefficient = 2 * minorant.quadratic(i, j),
                       .factors = {{j, Formula(minorant.offset(j))}, {i, Formula(y)}}});
    }
    problem.interaction.push_back({std::move(terms)});
  }
  return problem;
}

}  // namespace htwave
