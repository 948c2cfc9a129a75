#include "io/findings.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "io/stored_function.hpp"

namespace htwave {
namespace {

void write_variable(const hdf5::Group& group, const StoredVariable& variable) {
  const FunctionWriter writer(group, "function", variable.function);
  for (int node = 0; node < std::ssize(variable.function.children); ++node)
    writer.write_node(node, variable.function.read(node));
  group.group("function").set_integer("parameters", variable.parameters);
  write_wide(group, "function_error", variable.error);
}

/// Into memory, since the file may be replaced.
StoredVariable read_variable(const hdf5::Group& group) {
  StoredFunction function = open_stored_function(group.group("function"));
  const auto nodes = std::make_shared<std::vector<StoredNode>>();
  for (int node = 0; node < std::ssize(function.children); ++node) nodes->push_back(function.read(node));
  function.read = [nodes](int node) { return (*nodes)[node]; };
  const std::int64_t parameters = group.group("function").integer("parameters");
  const Scaled error = read_wide(group, "function_error");
  if (parameters < 1 || parameters >= dimension_of(function) || !(error.mantissa() >= 0))
    fail_file("{}: the file is damaged in the function of this quantity", group.where());
  return {std::move(function), error, static_cast<int>(parameters)};
}

}  // namespace

std::vector<double> index_rows(const SobolIndices& indices) {
  std::vector<double> rows;
  for (std::size_t j = 0; j < indices.first.size(); ++j) {
    for (const auto& [lower, upper] : {indices.first[j], indices.total[j]})
      rows.insert(rows.end(), {lower.value(), upper.value()});
  }
  return rows;
}

SobolIndices indices_of(std::span<const double> rows) {
  SobolIndices indices;
  for (std::size_t k = 0; k + 3 < rows.size(); k += 4) {
    indices.first.push_back({rows[k], rows[k + 1]});
    indices.total.push_back({rows[k + 2], rows[k + 3]});
  }
  return indices;
}

void write_quantities(const hdf5::Group& root, const std::vector<Quantity>& quantities) {
  const hdf5::Group all = root.create_group("quantities");
  for (std::size_t index = 0; index < quantities.size(); ++index) {
    const hdf5::Group group = all.create_group(std::to_string(index));
    group.set_text("expression", quantities[index].expression);
    write_wide(group, "lower", quantities[index].interval.lower);
    write_wide(group, "upper", quantities[index].interval.upper);
    group.set_text("status", name_of(quantities[index].reason));
    group.set_text("data_error", name_of(quantities[index].rigour));
    if (const std::optional<Interval>& deviation = quantities[index].deviation) {
      write_wide(group, "deviation_lower", deviation->lower);
      write_wide(group, "deviation_upper", deviation->upper);
    }
    if (const std::optional<SobolIndices>& sobol = quantities[index].sobol)
      group.write("sobol", {std::ssize(sobol->first), 4}, index_rows(*sobol));
    if (const std::optional<StoredVariable>& variable = quantities[index].variable) write_variable(group, *variable);
  }
}

std::vector<Quantity> read_quantities(const hdf5::Group& root) {
  std::vector<Quantity> quantities(root.has("quantities") ? root.group("quantities").members().size() : 0);
  for (std::size_t index = 0; index < quantities.size(); ++index) {
    const hdf5::Group group = root.group(fmt::format("quantities/{}", index));
    Quantity& quantity = quantities[index];
    quantity = {group.text("expression"), {read_wide(group, "lower"), read_wide(group, "upper")}};
    quantity.rigour = Rigour::sampled;
    if (!group.has_attribute("status")) continue;  // as htwave 1.0 wrote it
    quantity.reason = read_choice<StopReason>(group, "status");
    quantity.rigour = read_choice<Rigour>(group, "data_error");
    if (group.has_attribute("deviation_lower"))
      quantity.deviation = {read_wide(group, "deviation_lower"), read_wide(group, "deviation_upper")};
    if (group.has("function")) quantity.variable = read_variable(group);
    if (!group.has("sobol")) continue;
    const auto [shape, rows] = group.numbers("sobol");
    bool is_sound = shape.size() == 2 && shape[0] > 0 && shape[1] == 4;
    for (std::size_t k = 0; is_sound && k < rows.size(); k += 2)
      is_sound = 0 <= rows[k] && rows[k] <= rows[k + 1] && rows[k + 1] <= 1;
    if (!is_sound) fail_file("{}: the file is damaged in the Sobol indices", group.where());
    quantity.sobol = indices_of(rows);
  }
  return quantities;
}

Rigour weakest(Rigour rigour, const std::vector<Quantity>& quantities) {
  for (const Quantity& quantity : quantities) rigour = std::max(rigour, quantity.rigour);
  return rigour;
}

void write_points(const hdf5::Group& root, const std::vector<PointRecord>& points) {
  for (std::size_t index = 0; index < points.size(); ++index) {
    const hdf5::Group group = root.create_group(fmt::format("points/{}", index));
    group.write("at", {std::ssize(points[index].at)}, points[index].at);
    write_wide(group, "value", points[index].found.value);
    write_wide(group, "error", points[index].found.error);
  }
}

std::vector<PointRecord> read_point_records(const hdf5::Group& root) {
  std::vector<PointRecord> points(root.has("points") ? root.group("points").members().size() : 0);
  for (std::size_t index = 0; index < points.size(); ++index) {
    const hdf5::Group group = root.group(fmt::format("points/{}", index));
    points[index] = {group.numbers("at").values, {read_wide(group, "value"), read_wide(group, "error")}};
  }
  return points;
}

void write_eigenvalues(const hdf5::Group& root, const std::vector<Eigenvalue>& eigenvalues,
                       std::span<const double> radii) {
  std::vector<double> rows;
  for (const auto& [lower, value, upper, proven] : eigenvalues)
    rows.insert(rows.end(), {lower, value, upper, proven ? 1.0 : 0.0});
  root.write("eigen/values", {std::ssize(eigenvalues), 4}, rows);
  root.write("eigen/radii", {std::ssize(radii)}, radii);
}

std::vector<Eigenvalue> read_eigenvalues(const hdf5::Group& root) {
  if (!root.has("eigen")) return {};
  const auto [shape, rows] = root.numbers("eigen/values");
  if (shape.size() != 2 || shape[0] < 1 || shape[1] != 4)
    fail_file("{}: /eigen/values has the wrong shape", root.file());
  std::vector<Eigenvalue> eigenvalues;
  for (std::size_t k = 0; k < rows.size(); k += 4) {
    if (std::isnan(rows[k]) || !std::isfinite(rows[k + 1]) || std::isnan(rows[k + 2]) ||
        (rows[k + 3] != 0 && rows[k + 3] != 1))
      fail_file("{}: the file is damaged in row {} of /eigen/values", root.file(), k / 4);
    eigenvalues.push_back({rows[k], rows[k + 1], rows[k + 2], rows[k + 3] != 0});
  }
  return eigenvalues;
}

std::vector<double> read_radii(const hdf5::Group& root) {
  std::vector<double> radii(read_eigenvalues(root).size(), HUGE_VAL);
  if (radii.empty() || !root.has("eigen/radii")) return radii;
  const std::size_t count = radii.size();
  radii = root.numbers("eigen/radii").values;
  if (radii.size() != count || !std::ranges::all_of(radii, [](double radius) { return radius >= 0; }))
    fail_file("{}: the file is damaged in /eigen/radii", root.file());
  return radii;
}

}  // namespace htwave
