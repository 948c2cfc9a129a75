#pragma once

#include <algorithm>
#include <filesystem>
#include <limits>
#include <string>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "solve_options.hpp"
#include "text/text.hpp"

namespace htwave {

/// An option's value, and where it was given.
struct OptionValue {
  std::string option;  ///< with its dashes
  std::string text;
  std::string place{};             ///< the problem file and line; empty on the command line
  std::filesystem::path folder{};  ///< where a relative path starts

  [[noreturn]] void reject(std::string_view wanted) const { refuse("{}: {} is not {}", option, quote(text), wanted); }
  [[nodiscard]] std::filesystem::path path() const { return folder / text; }
  [[nodiscard]] int integer(int lowest, int highest = std::numeric_limits<int>::max()) const {
    return parse_integer(text, lowest, highest, option);
  }
  /// The text, in which a problem file may have a decimal comma.
  [[nodiscard]] std::string decimal() const {
    std::string result = text;
    if (!place.empty() && to_number(text, ',') && !may_group_thousands(text)) {
      std::replace(result.begin(), result.end(), ',', '.');
    }
    return result;
  }
  /// A number or a constant formula.
  [[nodiscard]] double real(SolveOptions& options) const {
    return parse_number_or_formula(
        decimal(), {.dim = options.specification.dim, .option = option, .definitions = &options.definitions});
  }
  /// Whether it is the second of two words rather than the first.
  [[nodiscard]] bool is_second(std::string_view first, std::string_view second) const {
    const std::string word = lower_case(text);
    if (word != first && word != second) reject(fmt::format("{} or {}", first, second));
    return word == second;
  }
};

}  // namespace htwave
