#include "io/problem_record.hpp"

#include <algorithm>
#include <utility>

#include "core/fail.hpp"
#include "io/checksum.hpp"
#include "io/stored_function.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

std::string fingerprint(const std::optional<StoredFunction>& function) {
  if (!function) return "none";
  Checksum sum;
  const std::array scale{function->factor.mantissa(), static_cast<double>(function->factor.exponent())};
  sum.add(scale);
  sum.add(function->children);
  for (int index = 0; index < std::ssize(function->children); ++index) {
    const StoredNode node = function->read(index);
    sum.add(node.shape);
    sum.add(node.values);
    sum.add(node.breaks);
  }
  return fmt::format("a function with checksum {:08x}", sum.value());
}

std::vector<MatrixEntry> read_diffusion(const hdf5::Group& group) {
  const std::vector<std::int64_t> indices = group.integers("diffusion_index").values;
  const std::vector<double> values = group.numbers("diffusion_value").values;
  const auto in_range = [](std::int64_t index) { return index >= 0 && index < max_dimension; };
  if (indices.size() != 2 * values.size() || !std::all_of(indices.begin(), indices.end(), in_range)) {
    fail_file("{}: the diffusion matrix is malformed", group.where());
  }
  std::vector<MatrixEntry> entries(values.size());
  for (std::size_t k = 0; k < values.size(); ++k) {
    entries[k] = {static_cast<int>(indices[2 * k]), static_cast<int>(indices[2 * k + 1]), values[k]};
  }
  return entries;
}

void write_diffusion(const hdf5::Group& group, const std::vector<MatrixEntry>& entries) {
  std::vector<std::int64_t> indices;
  std::vector<double> values;
  indices.reserve(2 * entries.size());
  values.reserve(entries.size());
  for (const MatrixEntry& entry : entries) {
    indices.insert(indices.end(), {entry.row, entry.column});
    values.push_back(entry.value);
  }
  group.write("diffusion_index", {std::ssize(values), 2}, indices);
  group.write("diffusion_value", {std::ssize(values)}, values);
}

void write_tables(const hdf5::Group& problem, const DataTables& tables) {
  for (const auto& [key, table] : tables) {
    const hdf5::Group group = problem.create_group("tables/" + key);
    group.set_text("interpolation", std::string(name_of(table.interpolation)));
    hdf5::Shape shape;
    for (const std::vector<double>& x : table.coordinates) {
      shape.push_back(std::ssize(x) - (table.interpolation == Interpolation::constant ? 1 : 0));
      group.write(fmt::format("x{}", shape.size()), {std::ssize(x)}, x);
    }
    group.write("values", shape, table.values);
  }
}

DataTable read_stored_table(const hdf5::Group& group) {
  auto [shape, values] = group.numbers("values");
  DataTable table{.values = std::move(values)};
  for (std::size_t i = 1; i <= shape.size(); ++i)
    table.coordinates.push_back(group.numbers(fmt::format("x{}", i)).values);
  const std::string name = group.text("interpolation");
  for (const Interpolation kind : {Interpolation::linear, Interpolation::constant, Interpolation::cubic}) {
    if (name != name_of(table.interpolation = kind)) continue;
    try {
      return standard_form(std::move(table), group.where());
    } catch (const Error& error) {
      fail_file("{}", error.what());
    }
  }
  fail_file("{}: the interpolation is unknown", group.where());
}

void write_copy(const hdf5::Group& group, const std::string& name, const std::optional<StoredFunction>& function) {
  if (!function) return;
  const FunctionWriter writer(group, name, *function);
  for (int node = 0; node < std::ssize(function->children); ++node) writer.write_node(node, function->read(node));
}

}  // namespace

void add_stored_load(Problem& problem, const StoredFunction& function, Scaled scale) {
  if (dimension_of(function) != problem.dim + problem.parameters)
    refuse("--rhs-file: the function has dimension {}, but --dim is {}", dimension_of(function), problem.dim);
  problem.rhs.stored = {function.children, function.read, function.factor * scale};
}

void add_stored_initial(Problem& problem, const StoredFunction& function) {
  if (!problem.evolution) refuse("--initial-file needs --until");
  if (dimension_of(function) != problem.dim + problem.parameters) {
    refuse("--initial-file: the function has {} coordinates and parameters, but the problem has {}",
           dimension_of(function), problem.dim + problem.parameters);
  }
  problem.evolution->initial.stored = function;
}

Problem make_problem(const ProblemRecord& record, Definitions& definitions) {
  Problem problem = make_problem(record.specification, definitions);
  if (record.rhs_file) add_stored_load(problem, *record.rhs_file, rhs_file_factor(record.specification, definitions));
  if (record.initial_file) add_stored_initial(problem, *record.initial_file);
  return problem;
}

std::optional<Difference> first_difference(const ProblemRecord& first, const ProblemRecord& second) {
  if (auto difference = first_difference(first.specification, second.specification)) return difference;
  for (const Difference& stored :
       {Difference{"rhs-file", fingerprint(first.rhs_file), fingerprint(second.rhs_file)},
        Difference{"initial-file", fingerprint(first.initial_file), fingerprint(second.initial_file)}}) {
    if (stored.first != stored.second) return stored;
  }
  return std::nullopt;
}

DataTables read_tables(const hdf5::Group& problem) {
  DataTables tables;
  if (!problem.has("tables")) return tables;
  const hdf5::Group all = problem.group("tables");
  for (const std::string& key : all.members()) tables[key] = read_stored_table(all.group(key));
  return tables;
}

void write_problem(const hdf5::Group& root, const ProblemRecord& record) {
  const hdf5::Group group = root.create_group("problem");
  for (const auto& [option, text] : option_texts(record.specification)) group.set_text(option, text);
  write_diffusion(group, record.specification.diffusion_entries);
  write_tables(group, record.specification.tables);
  write_copy(group, "rhs_file", record.rhs_file);
  write_copy(group, "initial_file", record.initial_file);
}

ProblemRecord read_problem(const hdf5::Group& root) {
  const hdf5::Group group = root.group("problem");
  OptionTexts texts;
  for (const std::string& option : group.attributes()) texts.emplace_back(option, group.text(option));
  std::vector<MatrixEntry> entries = read_diffusion(group);
  ProblemRecord record;
  try {
    record.specification = make_specification(texts, std::move(entries));
  } catch (const Error& error) {
    fail_file("{}: {}", group.where(), error.what());
  }
  record.specification.tables = read_tables(group);
  if (group.has("rhs_file")) record.rhs_file = open_stored_function(group.group("rhs_file"));
  if (group.has("initial_file")) record.initial_file = open_stored_function(group.group("initial_file"));
  return record;
}

}  // namespace htwave
