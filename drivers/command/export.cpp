#include "evaluation/export.hpp"

#include <algorithm>
#include <filesystem>
#include <functional>

#include "command/arguments.hpp"
#include "command/points.hpp"
#include "core/fail.hpp"
#include "evaluation/statistics.hpp"
#include "io/atomic_file.hpp"
#include "io/stored_function.hpp"
#include "io/stored_times.hpp"
#include "problem/distributions.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr int max_grid_points = 5'000'000;

/// The coordinates that `option` lists, from 0.
std::vector<int> parse_coordinates(std::string_view text, int dim, const std::string& option) {
  std::vector<int> coordinates;
  for (const std::string_view piece : split(text, ',')) {
    const bool may_be_named = piece.size() > 1 || dim <= lettered_coordinates;
    const double named = may_be_named ? coordinate_number(main_name(piece)).value_or(0) : 0;
    const int coordinate =
        (named >= 1 && named <= dim ? static_cast<int>(named) : parse_integer(piece, 1, dim, option)) - 1;
    if (std::ranges::count(coordinates, coordinate) > 0) refuse("{}: x{} is named twice", option, coordinate + 1);
    coordinates.push_back(coordinate);
  }
  if (coordinates.empty() || coordinates.size() > 3) refuse("{}: name 1 to 3 coordinates", option);
  return coordinates;
}

std::vector<int> parse_grid(std::string_view text, std::size_t axes) {
  std::vector<int> points;
  for (const std::string_view piece : split(text, ',')) {
    points.push_back(parse_integer(piece, 2, max_grid_points, "--grid"));
  }
  if (points.size() == 1) points = std::vector<int>(axes, points.front());
  if (points.size() != axes) refuse("--grid: give one number, or one for each of the {} coordinates", axes);
  double count = 1;
  for (const int along_axis : points) count *= along_axis;
  if (count > max_grid_points) refuse("--grid: {:.0f} points are more than the limit of {}", count, max_grid_points);
  return points;
}

/// A parameter is at its mean.
Vector centre(const Evaluator& function, std::span<const Distribution> distributions) {
  Vector point;
  for (int i = 0; i < function.dim(); ++i) point.push_back(function.side(i)[0] / 2 + function.side(i)[1] / 2);
  std::ranges::transform(distributions, point.end() - std::ssize(distributions), mean_of);
  return point;
}

Samples requested_grid(const FileCommand& command, const StoredFunction& stored) {
  const auto& options = command.options;
  const Evaluator function(stored);
  const int parameters = stored_parameters(command.file);
  const std::string kind = options.contains("slice") ? "slice" : "marginal";
  const std::vector<int> kept = parse_coordinates(options.at(kind), function.dim(), "--" + kind);
  const std::string default_grid = kept.size() < 3 ? "101" : "41";
  const auto points = parse_grid(options.contains("grid") ? options.at("grid") : default_grid, kept.size());
  if (kind == "marginal") return sample(function.marginal(kept, parameters), "marginal", kept, points);
  const Vector point = options.contains("at")
                           ? parse_point(options.at("at"), function, options.contains("statistic") ? parameters : 0)
                           : centre(function, stored.distributions);
  Samples samples = sample(function.slice(kept, point), "u", kept, points);
  if (!options.contains("statistic")) return samples;
  samples.name = lower_case(options.at("statistic"));
  if (samples.name != "mean" && samples.name != "variance")
    refuse("--statistic: {} is not mean or variance", quote(samples.name));
  if (parameters == 0) refuse("--statistic: the result has no parameters");
  if (std::ranges::max(kept) >= function.dim() - parameters)
    refuse("--slice: a parameter cannot vary with --statistic");
  samples.values = statistics(stored, parameters, samples.name == "mean" ? Statistic::mean : Statistic::variance, kept,
                              point, grid_points(samples.axes));
  return samples;
}

void require_other_file(const std::filesystem::path& path, const FileCommand& command) {
  std::error_code ignored;
  if (std::filesystem::equivalent(path, command.file, ignored)) refuse("--output: this is the result file");
}

void write_vtk(const std::filesystem::path& path, const Samples& grid) {
  write_text_file(path, vtk_text(grid));
  if (const std::int64_t exponent = vtk_exponent(grid); exponent != 0) {
    fmt::print(stderr, "htwave: note: the values do not fit a double; multiply those in {} by 2^{}\n",
               grid.time ? path.string() : "the file", exponent);
  }
}

