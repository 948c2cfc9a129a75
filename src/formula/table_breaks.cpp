#include "formula/table_breaks.hpp"

#include <set>

#include "formula/encloser.hpp"
#include "formula/spline.hpp"

namespace htwave {
namespace {

constexpr int monotone_parts = 16;  // of the side; an argument is taken to be monotone on each
constexpr int crossing_halvings = 64;

/// The last place on the way from `from` to `to` that passes a test, which `from` does.
double last_passing(double from, double to, const auto& passes) {
  for (int k = 0; k < crossing_halvings; ++k) {
    const double middle = from / 2 + to / 2;
    if (middle == from || middle == to) break;
    (passes(middle) ? from : to) = middle;
  }
  return from;
}

void add_crossings(const Expression& argument, const Spline::Knots& knots, double lower, double upper,
                   std::vector<double>& breaks) {
  if (argument.operation() == Operation::variable) {
    breaks.insert(breaks.end(), knots.begin(), knots.end());
    return;
  }
  Encloser encloser(argument);
  const auto at = [&](double x) { return encloser.values({x, x, x}).range; };
  for (int part = 0; part < monotone_parts; ++part) {
    double low = std::lerp(lower, upper, static_cast<double>(part) / monotone_parts);
    double high = std::lerp(lower, upper, static_cast<double>(part + 1) / monotone_parts);
    if (at(high).lower() < at(low).lower()) std::swap(low, high);
    const Range reached = hull(at(low), at(high));
    if (empty(reached) || singleton(reached)) continue;
    for (auto knot = std::ranges::lower_bound(knots, reached.lower()); knot != knots.end() && *knot <= reached.upper();
         ++knot) {
      const auto is_below = [&](double x) { return at(x).upper() <= *knot; };
      const auto is_above = [&](double x) { return at(x).lower() >= *knot; };
      if (is_below(low)) breaks.push_back(is_below(high) ? high : last_passing(low, high, is_below));
      if (is_above(high)) breaks.push_back(is_above(low) ? low : last_passing(high, low, is_above));
    }
  }
}

void add_breaks(const Expression& formula, int variable, const Range& side, std::set<Expression>& seen,
                std::vector<double>& breaks) {
  if (!formula.has_table() || !formula.uses(variable) || !seen.insert(formula).second) return;
  for (int i = 0; i < std::ssize(formula.operands()); ++i) {
    const Expression& operand = formula.operands()[i];
    add_breaks(operand, variable, side, seen, breaks);
    bool is_own = formula.operation() == Operation::table;
    for (int other = 0; other < variable_count; ++other) is_own = is_own && operand.uses(other) == (other == variable);
    if (is_own) add_crossings(operand, formula.table()->knots(i), side.lower(), side.upper(), breaks);
  }
}

}  // namespace

std::vector<double> table_breaks(const Expression& formula, int variable, double lower, double upper) {
  std::set<Expression> seen;
  std::vector<double> breaks;
  add_breaks(formula, variable, {lower, upper}, seen, breaks);
  std::erase_if(breaks, [&](double x) { return !(lower < x && x < upper); });
  std::ranges::sort(breaks);
  breaks.erase(std::unique(breaks.begin(), breaks.end()), breaks.end());
  return breaks;
}

}  // namespace htwave
