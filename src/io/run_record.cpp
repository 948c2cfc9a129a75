#include "io/run_record.hpp"

#include <algorithm>
#include <ctime>
#include <limits>
#include <string_view>

#include "core/fail.hpp"
#include "htwave/version.hpp"

namespace htwave {
namespace {

constexpr std::array<ProgressField, 13> fields{{{"iteration", &Progress::iteration},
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
                                                {"seconds", &Progress::seconds},
                                                {"time", &Progress::time}}};

bool is_integer(const ProgressField& field) { return !std::holds_alternative<double Progress::*>(field.member); }

int read_int(const hdf5::Group& group, const std::string& attribute) {
  return static_cast<int>(std::clamp<std::int64_t>(group.integer(attribute), 0, std::numeric_limits<int>::max()));
}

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
  if (settings.absolute_tolerance > 0) group.set_number("absolute_tolerance", settings.absolute_tolerance);
  if (!settings.well.empty()) group.write("well", {std::ssize(settings.well)}, settings.well);
  const std::vector<std::int64_t> order(settings.order.begin(), settings.order.end());
  if (!order.empty()) group.write("order", {std::ssize(order)}, order);
}

/// Adds the version and the time.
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

}  // namespace

void write_run(const hdf5::Group& root, FileKind kind, const RunRecord& run, const std::vector<Progress>& history) {
  write_format(root, kind);
  if (run.problem) write_problem(root, *run.problem);
  write_settings(root, run.settings);
  if (run.eigenvalues > 0) root.group("settings").set_integer("count", run.eigenvalues);
  if (run.until > 0) root.group("settings").set_number("until", run.until);
  if (run.norm_weight.is_chosen) root.group("settings").set_text("chosen_norm_weight", run.norm_weight.formula);
  write_history(root, history);
  write_provenance(root, run.provenance);
}

Settings read_settings(const hdf5::Group& root) {
  const hdf5::Group group = root.group("settings");
  const std::vector<std::int64_t> order =
      group.has("order") ? group.integers("order").values : std::vector<std::int64_t>{};
  return {.tolerance = group.number("tolerance"),
          .method = read_choice<Method>(group, "method"),
          .preset = read_choice<Preset>(group, "preset"),
          .tree = read_choice<TreeShape>(group, "tree"),
          .max_rank = read_int(group, "max_rank"),
          .max_iterations = read_int(group, "max_iterations"),
          .max_memory = group.integer("max_memory"),
          .scalapack_min_rank = read_int(group, "scalapack_min_rank"),
          .absolute_tolerance = group.has_attribute("absolute_tolerance") ? group.number("absolute_tolerance") : 0,
          .well = group.has("well") ? group.numbers("well").values : std::vector<double>{},
          .order = {order.begin(), order.end()}};
}

int read_count(const hdf5::Group& root) {
  const hdf5::Group group = root.group("settings");
  return group.has_attribute("count") ? read_int(group, "count") : 0;
}

double read_until(const hdf5::Group& root) {
  const hdf5::Group group = root.group("settings");
  return group.has_attribute("until") ? group.number("until") : 0;
}

std::string read_chosen_norm_weight(const hdf5::Group& root) {
  const hdf5::Group group = root.group("settings");
  return group.has_attribute("chosen_norm_weight") ? group.text("chosen_norm_weight") : "";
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
    if (std::string_view(field.name) == "time" && !group.has(field.name)) continue;  // as htwave 1.1 wrote it
    const std::vector<double> column = group.numbers(field.name).values;
    if (column.size() != history.size()) fail_file("{}: the columns differ in length", group.where());
    for (std::size_t row = 0; row < column.size(); ++row) field.set(history[row], column[row]);
  }
  return history;
}

}  // namespace htwave
