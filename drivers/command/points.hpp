// Points as users name them, for eval and export.
#pragma once

#include <string>
#include <string_view>

#include "command/arguments.hpp"
#include "evaluation/evaluate.hpp"

namespace htwave {

/// The point that --at names: a constant formula for each coordinate, or one for all. The last `unnamed`
/// coordinates are 0 instead. Refuses a point outside the box.
[[nodiscard]] Vector parse_point(std::string_view text, const Evaluator& function, int unnamed = 0);

/// The points in the file of --points, one after the other. Refuses a point outside the box, naming its line.
/// Warns on standard error about a header whose meaning is not certain.
[[nodiscard]] Vector read_points(const std::string& path, const Evaluator& function);

/// Says on standard error that the error bound does not cover point values, and if a stopped evolution has
/// not reached its end, which time was taken.
void warn_about_point_values(const FileCommand& command);

}  // namespace htwave
