#include "text/spelling.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "formula/math_functions.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

using namespace std::string_view_literals;
using Replacement = std::pair<std::string_view, std::string_view>;

// The blanks keep a name apart from its neighbours.
constexpr std::array<Replacement, 15> known_symbols{{{"std::", ""},
                                                     {"~=", "!="},
                                                     {"π", " pi "},
                                                     {"×", "*"},
                                                     {"·", "*"},
                                                     {"⋅", "*"},
                                                     {"∗", "*"},
                                                     {"÷", "/"},
                                                     {"∕", "/"},
                                                     {"≤", "<="},
                                                     {"≥", ">="},
                                                     {"≠", "!="},
                                                     {"∧", "&&"},
                                                     {"∨", "||"},
                                                     {"√(", " sqrt("}}};
constexpr std::array superscripts{"⁰"sv, "¹"sv, "²"sv, "³"sv, "⁴"sv, "⁵"sv, "⁶"sv, "⁷"sv, "⁸"sv, "⁹"sv, "⁻"sv};
constexpr std::array subscripts{"₀"sv, "₁"sv, "₂"sv, "₃"sv, "₄"sv, "₅"sv, "₆"sv, "₇"sv, "₈"sv, "₉"sv};

constexpr std::array modules{"np."sv, "numpy."sv, "math."sv, "jnp."sv,          "torch."sv,
                             "sp."sv, "sympy."sv, "ufl."sv,  "scipy.special."sv};
constexpr std::array<Replacement, 24> synonyms{
    {{"_pi", "pi"},      {"m_pi", "pi"},       {"dolfin_pi", "pi"},  {"_e", "e"},          {"m_e", "e"},
     {"ln", "log"},      {"fabs", "abs"},      {"absolute", "abs"},  {"arcsin", "asin"},   {"arccos", "acos"},
     {"arctan", "atan"}, {"arctan2", "atan2"}, {"arcsinh", "asinh"}, {"arccosh", "acosh"}, {"arctanh", "atanh"},
     {"power", "pow"},   {"minimum", "min"},   {"maximum", "max"},   {"fmin", "min"},      {"fmax", "max"},
     {"sgn", "sign"},    {"where", "if"},      {"ifelse", "if"},     {"conditional", "if"}}};

/// Removes a run of raised or lowered characters from the start of the text, and returns it in ASCII.
std::string take_digits(std::string_view& text, std::span<const std::string_view> digits) {
  std::string run;
  while (true) {
    const auto found = std::ranges::find_if(digits, [&](std::string_view digit) { return text.starts_with(digit); });
    if (found == digits.end()) return run;
    run += "0123456789-"[found - digits.begin()];
    text.remove_prefix(found->size());
  }
}

}  // namespace

std::string plain_formula(std::string_view text) {
  const std::string punctuated = plain_punctuation(std::string(text));
  std::string plain;
  for (std::string_view rest = punctuated; !rest.empty();) {
    if (static_cast<unsigned char>(rest[0]) >= 0x80 || rest[0] == '~' || rest.starts_with("std::")) {
      const std::size_t before = rest.size();
      if (const std::string exponent = take_digits(rest, superscripts); !exponent.empty())
        plain += "^" + exponent + " ";
      plain += take_digits(rest, subscripts);
      for (const auto& [symbol, ascii] : known_symbols) {
        if (!rest.starts_with(symbol)) continue;
        plain += ascii;
        rest.remove_prefix(symbol.size());
      }
      if (rest.size() < before) continue;
    }
    plain += rest[0];
    rest.remove_prefix(1);
  }
  return plain;
}

std::string main_name(std::string_view written) {
  std::string name = lower_case(written);
  for (const std::string_view prefix : modules) {
    if (name.starts_with(prefix)) name.erase(0, prefix.size());
  }
  if (name.starts_with("x_") && is_digits(name.substr(2))) return name.erase(1, 1);
  const auto* synonym = std::ranges::find(synonyms, name, &Replacement::first);
  return synonym == synonyms.end() ? name : std::string(synonym->second);
}

std::vector<std::string> names_in(std::string_view text) {
  const std::string plain = plain_formula(text);
  std::vector<std::string> names;
  for (std::size_t start = 0, end = 0; start < plain.size(); start = end + 1) {
    const auto continues = [&] {
      return is_name_character(plain[end]) || (plain[end] == '.' && is_name_character(plain[end + 1]));
    };
    for (end = start; end < plain.size() && continues();) ++end;
    if (is_letter(plain[start]) || plain[start] == '_') names.push_back(main_name(plain.substr(start, end - start)));
  }
  return names;
}

std::optional<double> coordinate_number(std::string_view name) {
  if (name == "x" || name == "y" || name == "z") return name[0] - 'x' + 1;
  return name.starts_with('x') && is_digits(name.substr(1)) ? std::optional(to_number(name.substr(1)).value_or(0))
                                                            : std::nullopt;
}

bool is_reserved(std::string_view name) {
  constexpr std::array words{"d"sv,   "e"sv,  "pi"sv,  "i"sv,  "side"sv, "prod"sv,
                             "sum"sv, "if"sv, "and"sv, "or"sv, "not"sv};
  const MathFunction* function = find_math_function(name);
  return std::ranges::count(words, name) > 0 || coordinate_number(name) ||
         (function != nullptr && function->is_reserved);
}

std::string bracket_advice(std::string_view name, std::string_view rest) {
  const std::string_view inside = trimmed(rest.substr(1, rest.find(']') - 1));
  const std::string written = quote(fmt::format("{}[{}]", name, inside));
  if (main_name(name) != "x") {
    return fmt::format("{} has square brackets; write parentheses and every product sign, as in sin(pi*x1)", written);
  }
  const std::optional<double> index = is_digits(inside) ? to_number(inside) : std::nullopt;
  if (!index) return fmt::format("{} is not read; write x1, x2, ..., or x inside sum() and prod()", written);
  return fmt::format("{} is not read; the coordinates are x1, x2, ..., so write x{} if you count from 0", written,
                     *index + 1);
}

std::string operator_advice(std::string_view text, std::size_t position) {
  const std::string_view rest = text.substr(position);
  const std::string_view before = trimmed(text.substr(0, position));
  if (rest[0] == ',' && rest.size() > 1 && is_digit(rest[1])) return "; numbers have a decimal point";
  if (rest[0] == '=') return "; a test for equality is ==";
  if (rest[0] == '[' || rest[0] == '{') return "; only parentheses group";
  if (rest[0] == '%') return "; write mod(a, b)";
  const auto in_operand = [](char c) { return is_name_character(c) || c == '.'; };
  if (before.empty() || !(in_operand(before.back()) || before.back() == ')')) return "";
  if (!is_letter(rest[0]) && !is_digit(rest[0]) && rest[0] != '(') return "";
  const std::string_view left(std::find_if_not(before.rbegin(), before.rend(), in_operand).base(), before.end());
  const std::string_view right(rest.begin(), std::ranges::find_if_not(rest, in_operand));
  return "; a product needs its sign: write " +
         quote(fmt::format("{}*{}", left.empty() ? "(...)" : left, right.empty() ? "(...)" : right));
}

std::string_view first_characters(std::string_view text, std::size_t bytes) {
  const auto continues = [&](std::size_t k) { return k < text.size() && (text[k] & 0xc0) == 0x80; };
  while (bytes > 1 && continues(bytes)) --bytes;
  return text.substr(0, bytes);
}

}  // namespace htwave
