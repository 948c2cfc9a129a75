// The functions of --table. See docs/tables.md.
#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "algebra/syntax.hpp"
#include "htwave/problem/data_table.hpp"

namespace htwave {

inline constexpr std::size_t max_tables = 1000;
inline constexpr std::size_t max_table_values = 250'000;
inline constexpr std::size_t max_table_points = 10'000;  ///< along one argument

/// By the names that formulas look up.
using DataTables = std::map<std::string, DataTable>;

/// One NAME=FILE, with the words that may stand before the file.
struct TableOption {
  std::string key;
  std::string file{};
  Interpolation interpolation = Interpolation::linear;
  bool has_only_values = false;

  /// What a message about it starts with.
  [[nodiscard]] std::string label() const { return "--table " + key; }
};

/// The name as formulas look it up. Refuses one that is malformed, or that of a function.
[[nodiscard]] std::string table_key(std::string_view name);
[[nodiscard]] TableOption parse_table_option(std::string_view text);

/// In its standard form. Likely slips are added to the warnings of `definitions`.
[[nodiscard]] DataTable read_data_table(const TableOption& option, const std::filesystem::path& folder,
                                        Definitions& definitions);

/// The same function with rising coordinates, which are edges if it is constant on cells. Refuses a table that is
/// malformed or beyond a limit, with a message that starts with `origin`.
[[nodiscard]] DataTable standard_form(DataTable table, std::string_view origin);

/// Lets formulas call it. @pre the table is in its standard form
void define_table(const std::string& key, const DataTable& table, Definitions& definitions);

[[nodiscard]] std::string_view name_of(Interpolation interpolation);
/// Its size, kind and extent in words. @pre the table is in its standard form
[[nodiscard]] std::string table_summary(const DataTable& table);

}  // namespace htwave
