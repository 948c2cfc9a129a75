#include <algorithm>

#include "command/arguments.hpp"
#include "command/points.hpp"
#include "core/fail.hpp"
#include "text/number_text.hpp"

namespace htwave {
namespace {

void print_values(const Evaluator& function, View points, bool gradients) {
  constexpr Size rows_at_a_time = 1024;
  const std::size_t width = gradients ? 1 + function.dim() : 1;
  for (Size first = 0; first < points.rows; first += rows_at_a_time) {
    const View some = points.row_range(first, std::min(rows_at_a_time, points.rows - first));
    const std::vector<Scaled> numbers = gradients ? function.values_and_gradients(some) : function.values(some);
    std::string text;
    for (std::size_t k = 0; k < numbers.size(); ++k) text += to_text(numbers[k]) + ((k + 1) % width == 0 ? '\n' : ' ');
    print_output(text);
  }
}

}  // namespace

int eval_command(const Arguments& arguments) {
  const auto command = parse_file_command(
      arguments,
      "Usage: htwave eval FILE.h5 (--at X1,...,Xd | --points FILE) [options]\n\n"
      "Prints the stored function's value at each point, one a line, with 17 digits.\n"
      "The error bound is in the energy norm, or in L2 after evolve, and does not cover point values.",
      {{"at", "X1,...,Xd", "a point, such as 1/3,0.5; one number stands for all coordinates"},
       {"points", "FILE", "a table with d columns, or with a header that names x1 to xd"},
       {"gradient", nullptr, "follow each value with the d partial derivatives"},
       state_option,
       {"time", "T", "of an evolution: this stored time (default: the last)"}});
  if (!command) return exit_success;
  const auto& options = command->options;
  if (options.contains("at") == options.contains("points")) refuse("give either --at or --points");

  const Evaluator function(chosen_function(*command));
  const Vector points =
      options.contains("at") ? parse_point(options.at("at"), function) : read_points(options.at("points"), function);
  const Size dim = function.dim();
  print_values(function, {points.data(), std::ssize(points) / dim, dim, dim}, options.contains("gradient"));
  warn_about_point_values(*command);
  return exit_success;
}

}  // namespace htwave
