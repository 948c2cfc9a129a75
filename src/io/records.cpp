#include "io/records.hpp"

#include <algorithm>
#include <cmath>
#include <ctime>
#include <limits>
#include <type_traits>

#include "core/fail.hpp"
#include "htwave/version.hpp"

namespace htwave {
namespace {

// In the order of each enumeration.
constexpr std::array format_names{"htwave", "htwave-checkpoint"};
constexpr std::array reason_names{"converged",  "interrupted",    "max_iterations", "max_rank",
                                  "max_memory", "rounding_floor", "stalled"};
constexpr std::array method_names{"richardson", "galerkin"};
constexpr std::array preset_names{"practical", "paper"};
constexpr std::array tree_names{"balanced", "linear"};
constexpr std::array rigour_names{"enclosed", "estimated", "estimated"};

constexpr std::array<ProgressField, 12> fields{{{"iteration", &Progress::iteration},
                                                {"outer", &Progress::outer},
                                                {"error_lower", &Progress::error_lower},
                                                {"error_upper", &Progress::error_upper},
                                                {"residual", &Progress::residual},
                                                {"estimate", &Progress::estimate},
                                                {"max_rank", &Progress::max_rank},
                                                {"max_intermediate_rank", &Progress::max_intermediate_rank},
                                                {"coefficients", &Progress::coefficients},
                                                {"max_level", &Progress::max_level},
                                                {"flops", &Progress::flops},
                                                {"seconds", &Progress::seconds}}};

bool is_integer(const ProgressField& field) { return !std::holds_alternative<double Progress::*>(field.member); }

template <class Choice>
Choice read_choice(const hdf5::Group& group, const std::string& attribute, std::span<const char* const> names) {
  const std::string text = group.text(attribute);
  const auto found = std::find(names.begin(), names.end(), text);
  if (found == names.end()) fail_file("{}: the {} \"{}\" is unknown", group.where(), attribute, text);
  return static_cast<Choice>(found - names.begin());
}

int read_int(const hdf5::Group& group, const std::string& attribute) {
  return static_cast<int>(std::clamp<std::int64_t>(group.integer(attribute), 0, std::numeric_limits<int>::max()));
}

}  // namespace

void write_format(const hdf5::Group& root, FileKind kind) {
  root.set_text("format", format_names.at(static_cast<std::size_t>(kind)));
  root.set_integer("format_version", format_versions.at(static_cast<std::size_t>(kind)));
}

void require_format(const hdf5::Group& root, FileKind kind) {
  const std::string format = root.has_attribute("format") ? root.text("format") : "";
  if (std::find(format_names.begin(), format_names.end(), format) == format_names.end()) {
    fail_file("{}: not a file written by htwave", root.file());
  }
  if (format != format_names.at(static_cast<std::size_t>(kind))) {
    fail_file("{}: this is {}", root.file(),
              kind == FileKind::result ? "a checkpoint, not a result" : "a result, not a checkpoint");
  }
  const int format_version = format_versions.at(static_cast<std::size_t>(kind));
  const std::int64_t version = root.integer("format_version");
  if (version < 1 || version > format_version) {
    fail_file("{}: the file has format version {}, and this htwave reads up to version {}", root.file(), version,
              format_version);
  }
}

void write_wide(const hdf5::Group& group, const std::string& name, Scaled value) {
  group.set_number(name, value.value());
  group.set_number(name + "_mantissa", value.mantissa());
  group.set_integer(name + "_exponent", value.exponent());
}

Scaled read_wide(const hdf5::Group& group, const std::string& name) {
  return {group.number(name + "_mantissa"), group.integer(name + "_exponent")};
}

std::string name_of(StopReason reason) { return reason_names.at(static_cast<std::size_t>(reason)); }

std::string name_of(Method method) { return method_names.at(static_cast<std::size_t>(method)); }

std::string name_of(Preset preset) { return preset_names.at(static_cast<std::size_t>(preset)); }

std::string name_of(TreeShape shape) { return tree_names.at(static_cast<std::size_t>(shape)); }

std::string name_of(Rigour rigour) { return rigour_names.at(static_cast<std::size_t>(rigour)); }

void write_settings(const hdf5::Group& root, const Settings& settings) {
  const hdf5::Group group = root.create_group("settings");
  group.set_number("tolerance", settings.tolerance);
  group.set_text("method", name_of(settings.method));
  group.set_text("preset", name_of(settings.preset));
  group.set_text("tree", name_of(settings.tree));
  group.set_integer("max_rank", settings.max_rank);
  group.set_integer("max_iterations", settings.max_iterations);
  group.set_integer("max_memory", settings.max_memory);
  group.set_integer("scalapack_min_rank", settings.scalapack_min_rank);
}

Settings read_settings(const hdf5::Group& root) {
  const hdf5::Group group = root.group("settings");
  return {.tolerance = group.number("tolerance"),
          .method = read_choice<Method>(group, "method", method_names),
          .preset = read_choice<Preset>(group, "preset", preset_names),
          .tree = read_choice<TreeShape>(group, "tree", tree_names),
          .max_rank = read_int(group, "max_rank"),
          .max_iterations = read_int(group, "max_iterations"),
          .max_memory = group.integer("max_memory"),
          .scalapack_min_rank = read_int(group, "scalapack_min_rank")};
}

double ProgressField::get(const Progress& row) const {
  return std::visit([&](auto pointer) { return static_cast<double>(row.*pointer); }, member);
}

void ProgressField::set(Progress& row, double value) const {
  std::visit([&]<class T>(T Progress::*pointer) { row.*pointer = static_cast<T>(value); }, member);
}

std::span<const ProgressField> progress_fields() { return fields; }

void write_history(const hdf5::Group& root, const std::vector<Progress>& history) {
  const hdf5::Group group = root.create_group("history");
  for (const ProgressField& field : fields) {
    std::vector<double> column(history.size());
    std::transform(history.begin(), history.end(), column.begin(), [&](const Progress& row) { return field.get(row); });
    const hdf5::Shape shape{std::ssize(column)};
    if (is_integer(field)) {
      group.write(field.name, shape, std::vector<std::int64_t>(column.begin(), column.end()));
    } else {
      group.write(field.name, shape, column);
    }
  }
}

std::vector<Progress> read_history(const hdf5::Group& root) {
  const hdf5::Group group = root.group("history");
  std::vector<Progress> history(group.integers("iteration").values.size());
  for (const ProgressField& field : fields) {
    const std::vector<double> column = group.numbers(field.name).values;
    if (column.size() != history.size()) fail_file("{}: the columns differ in length", group.where());
    for (std::size_t row = 0; row < column.size(); ++row) field.set(history[row], column[row]);
  }
  return history;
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
    quantity.reason = read_choice<StopReason>(group, "status", reason_names);
    quantity.rigour = read_choice<Rigour>(group, "data_error", rigour_names);
    if (group.has_attribute("deviation_lower"))
      quantity.deviation = {read_wide(group, "deviation_lower"), read_wide(group, "deviation_upper")};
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

void write_eigenvalues(const hdf5::Group& root, const std::vector<Eigenvalue>& eigenvalues) {
  std::vector<double> rows;
  for (const auto& [lower, value, upper, proven] : eigenvalues)
    rows.insert(rows.end(), {lower, value, upper, proven ? 1.0 : 0.0});
  root.write("eigen/values", {std::ssize(eigenvalues), 4}, rows);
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

int read_count(const hdf5::Group& root) {
  const hdf5::Group group = root.group("settings");
  return group.has_attribute("count") ? read_int(group, "count") : 0;
}

void write_provenance(const hdf5::Group& root, const Provenance& provenance) {
  const std::time_t seconds = std::time(nullptr);
  std::tm utc{};
  std::array<char, 32> created{};
  std::strftime(created.data(), created.size(), "%FT%TZ", gmtime_r(&seconds, &utc));
  const hdf5::Group group = root.create_group("provenance");
  group.set_text("version", HTWAVE_VERSION);
  group.set_text("created", created.data());
  group.set_text("command", provenance.command);
  group.set_integer("processes", provenance.processes);
  group.set_integer("resumed_from", provenance.resumed_from);
}

}  // namespace htwave