/// Calls `use` with the samples at each stored time in turn, and holds only those.
void sample_times(const FileCommand& command, std::string_view option, const std::function<void(const Samples&)>& use) {
  if (command.options.contains("state")) refuse("--state has no effect with a series of times");
  const std::vector<TimeRecord> times = stored_times(command);
  if (times.empty()) refuse("{}: the result is not one of an evolution, and has no series of times", option);
  const hdf5::Group root = hdf5::Group::open(command.file);
  for (std::size_t index = 0; index < times.size(); ++index) {
    Samples grid = requested_grid(command, open_time_function(root, index));
    grid.time = times[index].time;
    use(grid);
  }
}

void write_csv_series(const std::filesystem::path& path, const FileCommand& command) {
  std::string text;
  sample_times(command, "--time",
               [&](const Samples& grid) { text += (text.empty() ? csv_header(grid) : "") + csv_rows(grid); });
  write_text_file(path, text);
}

/// NAME.vtk.series lists NAME_0.vtk and so on. It is written last, so it names no missing file.
void write_vtk_series(const std::filesystem::path& index, const FileCommand& command) {
  std::vector<SeriesMember> members;
  sample_times(command, "--output", [&](const Samples& grid) {
    const std::string name = fmt::format("{}_{}.vtk", index.stem().stem().string(), members.size());
    require_other_file(index.parent_path() / name, command);
    write_vtk(index.parent_path() / name, grid);
    members.push_back({name, grid.time.value_or(0)});
  });
  write_text_file(index, vtk_series_text(members));
}

void write_export(const std::filesystem::path& output, const FileCommand& command) {
  const std::string name = lower_case(output.filename().string());
  const bool is_series = name.ends_with(".vtk.series");
  if (!is_series && !name.ends_with(".csv") && !name.ends_with(".vtk"))
    refuse("--output: {} must end in .csv or .vtk, or in .vtk.series for all times", quote(output.string()));
  require_other_file(output, command);
  const bool has_time = command.options.contains("time");
  const bool has_all_times = has_time && lower_case(command.options.at("time")) == "all";
  if (is_series) {
    if (has_time && !has_all_times) refuse("--time: a .vtk.series holds all times; for one, write a .vtk file");
    write_vtk_series(output, command);
  } else if (name.ends_with(".vtk")) {
    if (has_all_times) refuse("--time: a .vtk file holds one time; for all, let --output end in .vtk.series");
    write_vtk(output, requested_grid(command, chosen_function(command)));
  } else if (has_all_times) {
    write_csv_series(output, command);
  } else {
    const Samples grid = requested_grid(command, chosen_function(command));
    write_text_file(output, csv_header(grid) + csv_rows(grid));
  }
}

}  // namespace

int export_command(const Arguments& arguments) {
  const auto command = parse_file_command(
      arguments,
      "Usage: htwave export FILE.h5 (--slice I[,J[,K]] [--at X1,...,Xd] | --marginal I[,J[,K]]) --output FILE\n\n"
      "Samples the stored function on a grid in 1 to 3 coordinates, which count from 1.",
      {{"slice", "I[,J[,K]]", "vary these coordinates and fix the others"},
       {"at", "X1,...,Xd", "a point of the slice; one number stands for all (default: the centre)"},
       {"marginal", "I[,J[,K]]", "vary these coordinates and integrate over the others"},
       {"statistic", "NAME", "with --slice: the mean or the variance over the parameters"},
       {"grid", "N[,N[,N]]", "points along each axis (default: 101, or 41 in three coordinates)"},
       state_option,
       {"time", "T", "of an evolution: this stored time, or all (default: the last)"},
       {"output", "FILE", "FILE.csv for a table, FILE.vtk for ParaView, FILE.vtk.series for all times in ParaView"}});
  if (!command) return exit_success;
  const auto& options = command->options;
  if (options.contains("slice") == options.contains("marginal")) refuse("give either --slice or --marginal");
  if (options.contains("marginal") && options.contains("at")) refuse("--at has no effect with --marginal");
  if (options.contains("marginal") && options.contains("statistic")) refuse("--statistic needs --slice");
  if (!options.contains("output")) refuse("--output is required");
  write_export(options.at("output"), *command);
  warn_about_point_values(*command);
  return exit_success;
}

}  // namespace htwave
