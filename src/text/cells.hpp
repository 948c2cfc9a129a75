// The cells of one line of a table.
#pragma once

#include <string_view>
#include <vector>

namespace htwave {

using Cells = std::vector<std::string_view>;

inline constexpr char blanks = ' ';  ///< as a separator, any run of spaces and tabs

/// A semicolon, a bar, a comma or `blanks`.
[[nodiscard]] char detect_separator(std::string_view line);
/// Splits at the separators outside quotes. Empty cells at the end are dropped.
void split_cells(std::string_view line, char separator, Cells& cells);
[[nodiscard]] Cells cells_of(std::string_view line, char separator);

/// Whether the cell is a label, rather than a number that is damaged or missing.
[[nodiscard]] bool is_label(std::string_view cell);

}  // namespace htwave
