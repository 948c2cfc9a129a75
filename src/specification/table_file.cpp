// The three layouts of a table's file: a row for each point, a matrix with its coordinates, and values alone.
#include <algorithm>
#include <numeric>

#include "core/fail.hpp"
#include "specification/tables.hpp"
#include "text/column_labels.hpp"
#include "text/sheet.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr std::size_t most_point_columns = 4;

std::vector<double> sheet_column(const Sheet& sheet, std::size_t column) {
  std::vector<double> numbers;
  for (std::size_t k = column; k < sheet.values.size(); k += sheet.shape[1]) numbers.push_back(sheet.values[k]);
  return numbers;
}

bool is_monotone(std::span<const double> x) {
  return std::ranges::adjacent_find(x, std::greater_equal()) == x.end() ||
         std::ranges::adjacent_find(x, std::less_equal()) == x.end();
}

/// The columns of the arguments, and then that of the values.
std::vector<std::size_t> point_columns(const Sheet& sheet, std::string_view origin) {
  std::vector<std::size_t> columns(sheet.shape[1]);
  std::iota(columns.begin(), columns.end(), 0);
  const Cells labels(sheet.labels.begin(), sheet.labels.end());
  const std::optional<CoordinateColumns> named =
      labels.empty() ? std::nullopt : coordinate_columns(labels, columns.size() - 1);
  if (named) {
    std::vector<std::size_t> order = named->places;
    std::ranges::copy_if(columns, std::back_inserter(order),
                         [&](std::size_t column) { return std::ranges::count(named->places, column) == 0; });
    return order;
  }
  if (columns.size() > 2 && !labels.empty() && names_coordinate(labels.back())) {
    refuse("{}: the last column must hold the values, but is called {}; or name the arguments x1, x2, ...", origin,
           quote(labels.back()));
  }
  return columns;
}

/// Each argument must meet its coordinates in their order, and the rows must hold each point of the grid once.
DataTable from_points(const Sheet& sheet, std::string_view origin) {
  const std::vector<std::size_t> columns = point_columns(sheet, origin);
  const std::size_t rows = sheet.shape[0];
  const auto place = [&](std::size_t row) {
    return sheet.lines.empty() ? fmt::format("{}, row {}", origin, row + 1)
                               : fmt::format("{}, line {}", origin, sheet.lines[row]);
  };
  const std::string_view advice = "; if the file has no coordinates, write values: before its name";
  DataTable table;
  std::vector<std::size_t> nodes(rows);
  std::size_t size = 1;
  for (const std::size_t column : std::span(columns).first(columns.size() - 1)) {
    const std::vector<double> x = sheet_column(sheet, column);
    std::vector<double>& axis = table.coordinates.emplace_back();
    std::map<double, std::size_t> numbers;
    for (std::size_t row = 0; row < rows; ++row) {
      if (!numbers.try_emplace(x[row], axis.size()).second) continue;
      axis.push_back(x[row]);
      if (axis.size() > 2 && !is_monotone(std::span(axis).last(3))) {
        refuse("{}: the coordinates in column {} are not sorted: {} comes after {}{}", place(row), column + 1, x[row],
               axis[axis.size() - 2], columns.size() > 2 ? advice : "");
      }
    }
    for (std::size_t row = 0; row < rows; ++row) nodes[row] = nodes[row] * axis.size() + numbers.at(x[row]);
    size *= axis.size();
  }
  if (size > rows) {
    refuse("{}: the points do not fill a grid: their coordinates make {} points, but there are {} rows{}", origin, size,
           rows, advice);
  }
  const std::vector<double> values = sheet_column(sheet, columns.back());
  table.values.resize(size);
  std::vector<bool> is_set(size);
  for (std::size_t row = 0; row < rows; ++row) {
    if (is_set[nodes[row]])
      refuse("{}: this point has a value already; for jumps, write constant: or steps: before the file", place(row));
    is_set[nodes[row]] = true;
    table.values[nodes[row]] = values[row];
  }
  return table;
}

