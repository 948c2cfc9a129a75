#include "specification/tables.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "core/fail.hpp"
#include "formula/math_functions.hpp"
#include "formula/spline.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

/// In the order of Interpolation.
constexpr std::array<std::string_view, 4> interpolation_names{"linear", "constant", "steps", "cubic"};
constexpr double largest_table_number = 1e150;  // so that their differences and products are doubles

void require_monotone(const std::vector<double>& x, std::size_t argument, std::string_view origin) {
  for (std::size_t j = 1; j < x.size(); ++j) {
    if (x[j] != x[j - 1] && (x[j] > x[j - 1]) == (x[1] > x[0])) continue;
    refuse("{}: the coordinates of argument {} are not sorted: {} follows {}; they must strictly rise or fall", origin,
           argument + 1, x[j], x[j - 1]);
  }
}

/// Reverses the order of the values along an argument that has `count` of them, `step` apart.
void reverse_values(std::vector<double>& values, std::size_t count, std::size_t step) {
  for (std::size_t k = 0; k < values.size(); ++k) {
    const std::size_t j = k / step % count;
    if (2 * j + 1 < count) std::swap(values[k], values[k + (count - 1 - 2 * j) * step]);
  }
}

/// The outer cells are as wide as the gaps beside them.
std::vector<double> cell_edges(const std::vector<double>& x, Interpolation interpolation) {
  const double last_gap = x.back() - x[x.size() - 2];
  std::vector<double> edges = x;
  edges.push_back(x.back() + (interpolation == Interpolation::steps ? last_gap : last_gap / 2));
  if (interpolation == Interpolation::steps) return edges;
  edges[0] = x[0] - (x[1] - x[0]) / 2;
  for (std::size_t j = 1; j < x.size(); ++j) edges[j] = (x[j - 1] + x[j]) / 2;
  return edges;
}

void require_modest_numbers(const std::vector<double>& numbers, std::string_view origin) {
  for (const double number : numbers) {
    if (!std::isfinite(number)) refuse("{}: the table holds {}, which is not a finite number", origin, number);
    if (std::abs(number) > largest_table_number)
      refuse("{}: {} is beyond the limit of {}; put a factor into the formula", origin, number, largest_table_number);
  }
}

}  // namespace

std::string_view name_of(Interpolation interpolation) {
  return interpolation_names.at(static_cast<std::size_t>(interpolation));
}

std::string table_key(std::string_view name) {
  if (name.empty() || is_digit(name[0]) || !std::ranges::all_of(name, is_name_character))
    refuse("--table: {} is not a name of letters, digits and _", quote(name));
  constexpr std::array<std::string_view, 10> words{"prod",   "sum", "chain", "ring", "pairs",
                                                   "series", "if",  "and",   "or",   "not"};
  std::string key = main_name(name);
  if (find_math_function(key) != nullptr || std::ranges::count(words, key) > 0) {
    refuse("--table: {} has a meaning already, in any letter case; choose another name, such as {}", quote(name),
           quote(fmt::format("{}_data", name)));
  }
  return key;
}

TableOption parse_table_option(std::string_view text) {
  const std::size_t sign = text.find('=');
  if (sign == npos) refuse("--table: {} is not NAME=FILE", quote(text));
  TableOption option{table_key(trimmed(text.substr(0, sign)))};
  std::string_view rest = unquoted(text.substr(sign + 1));
  bool has_kind = false;
  for (std::size_t colon = rest.find(':'); colon != npos; colon = rest.find(':')) {
    const std::string word = lower_case(trimmed(rest.substr(0, colon)));
    const auto* known = std::ranges::find(interpolation_names, word);
    if (known != interpolation_names.end()) {
      if (std::exchange(has_kind, true)) refuse("{}: {} names two interpolations", option.label(), quote(text));
      option.interpolation = static_cast<Interpolation>(known - interpolation_names.begin());
    } else if (word == "values") {
      option.has_only_values = true;
    } else {
      break;
    }
    rest = unquoted(rest.substr(colon + 1));
  }
  option.file = rest;
  return option;
}

DataTable standard_form(DataTable table, std::string_view origin) {
  std::vector<std::vector<double>>& axes = table.coordinates;
  if (axes.empty() || axes.size() > 3) refuse("{}: a table has one to three arguments, not {}", origin, axes.size());
  if (table.values.size() > max_table_values)
    refuse("{}: the table has {} values, and the limit is {}", origin, table.values.size(), max_table_values);
  const bool is_stepwise =
      table.interpolation == Interpolation::constant || table.interpolation == Interpolation::steps;
  std::size_t points = 1;
  std::size_t cells = 1;
  for (std::size_t i = 0; i < axes.size(); ++i) {
    if (axes[i].size() < 2) refuse("{}: argument {} needs at least two coordinates", origin, i + 1);
    if (axes[i].size() > max_table_points + 1)
      refuse("{}: argument {} has more cells than the limit of {}", origin, i + 1, max_table_points);
    require_modest_numbers(axes[i], origin);
    require_monotone(axes[i], i, origin);
    points *= axes[i].size();
    cells *= axes[i].size() - 1;
  }
  require_modest_numbers(table.values, origin);
  const bool has_edges = is_stepwise && table.values.size() == cells;
  if (table.values.size() != points && !has_edges)
    refuse("{}: the grid has {} points, but there are {} values", origin, points, table.values.size());

  std::size_t step = table.values.size();
  for (std::size_t i = 0; i < axes.size(); ++i) {
    std::vector<double>& x = axes[i];
    const std::size_t count = x.size() - (has_edges ? 1 : 0);
    step /= count;
    if (x[1] < x[0]) {
      std::ranges::reverse(x);
      reverse_values(table.values, count, step);
    }
    if (!is_stepwise || has_edges) continue;
    if (count > max_table_points)
      refuse("{}: argument {} has more cells than the limit of {}", origin, i + 1, max_table_points);
    x = cell_edges(x, table.interpolation);
    require_monotone(x, i, origin);
  }
  if (is_stepwise) table.interpolation = Interpolation::constant;
  return table;
}

void define_table(const std::string& key, const DataTable& table, Definitions& definitions) {
  const int degree =
      table.interpolation == Interpolation::cubic ? 3 : (table.interpolation == Interpolation::linear ? 1 : 0);
  const auto spline = std::make_shared<const Spline>(degree, table.coordinates, table.values);
  if (!spline->is_finite()) refuse("--table {}: the spline's slopes are outside the range of a double", key);
  if (!definitions.tables.try_emplace(key, Definitions::Table{spline}).second)
    refuse("--table: {} is defined twice; letter case does not matter", quote(key));
  if (definitions.tables.size() > max_tables) refuse("--table: there are more tables than the limit of {}", max_tables);
}

std::string table_summary(const DataTable& table) {
  std::vector<std::size_t> counts;
  std::vector<std::string> sides;
  for (const std::vector<double>& x : table.coordinates) {
    counts.push_back(x.size() - (table.interpolation == Interpolation::constant ? 1 : 0));
    sides.push_back(fmt::format("{:g}:{:g}", x.front(), x.back()));
  }
  const auto [least, most] = std::ranges::minmax(table.values);
  return fmt::format("{} values from {:g} to {:g}, {}, on {}", fmt::join(counts, " x "), least, most,
                     name_of(table.interpolation), fmt::join(sides, ","));
}

}  // namespace htwave
