#include "options/level_tables.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "options/table_lines.hpp"
#include "text/number_text.hpp"

namespace htwave {
namespace {

constexpr int least_level_digits = 4;
constexpr int most_level_digits = 15;
constexpr std::size_t printed_products = 3;
constexpr std::size_t printed_quanta = 8;  // of a product
constexpr std::size_t matrices_in_a_table = 3;
constexpr std::size_t printed_characters = 90;  // of an expression

/// As spectroscopists write it, such as 2v1+v3. The lowest product is 0.
std::string product_label(const std::vector<int>& numbers) {
  std::string label;
  for (std::size_t i = 0, shown = 0; i < numbers.size(); ++i) {
    if (numbers[i] == 0) continue;
    if (++shown > printed_quanta) return label + "+...";
    label += fmt::format("{}{}v{}", shown > 1 ? "+" : "", numbers[i] > 1 ? std::to_string(numbers[i]) : "", i + 1);
  }
  return label.empty() ? "0" : label;
}

std::string assignment_text(const LeadingProducts& assignment) {
  constexpr double least_with_decimals = 0.005;
  std::string text;
  for (std::size_t k = 0; k < std::min(assignment.size(), printed_products); ++k) {
    const auto& [numbers, weight] = assignment[k];
    text += fmt::format("{}{} ({})", k > 0 ? ", " : "", product_label(numbers),
                        weight >= least_with_decimals ? fmt::format("{:.2f}", weight) : fmt::format("{:.0e}", weight));
  }
  return text;
}

struct Height {
  double lower;
  double value;
  double upper;
};

Height height_above(const Eigenvalue& first, const Eigenvalue& level) {
  return {std::max(0.0, std::nextafter(level.lower - first.upper, -HUGE_VAL)), level.value - first.value,
          std::nextafter(level.upper - first.lower, HUGE_VAL)};
}

/// As many as show two of the narrowest interval's width.
int level_digits(const std::vector<Eigenvalue>& eigenvalues) {
  double sharpest = 1;
  for (const Eigenvalue& level : eigenvalues) {
    const Height height = height_above(eigenvalues[0], level);
    sharpest = std::fmax(sharpest, height.value / (height.upper - height.lower));
  }
  return static_cast<int>(
      std::clamp<double>(std::ceil(std::log10(sharpest)) + 2, least_level_digits, most_level_digits));
}

/// Without an exponent, unless that would take zeros which are no digits of the number, or many.
std::string level_text(double number, int digits, Rounding rounding) {
  constexpr int least_plain_exponent = -3;
  if (number == 0) return "0";
  std::string text = to_text(number, digits, rounding);
  const std::size_t mark = text.find('e');
  if (mark == std::string::npos || number < 0) return text;
  const int exponent = std::stoi(text.substr(mark + 1));
  if (exponent < least_plain_exponent || exponent >= digits) return text;
  text.erase(mark).erase(1, 1);
  if (exponent < 0) return "0." + std::string(-exponent - 1, '0') + text;
  return exponent + 1 < digits ? text.insert(exponent + 1, ".") : text;
}

void add_levels(const std::vector<Eigenvalue>& eigenvalues, const std::vector<LeadingProducts>& assignments,
                std::vector<std::string>& lines) {
  const int digits = level_digits(eigenvalues);
  std::vector<TableRow> rows{{"state", "above the first", "at least", "at most"}, {"1", "0", "0", "0"}};
  for (std::size_t k = 1; k < eigenvalues.size(); ++k) {
    const auto [lower, value, upper] = height_above(eigenvalues[0], eigenvalues[k]);
    rows.push_back({std::to_string(k + 1), level_text(std::max(value, 0.0), digits, Rounding::nearest),
                    level_text(lower, digits, Rounding::down), level_text(upper, digits, Rounding::up)});
  }
  if (!assignments.empty()) rows[0].emplace_back("leading products (weights)");
  for (std::size_t k = 0; k < assignments.size(); ++k) rows[k + 1].push_back(assignment_text(assignments[k]));
  add_table(rows, !assignments.empty(), lines);
}

void add_matrices(const std::vector<StateMatrix>& matrices, std::size_t first, std::vector<std::string>& lines) {
  const std::size_t count = matrices[first].values.size();
  std::vector<TableRow> rows{{"state k"}};
  for (std::size_t k = 0; k < count; ++k) rows.push_back({std::to_string(k + 1)});
  for (std::size_t q = first; q < std::min(first + matrices_in_a_table, matrices.size()); ++q) {
    const auto& [expression, values] = matrices[q];
    lines.push_back(fmt::format("estimated matrix of Q{} = {:.{}}{}", q + 1, expression, printed_characters,
                                expression.size() > printed_characters ? "..." : ""));
    rows[0].insert(rows[0].end(), {fmt::format("<1|Q{}|k>", q + 1), fmt::format("<k|Q{}|k>", q + 1)});
    for (std::size_t k = 0; k < count; ++k)
      rows[k + 1].insert(rows[k + 1].end(), {fmt::format("{:.5e}", values[0][k]), fmt::format("{:.5e}", values[k][k])});
  }
  add_table(rows, false, lines);
}

}  // namespace

std::vector<std::string> level_tables(const std::vector<Eigenvalue>& eigenvalues, const StateFindings& findings) {
  std::vector<std::string> lines;
  if (eigenvalues.size() > 1) add_levels(eigenvalues, findings.assignments, lines);
  for (std::size_t first = 0; first < findings.matrices.size(); first += matrices_in_a_table)
    add_matrices(findings.matrices, first, lines);
  return lines;
}

}  // namespace htwave
