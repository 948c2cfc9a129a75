#include "problem/table.hpp"

#include <algorithm>
#include <array>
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

/// Whether all labels are like x1, x2, ..., but do not increase.
bool is_shuffled(const Cells& labels) {
  std::vector<double> numbers;
  for (const std::string_view label : labels) {
    const std::optional<double> number = label.size() > 1 ? to_number(label.substr(1)) : std::nullopt;
    if (!number || lower_case(label)[0] != 'x') return false;
    numbers.push_back(*number);
  }
  return !std::is_sorted(numbers.begin(), numbers.end());
}

/// The first row of numbers fixes the separator and the number of empty columns on the left.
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
        if (is_shuffled(cells_)) fail("the columns must be in the order of the coordinates");
        ++header_lines_;
        return;
      }
      while (cells_[margin_].empty()) ++margin_;
    }
    add_row(line);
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

  void add_row(std::string_view line) {
    const std::size_t before = table_.values.size();
    for (std::size_t k = 0; k < cells_.size(); ++k) {
      const std::string_view cell = cells_[k];
      if (k < margin_ && cell.empty()) continue;
      if (cell.empty() || k < margin_) fail(fmt::format("column {} is empty in some rows only", k + 1));
      const std::optional<double> value = to_number(cell, ',');
      if (!value) fail(fmt::format("{} in column {} is not a finite number", quote(cell), k + 1));
      note(points_, '.', cell);
      note(commas_, ',', cell);
      table_.values.push_back(*value);
    }
    if (const std::size_t count = table_.values.size() - before; count != table_.columns) {
      const bool may_be_decimal = separator_ == ',' && count > table_.columns && line.find('.') == npos;
      fail(fmt::format("expected {} number{}, but found {}{}", table_.columns, table_.columns == 1 ? "" : "s", count,
                       may_be_decimal ? "; with decimal commas, separate or end the numbers with semicolons" : ""));
    }
    table_.lines.push_back(line_);
  }

  std::string_view origin_;
  Table table_;
  Cells cells_;
  std::int64_t line_ = 0;
  char separator_ = blanks;
  std::size_t margin_ = 0;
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
