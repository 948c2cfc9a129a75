// Files of numbers whose shape is not known beforehand: text as spreadsheets write it, and NumPy's .npy.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace htwave {

/// An array of finite numbers, and what stands above it.
struct Sheet {
  std::vector<std::size_t> shape{};   ///< rows and columns, for a text
  std::vector<double> values{};       ///< the last index runs fastest
  std::vector<std::int64_t> lines{};  ///< of each row of a text, from 1
  std::vector<std::string> labels{};  ///< of the columns, if a header has one for each
  /// The numbers above all columns but the first, if the corner beside them is empty or a label.
  std::vector<double> top{};
  std::string corner{};
};

/// Titles, comments, empty rows and columns, and a column that a header calls an index are left out. Refuses a ragged
/// table, and one of more than `max_numbers`. Messages start with `origin`.
[[nodiscard]] Sheet read_sheet(const std::filesystem::path& path, std::size_t max_numbers, std::string_view origin);

/// The array in the bytes of a .npy file, likewise.
[[nodiscard]] Sheet parse_npy(std::string_view bytes, std::size_t max_numbers, std::string_view origin);

}  // namespace htwave
