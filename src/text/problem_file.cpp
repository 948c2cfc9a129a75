#include "text/problem_file.hpp"

#include <algorithm>

#include "core/fail.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

std::optional<std::string_view> next_statement(Lines& lines) {
  while (const std::optional<std::string_view> line = lines.next()) {
    const std::string_view statement = without_comment(*line, ';');
    if (!statement.empty()) return statement;
  }
  return std::nullopt;
}

std::string option_name(std::string_view text) {
  std::string name = lower_case(unquoted(plain_punctuation(std::string(text))));
  std::replace(name.begin(), name.end(), '_', '-');
  return name.starts_with("--") ? name.substr(2) : name;
}

bool is_heading(std::string_view line) { return line.starts_with('[') && line.ends_with(']'); }

/// Whether a line goes on with the value before it, because an operator stands between them or a parenthesis is open.
/// A line that reads as an option never does. Both texts are spelt as by plain_formula.
bool continues_value(std::string_view value, int open_parentheses, std::string_view line) {
  if (line.empty() || is_heading(line)) return false;
  const char last = value.empty() ? ' ' : value.back();
  const std::size_t sign = line.find_first_of("=:");
  const std::string_view name = unquoted(line.substr(0, sign));
  const auto is_in_name = [](char c) { return is_name_character(c) || c == '-' || c == '+' || is_blank(c); };
  // After these marks a colon belongs to an interval or a condition.
  const bool is_assignment =
      sign != npos && !line.substr(sign).starts_with("==") && (line[sign] == '=' || (last != ',' && last != '?'));
  if (is_assignment && !name.empty() && std::ranges::all_of(name, is_in_name)) return false;
  return open_parentheses > 0 || std::string_view("+-*/^,?<>=&|").find(last) != npos ||
         (line.find_first_of("+-*/^,?") == 0 && !line.starts_with("--"));
}

/// The lines of a problem file, with those that belong to one value joined.
class Statements {
 public:
  Statements(std::string_view text, std::string_view origin) : lines_(text), origin_(origin) { advance(); }

  std::optional<Assignment> next() {
    while (ahead_ && is_heading(*ahead_)) advance();
    if (!ahead_) return std::nullopt;
    const std::string_view first = *ahead_;
    const std::int64_t line = lines_.number();
    const std::size_t sign = first.find_first_of("=:");
    if (sign == npos || sign == 0)
      refuse("{}, line {}: expected 'name = value', but found {}", origin_, line, quote(first));
    std::string value;
    int open_parentheses = 0;
    for (std::string_view piece = first.substr(sign + 1);; piece = *ahead_) {
      advance();
      value += piece;
      const std::string plain = plain_formula(piece);
      open_parentheses += static_cast<int>(std::ranges::count(plain, '(') - std::ranges::count(plain, ')'));
      if (piece.ends_with('\\')) {
        if (!ahead_) refuse("{}, line {}: the line is continued, but the file ends", origin_, line);
        value.pop_back();
        continue;
      }
      if (!ahead_ || !continues_value(trimmed(plain), open_parentheses, trimmed(plain_formula(*ahead_)))) break;
      value += ' ';
    }
    return Assignment{option_name(first.substr(0, sign)), std::string(unquoted(value)), line};
  }

 private:
  void advance() { ahead_ = next_statement(lines_); }

  Lines lines_;
  std::string_view origin_;
  std::optional<std::string_view> ahead_;
};

}  // namespace

std::vector<Assignment> parse_problem_file(std::string_view text, std::string_view origin) {
  std::vector<Assignment> assignments;
  Statements statements(text, origin);
  while (std::optional<Assignment> assignment = statements.next()) assignments.push_back(std::move(*assignment));
  return assignments;
}

}  // namespace htwave
