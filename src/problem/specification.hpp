#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "htwave/problem/problem.hpp"

namespace htwave {

/// A problem as the user stated it, with every file already read. Each text is the value of the option of its name.
struct Specification {
  int dim = 0;
  std::string diffusion = "identity";            ///< for display only: the entries define the matrix
  std::vector<MatrixEntry> diffusion_entries{};  ///< nonzero, sorted by row, then column; empty for the identity
  std::string rhs = "1";
  std::string rhs_file_scale = "1";
  std::string reaction = "0";
  std::string potential = "0";
  std::string weight = "1";
  std::string box = "0:1";
  std::string boundary = "DD";
  std::string neumann = "0";
};

/// Pairs of an option's name, without dashes, and its text.
using OptionTexts = std::vector<std::pair<std::string, std::string>>;

/// Everything but the diffusion entries, in a fixed order.
[[nodiscard]] OptionTexts option_texts(const Specification& specification);

/// The inverse of option_texts. A missing option keeps its default; an unknown one is an input error.
[[nodiscard]] Specification make_specification(const OptionTexts& texts, std::vector<MatrixEntry> diffusion_entries);

/// An option, without dashes, and its value in each of two specifications.
struct Difference {
  std::string option;
  std::string first;
  std::string second;
};

/// The first option in which two valid specifications differ. Blanks and letter case do not count, and the matrix
/// and plain numbers are compared by value.
[[nodiscard]] std::optional<Difference> first_difference(const Specification& first, const Specification& second);

/// The problem without a stored function; it has yet to pass validate(). Throws an input error naming the option.
/// Copies of its callables share their parsers, so one thread at a time may call them.
[[nodiscard]] Problem make_problem(const Specification& specification);

/// The factor of the function in --rhs-file.
[[nodiscard]] Scaled rhs_file_factor(const Specification& specification);

/// Reads the grammar of --rhs. `option`, such as "--quantity", starts every message. Zero has no terms.
[[nodiscard]] Source parse_source(std::string_view text, int dim, std::string_view option);

}  // namespace htwave
