#include "quadrature/factors.hpp"

#include <algorithm>
#include <cmath>
#include <deque>
#include <utility>

#include "formula/encloser.hpp"
#include "formula/table_breaks.hpp"
#include "problem/distributions.hpp"
#include "quadrature/polynomials.hpp"

namespace htwave::quadrature {
namespace {

/// Both rules are exact for two test functions times a polynomial of degree 9.
constexpr int fine_points = 16;
constexpr int coarse_points = 13;
/// A cell is resolved if the 7th Taylor coefficient across it is at most this share of the function's size there. The
/// terms that the fine rule misses are then near rounding.
constexpr double smooth_share = 1e-3;
/// Values below this share of the largest seen are not worth more cells.
constexpr double negligible_share = 1e-30;
constexpr double least_cell_share = 0x1p-64;  // of the side
constexpr std::size_t most_cells = 4096;      // for one formula

}  // namespace

Factors::Factors(std::vector<Side> sides, int dim, std::span<const Distribution> distributions)
    : sides_(std::move(sides)), dim_(dim), probabilities_(sides_.size()) {
  for (const Side& side : sides_) cuts_.push_back({{side.lower, side.upper}, {}});
  for (int j = 0; j < std::ssize(distributions); ++j) {
    if (!is_uniform(distributions[j])) cut(dim + j, probabilities_[dim + j].emplace(distributions[j]).breaks());
  }
}

int Factors::add(std::function<double(double)> function) {
  functions_.push_back(std::move(function));
  return static_cast<int>(functions_.size()) - 1;
}

int Factors::add(const Expression& formula) {
  const auto [entry, is_new] = numbers_.try_emplace(formula, static_cast<int>(functions_.size()));
  if (is_new) functions_.emplace_back(Formula(formula));
  return entry->second;
}

// Wide cells come first, so that a function that cannot be resolved in one place does not use up the cells of another.
Factors::Cuts Factors::resolve(const Expression& formula, const Side& side) {
  Cuts cuts;
  Encloser encloser(formula);
  const Formula value(formula);
  double largest = 0;
  std::deque<std::array<double, 2>> open{{side.lower, side.upper}};
  for (const double knot : table_breaks(formula, 0, side.lower, side.upper)) {
    cuts.breaks.insert(knot);
    open.push_back({knot, std::exchange(open.back()[1], knot)});
  }
  for (const std::size_t limit = most_cells + cuts.breaks.size(); !open.empty(); open.pop_front()) {
    const auto [a, b] = open.front();
    const double middle = a + (b - a) / 2;
    if (!(a < middle && middle < b) || b - a < least_cell_share * (side.upper - side.lower)) {
      cuts.unresolved.insert({a, b});
      continue;
    }
    double size = 0;
    for (const double x : {a + (b - a) / 5, middle, b - (b - a) / 7}) {
      if (const double y = value(x); std::isfinite(y)) size = std::max(size, std::abs(y));
    }
    largest = std::max(largest, size);
    // No point lies on a break, so a jump there does no harm.
    const Range inside(std::nextafter(a, b), std::nextafter(b, a));
    const Taylor series = encloser.taylor({inside, Range(0.0), Range(0.0)}, 0, Range(b - a));
    const bool is_smooth = !series.may_be_undefined && is_bounded(series[0]) && series.valid == taylor_terms &&
                           norm(series[taylor_terms - 1]) <= smooth_share * size;
    if (is_smooth || empty(series[0]) || norm(series[0]) <= negligible_share * largest) continue;
    if (cuts.breaks.size() >= limit) {
      cuts.unresolved.insert({a, b});
    } else {
      cuts.breaks.insert(middle);
      open.insert(open.end(), {{a, middle}, {middle, b}});
    }
  }
  return cuts;
}

int Factors::add_and_resolve(const Expression& formula, int coordinate) {
  const int number = add(formula);
  if (!formula.uses(0) || !resolved_.insert({number, coordinate}).second) return number;
  const Side& side = sides_[coordinate];
  const auto [entry, is_new] = known_cuts_.try_emplace({number, side.lower, side.upper});
  Cuts& own = entry->second;
  if (is_new) own = resolve(formula, side);
  cuts_[coordinate].breaks.insert(own.breaks.begin(), own.breaks.end());
  cuts_[coordinate].unresolved.insert(own.unresolved.begin(), own.unresolved.end());
  return number;
}

void Factors::cut(int coordinate, std::span<const double> breaks) {
  cuts_[coordinate].breaks.insert(breaks.begin(), breaks.end());
}

Vector Factors::values(int number, const Vector& x) const {
  Vector result(x.size());
  std::ranges::transform(x, result.begin(), [&](double point) {
    const double value = functions_[number](point);
    return std::isfinite(value) ? value : 0;
  });
  return result;
}

Points Factors::points(int coordinate, Rule rule, const Vector& first, const Vector& second) const {
  static const Gauss fine(fine_points);
  static const Gauss coarse(coarse_points);
  const Gauss& gauss = rule == Rule::fine ? fine : coarse;
  const Cuts& cuts = cuts_[coordinate];
  Vector both;
  Vector breaks;
  std::ranges::set_union(first, second, std::back_inserter(both));
  std::ranges::set_union(both, cuts.breaks, std::back_inserter(breaks));
  const double density = coordinate < dim_ ? 1 : 1 / (breaks.back() - breaks.front());
  const std::optional<Probability>& probability = probabilities_[coordinate];

  Points result;
  const auto append = [&](double x, double weight, double start, double offset) {
    result.x.push_back(x);
    result.weights.push_back(weight);
    result.starts.push_back(start);
    result.offsets.push_back(offset);
  };
  auto unresolved = cuts.unresolved.begin();
  double unresolved_end = breaks.front();
  for (std::size_t cell = 0; cell + 1 < breaks.size(); ++cell) {
    const double a = breaks[cell];
    const double b = breaks[cell + 1];
    for (; unresolved != cuts.unresolved.end() && (*unresolved)[0] <= a; ++unresolved)
      unresolved_end = std::max(unresolved_end, (*unresolved)[1]);
    if (rule == Rule::coarse && a < unresolved_end) continue;
    for (std::size_t k = 0; k < gauss.points.size(); ++k) {
      const double offset = (b - a) * gauss.points[k];
      const double inside = std::min(std::max(a + offset, std::nextafter(a, b)), std::nextafter(b, a));
      append(inside, (probability ? probability->density(a, offset) : density) * (b - a) * gauss.weights[k], a, offset);
    }
  }
  const double last_start = breaks[breaks.size() - 2];
  append(breaks.front(), 1, breaks.front(), 0);
  append(breaks.back(), 1, last_start, breaks.back() - last_start);
  return result;
}

}  // namespace htwave::quadrature
