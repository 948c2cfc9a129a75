#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "htwave/problem/data_table.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// An option's value, and where it was given.
struct OptionValue {
  std::string option;  ///< with its dashes
  std::string text{};
  std::string place{};             ///< the problem file and line, as the start of a message; else empty
  std::filesystem::path folder{};  ///< where a relative path starts

  // What Python can give in place of a text. Terms may also add to one.
  std::optional<std::vector<MatrixEntry>> matrix{};
  std::optional<StoredFunction> function{};
  std::vector<Term> terms{};
  std::vector<StoredFunction> states{};  ///< all eigenfunctions of the result that `function` is from
  VectorField components{};              ///< of a field; they add to those of the text
  std::optional<DataTable> table{};      ///< in place of the file in NAME=FILE

  [[nodiscard]] bool has_callables() const { return !terms.empty() || !components.empty(); }
  [[nodiscard]] std::string_view name() const { return std::string_view(option).substr(2); }
  [[nodiscard]] std::filesystem::path path() const { return folder / text; }
};

}  // namespace htwave
