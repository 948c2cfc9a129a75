#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace htwave {

inline constexpr std::size_t max_problem_file_bytes = std::size_t{2} << 20;

/// One `name = value` of a problem file.
struct Assignment {
  std::string name;   ///< in lower case, with hyphens for underscores
  std::string value;  ///< without quotes
  std::int64_t line = 0;
};

/// The assignments of decoded text, in order. Section headings are skipped. A value goes on in the next line after a
/// backslash, across an operator and within parentheses. Throws an input error that starts with `origin` and names the
/// line.
[[nodiscard]] std::vector<Assignment> parse_problem_file(std::string_view text, std::string_view origin);

}  // namespace htwave
