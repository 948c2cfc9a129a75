#include "io/state_findings.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "core/fail.hpp"

namespace htwave {
namespace {

void write_assignments(const hdf5::Group& root, const std::vector<LeadingProducts>& assignments) {
  std::vector<std::int64_t> states;
  std::vector<double> weights;
  std::vector<std::int64_t> quanta;
  for (std::int64_t state = 0; state < std::ssize(assignments); ++state) {
    for (const auto& [numbers, weight] : assignments[state]) {
      for (std::int64_t i = 0; i < std::ssize(numbers); ++i) {
        if (numbers[i] != 0) quanta.insert(quanta.end(), {std::ssize(states), i, numbers[i]});
      }
      states.push_back(state);
      weights.push_back(weight);
    }
  }
  root.write("assignments/states", {std::ssize(states)}, states);
  root.write("assignments/weights", {std::ssize(weights)}, weights);
  root.write("assignments/quanta", {std::ssize(quanta) / 3, 3}, quanta);
}

std::vector<LeadingProducts> read_assignments(const hdf5::Group& root, std::size_t count) {
  const auto require = [&](bool holds) {
    if (!holds) fail_file("{}: the file is damaged in /assignments", root.file());
  };
  const auto is_below = [](std::int64_t number, auto end) { return number >= 0 && std::cmp_less(number, end); };
  const std::vector<std::int64_t> states = root.integers("assignments/states").values;
  const std::vector<double> weights = root.numbers("assignments/weights").values;
  const auto [shape, quanta] = root.integers("assignments/quanta");
  require(states.size() == weights.size() && shape.size() == 2 && shape[1] == 3);
  const std::int64_t dim = (root.shape("solution/children").at(0) + 1) / 2;
  std::vector<std::vector<int>> numbers(states.size(), std::vector<int>(dim));
  for (std::size_t k = 0; k < quanta.size(); k += 3) {
    require(is_below(quanta[k], states.size()) && is_below(quanta[k + 1], dim) &&
            is_below(quanta[k + 2], std::numeric_limits<int>::max()));
    numbers[quanta[k]][quanta[k + 1]] = static_cast<int>(quanta[k + 2]);
  }
  std::vector<LeadingProducts> assignments(count);
  for (std::size_t k = 0; k < states.size(); ++k) {
    require(is_below(states[k], count) && weights[k] >= 0 && weights[k] <= 1);
    assignments[states[k]].push_back({std::move(numbers[k]), weights[k]});
  }
  return assignments;
}

StateMatrix read_state_matrix(const hdf5::Group& group, std::int64_t count) {
  const auto [shape, values] = group.numbers("values");
  if (shape != hdf5::Shape{count, count} || !std::ranges::all_of(values, [](double x) { return std::isfinite(x); }))
    fail_file("{}: the file is damaged: the matrix has the wrong shape, or an entry that is not finite", group.where());
  StateMatrix matrix{group.text("expression")};
  for (auto row = values.begin(); row != values.end(); row += count) matrix.values.emplace_back(row, row + count);
  return matrix;
}

}  // namespace

void write_state_findings(const hdf5::Group& root, const StateFindings& findings) {
  if (!findings.assignments.empty()) write_assignments(root, findings.assignments);
  for (std::size_t index = 0; index < findings.matrices.size(); ++index) {
    const auto& [expression, rows] = findings.matrices[index];
    std::vector<double> values;
    for (const std::vector<double>& row : rows) values.insert(values.end(), row.begin(), row.end());
    const hdf5::Group group = root.create_group(fmt::format("matrices/{}", index));
    group.set_text("expression", expression);
    group.write("values", {std::ssize(rows), std::ssize(rows)}, values);
  }
}

StateFindings read_state_findings(const hdf5::Group& root, std::size_t count) {
  StateFindings findings;
  if (root.has("assignments")) findings.assignments = read_assignments(root, count);
  findings.matrices.resize(root.has("matrices") ? root.group("matrices").members().size() : 0);
  for (std::size_t index = 0; index < findings.matrices.size(); ++index) {
    findings.matrices[index] =
        read_state_matrix(root.group(fmt::format("matrices/{}", index)), static_cast<std::int64_t>(count));
  }
  return findings;
}

}  // namespace htwave
