#include "options/table_lines.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace htwave {

void add_table(const std::vector<TableRow>& rows, bool ends_with_text, std::vector<std::string>& lines) {
  std::vector<std::size_t> widths(rows[0].size());
  for (const TableRow& row : rows) {
    for (std::size_t k = 0; k + (ends_with_text ? 1 : 0) < row.size(); ++k)
      widths[k] = std::max(widths[k], row[k].size());
  }
  for (const TableRow& row : rows) {
    std::string& line = lines.emplace_back();
    for (std::size_t k = 0; k < row.size(); ++k) line += fmt::format("{}{:>{}}", k > 0 ? "  " : "", row[k], widths[k]);
  }
  lines.emplace_back();
}

}  // namespace htwave
