#include "command/points.hpp"

#include <cstdio>
#include <utility>

#include "core/fail.hpp"
#include "problem/table.hpp"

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

}  // namespace

Vector parse_point(std::string_view text, const Evaluator& function) {
  Vector point;
  for (const std::string_view piece : split(text, ',')) point.push_back(parse_number(piece, "--at"));
  if (point.size() == 1) point = Vector(function.dim(), point.front());
  if (std::ssize(point) != function.dim()) {
    refuse("--at: found {} numbers, but the dimension is {}; one number stands for all", point.size(), function.dim());
  }
  if (const std::string fault = outside(point, function); !fault.empty()) refuse("--at: {}", fault);
  return point;
}

Vector read_points(const std::string& path, const Evaluator& function) {
  Table table = read_table(path, function.dim(), "--points");
  for (std::size_t row = 0; row < table.rows(); ++row) {
    const std::string fault = outside(table.row(row), function);
    if (!fault.empty()) refuse("--points {}, line {}: {}", quote(path), table.lines[row], fault);
  }
  return std::move(table.values);
}

void warn_about_point_values() {
  std::fputs(
      "htwave: note: the error bound is in the energy norm and does not cover point values, "
      "which can be far off in high dimension\n",
      stderr);
}

}  // namespace htwave
