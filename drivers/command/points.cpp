#include "command/points.hpp"

#include <cstdio>
#include <utility>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "io/run_record.hpp"
#include "text/table.hpp"

namespace htwave {
namespace {

/// Why the point is not in the box; empty if it is.
std::string outside(std::span<const double> point, const Evaluator& function) {
  for (int i = 0; i < function.dim(); ++i) {
    const auto [lower, upper] = function.side(i);
    if (point[i] >= lower && point[i] <= upper) continue;
    return fmt::format("x{} = {} is outside the box, which spans {} to {} there", i + 1, point[i], lower, upper);
  }
  return {};
}

void warn(const std::string& message) { fmt::print(stderr, "htwave: warning: {}\n", message); }

}  // namespace

Vector parse_point(std::string_view text, const Evaluator& function, int unnamed) {
  const int dim = function.dim() - unnamed;
  Vector point;
  Definitions definitions;
  const Scope scope{.dim = function.dim(), .option = "--at", .definitions = &definitions};
  if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
  for (const std::string_view piece : split(text, ',')) point.push_back(parse_number_or_formula(piece, scope));
  if (point.size() == 1) point = Vector(dim, point.front());
  if (std::ssize(point) != dim) {
    refuse("--at: found {} numbers, but the dimension is {}; one number stands for all", point.size(), dim);
  }
  for (int i = dim; i < function.dim(); ++i) point.push_back(function.side(i)[0]);
  if (const std::string fault = outside(point, function); !fault.empty()) refuse("--at: {}", fault);
  for (const std::string& warning : definitions.warnings) warn(warning);
  return point;
}

Vector read_points(const std::string& path, const Evaluator& function) {
  Table table = read_table(path, function.dim(), "--points");
  const auto about = [&](std::size_t row, std::string_view text) {
    return fmt::format("--points {}, line {}: {}", quote(path), table.lines[row], text);
  };
  const bool skips_labels = table.may_start_with_labels && !outside(table.row(0), function).empty();
  for (std::size_t row = skips_labels ? 1 : 0; row < table.rows(); ++row) {
    if (const std::string fault = outside(table.row(row), function); !fault.empty()) refuse("{}", about(row, fault));
  }
  for (const std::string& warning : table.warnings) warn(warning);
  if (skips_labels) {
    warn(about(0, "this row is skipped: it lies outside the box, and looks like the column labels of pandas"));
    table.values.erase(table.values.begin(), table.values.begin() + function.dim());
  } else if (table.may_start_with_labels) {
    warn(about(
        0, "this row is read as a point, but looks like the column labels of pandas; if so, save with header=False"));
  }
  return std::move(table.values);
}

void warn_about_point_values(const FileCommand& command) {
  if (const std::vector<TimeRecord> times = stored_times(command); !times.empty()) {
    const double until = read_until(hdf5::Group::open(command.file));
    if (times.back().time < until && !command.options.contains("time"))
      warn(fmt::format("the evolution has got only to t = {} of {}", times.back().time, until));
    std::fputs(
        "htwave: note: the error bound is in L2 and does not cover point values, which can be far off in high "
        "dimension or where the norm's weight is small\n",
        stderr);
    return;
  }
  std::fputs(
      "htwave: note: the error bound is in the energy norm and does not cover point values, "
      "which can be far off in high dimension; solve --point gives accurate ones\n",
      stderr);
}

}  // namespace htwave