/// The first argument runs down the rows, unless the corner says otherwise, as y\x does.
DataTable from_matrix(const Sheet& sheet) {
  const std::string_view corner = sheet.corner;
  const std::size_t slash = std::min(corner.find_first_of("\\/"), corner.size());
  const Cells names{trimmed(corner.substr(0, slash)), trimmed(corner.substr(std::min(slash + 1, corner.size())))};
  const std::optional<CoordinateColumns> named = coordinate_columns(names, 2);
  const bool is_turned = named ? named->places[0] == 1 : lower_case(corner) == "y" || lower_case(corner) == "x2";
  DataTable table{{sheet_column(sheet, 0), sheet.top}};
  const auto [rows, columns] = std::pair(sheet.shape[0], sheet.top.size());
  table.values.resize(rows * columns);
  for (std::size_t i = 0; i < rows; ++i) {
    for (std::size_t j = 0; j < columns; ++j)
      table.values[is_turned ? j * rows + i : i * columns + j] = sheet.values[i * (columns + 1) + j + 1];
  }
  if (is_turned) std::swap(table.coordinates[0], table.coordinates[1]);
  return table;
}

/// The grid is even, and each argument runs from 0 to 1.
DataTable from_values(Sheet sheet, Interpolation interpolation) {
  if (sheet.shape.size() == 2) std::erase(sheet.shape, 1);
  const bool is_stepwise = interpolation == Interpolation::constant || interpolation == Interpolation::steps;
  DataTable table{.values = std::move(sheet.values)};
  for (const std::size_t count : sheet.shape) {
    const std::size_t cells = is_stepwise ? count : count - 1;
    std::vector<double>& x = table.coordinates.emplace_back(1);
    for (std::size_t j = 1; j <= cells; ++j) x.push_back(static_cast<double>(j) / static_cast<double>(cells));
  }
  return table;
}

/// Whether they are 0, 1, 2, ..., as pandas labels rows and columns.
bool are_numbered(const std::vector<double>& x) {
  for (std::size_t j = 0; j < x.size(); ++j) {
    if (x[j] != static_cast<double>(j)) return false;
  }
  return true;
}

Sheet without_coordinates(Sheet sheet) {
  std::size_t k = 0;
  if (!sheet.top.empty())
    std::erase_if(sheet.values, [&, width = sheet.shape[1]--](double) { return k++ % width == 0; });
  return sheet;
}

DataTable from_sheet(Sheet sheet, const TableOption& option, std::string_view origin, Definitions& definitions) {
  if (option.has_only_values) return from_values(without_coordinates(std::move(sheet)), option.interpolation);
  if (!sheet.top.empty()) {
    DataTable table = from_matrix(sheet);
    if (std::ranges::all_of(table.coordinates, are_numbered)) {
      definitions.warn(fmt::format(
          "{}: the labels 0, 1, 2, ... are taken for coordinates; to leave them out, write values: before the file",
          origin));
    }
    return table;
  }
  const bool is_matrix = sheet.shape.size() == 2 && sheet.shape[0] > 1 && sheet.shape[1] > 1;
  if (is_matrix && sheet.shape[1] <= most_point_columns) return from_points(sheet, origin);
  if (sheet.shape.size() == 2 && sheet.shape[0] == 1 && sheet.shape[1] <= most_point_columns)
    refuse("{}: a table needs at least two rows", origin);
  if (is_matrix && std::ranges::any_of(sheet.labels, names_coordinate))
    refuse("{}: there are {} columns, but a row can hold only up to three arguments and the value", origin,
           sheet.shape[1]);
  if (is_matrix && is_monotone(sheet_column(sheet, 0)) && sheet.shape[0] > 2) {
    definitions.warn(fmt::format(
        "{}: the first column is sorted, but is taken for values; coordinates need a first row of them and an empty "
        "corner, and values: before the file ends this warning",
        origin));
  }
  return from_values(std::move(sheet), option.interpolation);
}

}  // namespace

DataTable read_data_table(const TableOption& option, const std::filesystem::path& folder, Definitions& definitions) {
  if (option.file.empty()) refuse("{}: the file is missing", option.label());
  const std::filesystem::path path = folder / option.file;
  const std::string origin = fmt::format("{}: {}", option.label(), quote(path.string()));
  DataTable table =
      from_sheet(read_sheet(path, most_point_columns * max_table_values, origin), option, origin, definitions);
  table.interpolation = option.interpolation;
  return standard_form(std::move(table), origin);
}

}  // namespace htwave
