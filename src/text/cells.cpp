#include "text/cells.hpp"

#include <algorithm>
#include <array>

#include "text/text.hpp"

namespace htwave {
namespace {}  // namespace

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

Cells cells_of(std::string_view line, char separator) {
  Cells cells;
  split_cells(line, separator, cells);
  return cells;
}

char detect_separator(std::string_view line) {
  for (const char separator : {';', '|'}) {
    if (line.find(separator) != npos) return separator;
  }
  if (line.find(',') == npos) return blanks;
  // In "0,5 1,5" the commas are decimal; in "0, 5" they separate.
  const Cells cells = cells_of(line, blanks);
  const auto is_number = [](std::string_view cell) {
    return !cell.ends_with(',') && !cell.starts_with(',') && to_number(cell, ',');
  };
  return cells.size() > 1 && std::all_of(cells.begin(), cells.end(), is_number) ? blanks : ',';
}

bool is_label(std::string_view cell) {
  constexpr std::array<std::string_view, 7> missing{"nan", "inf", "infinity", "na", "n/a", "null", "none"};
  if (cell.empty() || is_digit(cell[0]) || std::string_view("+-.,#").find(cell[0]) != npos) return false;
  const bool mistyped = cell.size() > 2 && (cell[1] == '.' || cell[1] == ',') && is_digit(cell[2]);
  return !mistyped && !to_number(cell.substr(is_letter(cell[0]) ? 0 : 1)) &&
         std::find(missing.begin(), missing.end(), lower_case(cell)) == missing.end();
}

}  // namespace htwave
