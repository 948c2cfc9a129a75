// Other ways in which people write formulas: those that are read, and advice for those that are not.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace htwave {

inline constexpr int lettered_coordinates = 3;  ///< up to this dimension x, y and z name the coordinates

/// Text in which mathematical symbols, superscripts and subscripts are spelt in ASCII.
[[nodiscard]] std::string plain_formula(std::string_view text);

/// The name that the manual uses for one such as np.arctan, M_PI or x_1, in lower case.
[[nodiscard]] std::string main_name(std::string_view written);
/// The main names of all constants, variables and functions in a formula.
[[nodiscard]] std::vector<std::string> names_in(std::string_view text);
/// For a main name: 1, 2 and 3 for x, y and z, and n for xn.
[[nodiscard]] std::optional<double> coordinate_number(std::string_view name);
/// Whether a main name has a meaning of its own in some formula.
[[nodiscard]] bool is_reserved(std::string_view name);

/// What to write in place of a name and the square brackets at the start of `rest`.
[[nodiscard]] std::string bracket_advice(std::string_view name, std::string_view rest);
/// An addition to the message that something else was expected at `position`; often empty.
[[nodiscard]] std::string operator_advice(std::string_view text, std::size_t position);
/// At most `bytes` of UTF-8 text, ending between two characters.
[[nodiscard]] std::string_view first_characters(std::string_view text, std::size_t bytes);

}  // namespace htwave
