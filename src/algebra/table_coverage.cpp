#include "algebra/table_coverage.hpp"

#include <numeric>
#include <set>

#include "algebra/rewriting.hpp"
#include "algebra/syntax_range.hpp"
#include "core/fail.hpp"
#include "formula/extrema.hpp"
#include "formula/spline.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

/// Of its extent. A grid may fall short by this much, as one does whose coordinates were printed with six digits.
constexpr double table_margin = 1e-5;
constexpr double coverage_gap = 1e-7;
constexpr std::array coverage_points{1, 1, 65, 17};  // along a side, by the number of coordinates

bool has_kind(const Syntax& node, Kind kind) {
  if (node.kind == Kind::prod_over_i || node.kind == Kind::sum_over_i) return false;
  return node.kind == kind ||
         std::ranges::any_of(node.operands, [&](const Syntax& own) { return has_kind(own, kind); });
}

class Coverage {
 public:
  Coverage(const Scope& scope, std::span<const Side> sides) : scope_(scope), sides_(sides.begin(), sides.end()) {}

  void visit(const Syntax& node) {
    if (node.value || !node.has_table) return;
    if (node.kind == Kind::pairs) return visit_pairs(node.operands[0]);
    for (std::size_t k = 0; k < node.operands.size(); ++k) {
      const bool is_alternative = node.kind == Kind::choice && k > 0;
      if (is_alternative) guards_.emplace_back(node.operands.data(), k == 1);
      visit(node.operands[k]);
      if (is_alternative) guards_.pop_back();
      if (node.table) check(node, static_cast<int>(k));
    }
  }

 private:
  /// Its two coordinates stand for any.
  void visit_pairs(const Syntax& operand) {
    Side all = sides_[0];
    for (const Side& side : std::span(sides_).first(scope_.dim))
      all = {std::min(all.lower, side.lower), std::max(all.upper, side.upper)};
    Coverage(scope_, std::vector(2, all)).visit(operand);
  }

  /// Where the call is not reached, a place on the grid stands for its argument.
  void check(const Syntax& call, int argument) {
    Syntax reached = call.operands[argument];
    const Syntax inside{.value = call.table->knots(argument).front()};
    for (const auto& [condition, holds] : guards_)
      reached = in_place_of(call, Kind::choice, {*condition, holds ? reached : inside, holds ? inside : reached});
    const bool is_of_each = has_kind(reached, Kind::x) || has_kind(reached, Kind::i);
    for (int i = 0; i < (is_of_each ? scope_.dim : 1); ++i) {
      for (const double value : extremes(is_of_each ? in_coordinate(reached, i) : reached))
        require_within_table(call, argument, value, scope_.option);
    }
  }

  /// Values that the node takes, or in more than three coordinates the ends of an enclosure.
  std::vector<double> extremes(const Syntax& node) {
    const std::vector<int> coordinates = coordinates_of(node, scope_.dim);
    if (coordinates.size() >= coverage_points.size()) {
      const Range range = SyntaxRanges(scope_, sides_).of(node);
      return {range.lower(), range.upper()};
    }
    const Expression function = point_expression_of(node, scope_, coordinates);
    const Side side = coordinates.empty() ? Side{} : sides_[coordinates[0]];
    if (coordinates.size() < 2) {
      const auto [entry, is_new] = known_.try_emplace({function, side.lower, side.upper});
      if (is_new) {
        entry->second = {minimum_of(function, side.lower, side.upper, coverage_gap).attained,
                         -minimum_of(-function, side.lower, side.upper, coverage_gap).attained};
      }
      return entry->second[0] <= entry->second[1] ? entry->second : std::vector<double>{};
    }
    const Formula formula(function);
    const int count = coverage_points.at(coordinates.size());
    Range all = Range::empty();
    for (int number = 0; number < std::pow(count, coordinates.size()); ++number) {
      std::array<double, variable_count> point{};
      for (int k = 0, rest = number; k < std::ssize(coordinates); ++k, rest /= count) {
        const Side& own = sides_[coordinates[k]];
        point.at(k) = std::lerp(own.lower, own.upper, static_cast<double>(rest % count) / (count - 1));
      }
      all = hull(all, formula(point));
    }
    return {all.lower(), all.upper()};
  }

  const Scope& scope_;
  std::vector<Side> sides_;
  std::vector<std::pair<const Syntax*, bool>> guards_;  // conditions, and whether they hold at the present node
  std::map<std::tuple<Expression, double, double>, std::vector<double>> known_;
};

}  // namespace

void require_tables_cover(const Syntax& root, const Scope& scope, std::span<const Side> sides) {
  if (root.has_table) Coverage(scope, sides).visit(root);
}

void require_within_table(const Syntax& call, int argument, double value, std::string_view option) {
  const Spline::Knots& knots = call.table->knots(argument);
  const double margin = table_margin * (knots.back() - knots.front());
  if (!(value < knots.front() - margin || value > knots.back() + margin)) return;
  refuse(
      "{}: the table in {} is smaller than the box: it covers {:g} to {:g}, but {} reaches {:g}; extend the table, or "
      "limit the argument with min() and max()",
      option, quote(call.text), knots.front(), knots.back(), quote(call.operands[argument].text), value);
}

}  // namespace htwave
