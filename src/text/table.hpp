#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "text/text.hpp"

namespace htwave {

/// A rectangle of finite numbers, with at least one row.
struct Table {
  std::size_t columns = 0;
  std::vector<double> values{};         ///< row by row
  std::vector<std::int64_t> lines{};    ///< of each row in its file, from 1
  std::vector<std::string> warnings{};  ///< about a header whose meaning is not certain
  bool may_start_with_labels = false;   ///< the first row is 0, 1, 2, ..., which is how pandas labels columns

  [[nodiscard]] std::size_t rows() const { return lines.size(); }
  [[nodiscard]] std::span<const double> row(std::size_t i) const { return {values.data() + i * columns, columns}; }
};

/// Reads rows of exactly `columns` numbers from text with plain punctuation, as people and spreadsheets save them:
/// separated by blanks, tabs, commas or semicolons, with comments, quotes, a header, decimal commas or D exponents.
/// A header that names coordinates picks the columns and their order, or is refused.
/// Throws an input error that starts with `origin` and names the line.
[[nodiscard]] Table parse_table(Lines lines, std::size_t columns, std::string_view origin);

/// Reads a file of at most 4 GiB with parse_table. Messages start with `option`, such as "--points", and the path.
[[nodiscard]] Table read_table(const std::filesystem::path& path, std::size_t columns, std::string_view option);

}  // namespace htwave
