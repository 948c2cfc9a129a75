#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "algebra/syntax.hpp"
#include "htwave/problem/problem.hpp"
#include "specification/tables.hpp"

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
  /// These are empty unless they were given, which keeps the files of other problems as they were.
  std::string conductivity{};
  std::string interaction{};
  std::string dirichlet{};
  std::string robin{};
  std::string ambient{};
  std::string parameters{};
  std::string define{};  ///< each NAME=EXPR, with semicolons between them
  std::string capacity{};
  std::string convection{};
  std::string drift{};
  std::string norm_weight{};
  std::string initial{};
  std::string until{};  ///< the problem is one in time if this is not empty
  std::string times{};
  DataTables tables{};  ///< in their standard form
  std::string distribution{};
};

/// Pairs of an option's name, without dashes, and its text.
using OptionTexts = std::vector<std::pair<std::string, std::string>>;

/// Of the options that a specification holds as texts, without dashes.
[[nodiscard]] std::vector<std::string> text_option_names();

/// Sets one of these, or the dimension. Any other option is an input error.
void set_text(Specification& specification, std::string_view option, std::string text);

/// Everything but the diffusion entries and the tables, in a fixed order; empty texts are left out.
[[nodiscard]] OptionTexts option_texts(const Specification& specification);

/// The inverse of option_texts. A missing option keeps its default; an unknown one is an input error.
[[nodiscard]] Specification make_specification(const OptionTexts& texts, std::vector<MatrixEntry> diffusion_entries);

/// A spelling in which blanks, letter case and the notation of a plain number do not show.
[[nodiscard]] std::string canonical_text(const std::string& text);

/// An option, without dashes, and its value in each of two specifications.
struct Difference {
  std::string option;
  std::string first;
  std::string second;
};

/// The first option in which two valid specifications differ. Blanks and letter case do not count, and the matrix,
/// the defined constants and plain numbers are compared by value. The second may define further constants and tables,
/// and have another --until and other --times.
[[nodiscard]] std::optional<Difference> first_difference(const Specification& first, const Specification& second);

/// The constants of --define, and the tables.
[[nodiscard]] Definitions make_definitions(const Specification& specification);
/// The problem without a stored function; it has yet to pass validate(). Throws an input error naming the option.
/// One thread at a time may call each of its callables. `definitions` are the specification's.
[[nodiscard]] Problem make_problem(const Specification& specification, Definitions& definitions);
/// The factor of the function in --rhs-file.
[[nodiscard]] Scaled rhs_file_factor(const Specification& specification, Definitions& definitions);

/// Makes the text the problem's norm weight, which must be a single product in space.
void set_norm_weight(Problem& problem, std::string_view text, Definitions* definitions = nullptr);

/// A face such as x1=1. `sides` has an entry for each coordinate.
[[nodiscard]] Face parse_face(std::string_view text, const Scope& scope, std::span<const Side> sides);

/// Of a formula in an option of this problem, with its parameters and its time.
[[nodiscard]] Scope scope_in(const Problem& problem, std::string_view option, Definitions* definitions);

/// Whether the text is refused in this scope for a name or a function that only formulas of the whole point have.
[[nodiscard]] bool needs_whole_point(std::string_view text, Scope scope);

/// Reads the grammar of --rhs, on a box with an entry for each coordinate. Zero has no terms.
[[nodiscard]] Source parse_source(std::string_view text, Scope scope, std::span<const Side> sides);

/// Reads a formula for each component, with commas between them, or one for all. They may jump as coefficients do.
/// A field that is zero is empty.
[[nodiscard]] VectorField parse_vector_field(std::string_view text, Scope scope, std::span<const Side> sides);

/// The same grammar for a single product of functions of one coordinate each.
[[nodiscard]] Term parse_product(std::string_view text, Scope scope, std::span<const Side> sides);

enum class Summands { each, whole };
/// The same grammar for a coefficient, with the range of each of its addends or of the whole.
[[nodiscard]] std::vector<Summand> parse_coefficient(std::string_view text, Scope scope, std::span<const Side> sides,
                                                     Summands summands);

}  // namespace htwave
