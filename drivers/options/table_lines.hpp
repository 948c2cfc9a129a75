#pragma once

#include <string>
#include <vector>

namespace htwave {

using TableRow = std::vector<std::string>;

/// Appends the rows and an empty line. Columns are aligned at the right, but for a last one of texts.
void add_table(const std::vector<TableRow>& rows, bool ends_with_text, std::vector<std::string>& lines);

}  // namespace htwave
