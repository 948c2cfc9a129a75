#include "problem/table.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <string>

#include "core/fail.hpp"

namespace htwave {
namespace {

constexpr std::size_t max_table_bytes = std::size_t{4} << 30;
constexpr int max_header_lines = 5;
constexpr char blanks = ' ';  // as a separator, any run of spaces and tabs
constexpr auto npos = std::string_view::npos;

using Cells = std::vector<std::string_view>;

/// Splits at the separators outside quotes. Empty cells at the end are dropped.
void split_cells(std::string_view line, char separator, Cells& cells) {
  cells.clear();
  for (std::size_t start = 0; start < line.size();) {
    if (is_blank(line[start])) {
      ++start;
      continue;
    }
    std::size_t end = start;
    const bool quoted = line[start] == '"' || line[start] == '\'';
    if (quoted) end = std::min(line.find(line[start], start + 1), line.size());
    if (separator == blanks) {
      while (end < line.size() && !is_blank(line[end])) ++end;
    } else {
      end = std::min(line.find(separator, end), line.size());
    }
    const std::string_view cell = line.substr(start, end - start);
    cells.push_back(quoted ? unquoted(cell) : trimmed(cell));
    start = end + 1;
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
}

char detect_separator(std::string_view line) {
  for (const char separator : {';', '|'}) {
    if (line.find(separator) != npos) return separator;
  }
  if (line.find(',') == npos) return blanks;
  // In "0,5 1,5" the commas are decimal; in "0, 5" they separate.
  Cells cells;
  split_cells(line, blanks, cells);
  const auto is_number = [](std::string_view cell) {
    return !cell.ends_with(',') && !cell.starts_with(',') && to_number(cell, ',');
  };
  return cells.size() > 1 && std::all_of(cells.begin(), cells.end(), is_number) ? blanks : ',';
}

/// Whether the cell is a label, rather than a number that is damaged or missing.
bool is_label(std::string_view cell) {
  constexpr std::array<std::string_view, 7> missing{"nan", "inf", "infinity", "na", "n/a", "null", "none"};
  if (cell.empty() || is_digit(cell[0]) || std::string_view("+-.,#").find(cell[0]) != npos) return false;
  const bool mistyped = cell.size() > 2 && (cell[1] == '.' || cell[1] == ',') && is_digit(cell[2]);
  return !mistyped && !to_number(cell.substr(is_letter(cell[0]) ? 0 : 1)) &&
         std::find(missing.begin(), missing.end(), lower_case(cell)) == missing.end();
}

bool is_header(const Cells& cells) {
  const auto first = std::find_if(cells.begin(), cells.end(), [](std::string_view cell) { return !cell.empty(); });
  return first != cells.end() && is_label(*first) &&
         2 * std::count_if(first, cells.end(), is_label) > cells.end() - first;
}

/// The places of the labels x1, x2, ... in the order of their numbers; none unless there are exactly `count`.
std::vector<std::size_t> coordinate_columns(const Cells& labels, std::size_t count) {
  std::multimap<double, std::size_t> numbered;
  for (std::size_t k = 0; k < labels.size(); ++k) {
    const std::string label = lower_case(labels[k]);
    if (label.size() < 2 || label[0] != 'x' || !std::all_of(label.begin() + 1, label.end(), is_digit)) continue;
    numbered.emplace(to_number(label.substr(1)).value_or(0), k);
  }
  std::vector<std::size_t> places;
  for (const auto& [number, place] : numbered) {
    if (number != numbered.begin()->first + static_cast<double>(places.size())) return {};
    places.push_back(place);
  }
  return places.size() == count && numbered.begin()->first <= 1 ? places : std::vector<std::size_t>{};
}

/// The first row of numbers fixes the separator and, unless a header names them, the columns in use.
class TableReader {
 public:
  TableReader(std::size_t columns, std::string_view origin) : origin_(origin), table_{.columns = columns} {}

  void read(std::string_view line, std::int64_t number) {
    line_ = number;
    if (table_.lines.empty()) separator_ = detect_separator(line);
    split_cells(line, separator_, cells_);
    if (cells_.empty()) return;
    if (table_.lines.empty()) {
      if (header_lines_ < max_header_lines && is_header(cells_)) {
        if (places_.empty()) places_ = coordinate_columns(cells_, table_.columns);
        if (!places_.empty() && labels_ == 0) labels_ = cells_.size();
        ++header_lines_;
        return;
      }
      for (std::size_t k = 0; labels_ == 0 && k < cells_.size(); ++k) {
        if (!cells_[k].empty()) places_.push_back(k);
      }
    }
    check_width(line);
    for (const std::size_t place : places_) table_.values.push_back(number_in(place));
    table_.lines.push_back(line_);
  }

  Table finish() {
    if (table_.lines.empty()) refuse("{}: there are no rows of numbers", origin_);
    if (points_.first.line != 0 && commas_.first.line != 0) {
      line_ = commas_.first.line;
      fail(fmt::format("{} has a comma, but {} in line {} has a point; use one decimal mark and do not group thousands",
                       quote(commas_.first.cell), quote(points_.first.cell), points_.first.line));
    }
    // Where semicolons separate, the comma is the usual decimal mark; elsewhere the point is.
    const Mark& unusual = separator_ == ';' ? points_ : commas_;
    if (unusual.first.line != 0 && !unusual.surely_decimal) {
      line_ = unusual.first.line;
      fail(
          fmt::format("{} may be a decimal fraction or have grouped thousands; add a zero to the fraction, or remove "
                      "the grouping",
                      quote(unusual.first.cell)));
    }
    return std::move(table_);
  }

 private:
  /// What is known of the use of points, or of commas, within numbers.
  struct Mark {
    struct {
      std::int64_t line = 0;
      std::string_view cell;
    } first;
    bool surely_decimal = false;
  };

  [[noreturn]] void fail(std::string_view cause) const { refuse("{}, line {}: {}", origin_, line_, cause); }

  void note(Mark& mark, char sign, std::string_view cell) const {
    if (mark.surely_decimal || cell.find(sign) == npos) return;
    if (mark.first.line == 0) mark.first = {line_, cell};
    mark.surely_decimal = !may_group_thousands(cell);
  }

  void check_width(std::string_view line) const {
    if (labels_ != 0) {
      if (cells_.size() == labels_ || (cells_.size() < labels_ && separator_ != blanks)) return;
      fail(fmt::format("the header has {} columns, but this row has {}", labels_, cells_.size()));
    }
    const std::size_t count = cells_.size() - std::count(cells_.begin(), cells_.end(), "");
    if (count == table_.columns) return;
    const bool may_be_decimal = separator_ == ',' && count > table_.columns && line.find('.') == npos;
    fail(fmt::format("expected {} number{}, but found {}{}", table_.columns, table_.columns == 1 ? "" : "s", count,
                     may_be_decimal ? "; with decimal commas, separate or end the numbers with semicolons" : ""));
  }

  double number_in(std::size_t place) {
    if (place >= cells_.size() || cells_[place].empty()) fail(fmt::format("column {} is empty", place + 1));
    const std::string_view cell = cells_[place];
    const std::optional<double> value = to_number(cell, ',');
    if (!value) fail(fmt::format("{} in column {} is not a finite number", quote(cell), place + 1));
    note(points_, '.', cell);
    note(commas_, ',', cell);
    return *value;
  }

  std::string_view origin_;
  Table table_;
  Cells cells_;
  std::int64_t line_ = 0;
  char separator_ = blanks;
  std::vector<std::size_t> places_;
  std::size_t labels_ = 0;  ///< of a header that names the columns in use
  int header_lines_ = 0;
  Mark points_;
  Mark commas_;
};

}  // namespace

Table parse_table(Lines lines, std::size_t columns, std::string_view origin) {
  TableReader reader(columns, origin);
  while (const std::optional<std::string_view> line = lines.next()) reader.read(*line, lines.number());
  return reader.finish();
}

Table read_table(const std::filesystem::path& path, std::size_t columns, std::string_view option) {
  const std::string origin = fmt::format("{}: {}", option, quote(path.string()));
  const std::string text = plain_punctuation(read_text(path, max_table_bytes, origin));
  return parse_table(Lines(text), columns, origin);
}

}  // namespace htwave
