#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <span>
#include <string_view>
#include <vector>

#include "problem/text.hpp"

namespace htwave {

/// A rectangle of finite numbers, with at least one row.
struct Table {
  std::size_t columns = 0;
  std::vector<double> values{};       ///< row by row
  std::vector<std::int64_t> lines{};  ///< of each row in its file, from 1

  [[nodiscard]] std::size_t rows() const { return lines.size(); }
  [[nodiscard]] std::span<const double> row(std::size_t i) const { return {values.data() + i * columns, columns}; }
};

/// Reads rows of exactly `columns` numbers from text with plain punctuation, as people and spreadsheets save them:
/// separated by blanks, tabs, commas or semicolons, with comments, quotes, a header, decimal commas or D exponents.
/// A header with x1, x2, ... picks the columns and their order.
/// Throws an input error that starts with `origin` and names the line.
[[nodiscard]] Table parse_table(Lines lines, std::size_t columns, std::string_view origin);

/// Reads a file of at most 4 GiB with parse_table. Messages start with `option`, such as "--points", and the path.
[[nodiscard]] Table read_table(const std::filesystem::path& path, std::size_t columns, std::string_view option);

}  // namespace htwave
