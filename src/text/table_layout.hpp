// Which columns of a table are read, as its header and its first row say.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "text/cells.hpp"
#include "text/text.hpp"

namespace htwave {

struct Layout {
  TextLine first_row{};
  char separator = blanks;
  std::size_t first_width = 0;             ///< the cells of the first row
  std::size_t width = 0;                   ///< of the header that chose the columns; 0 if all numbers are read
  std::vector<std::size_t> places{};       ///< of the columns to read, in order
  std::vector<std::size_t> zero_places{};  ///< of coordinates beyond the dimension, which must be 0
  bool counts_rows = false;                ///< the first column has no label, and must hold rising row numbers
  bool may_start_with_labels = false;      ///< the first row is 0, 1, 2, ...
  std::vector<std::string> warnings{};
};

/// Reads up to and including the first row of numbers. A header, which may be a comment, is obeyed if it names the
/// `dim` coordinates, and refused if it contradicts the order of the columns. Messages start with `origin`.
[[nodiscard]] Layout read_layout(Lines& lines, std::size_t dim, std::string_view origin);

/// Refuses a comment among the rows that names the columns in another order, as in two files that were joined.
void check_later_comment(const TextLine& comment, const Layout& layout, std::string_view origin);

}  // namespace htwave
