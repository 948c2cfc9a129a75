#include "problem/problem_file.hpp"

#include <algorithm>

#include "core/fail.hpp"
#include "problem/text.hpp"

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

/// Whether a line is one more term of a long sum, and no option with a stray dash. `sign` is its first = or :.
bool is_further_term(std::string_view line, std::size_t sign) {
  if (line.find_first_of("+-") != 0 || line.starts_with("--")) return false;
  return sign == std::string_view::npos || line.substr(sign).starts_with("==") || line.find_first_of("(<>!?") < sign;
}

}  // namespace

std::vector<Assignment> parse_problem_file(std::string_view text, std::string_view origin) {
  std::vector<Assignment> assignments;
  Lines lines(text);
  while (const std::optional<std::string_view> statement = next_statement(lines)) {
    if (statement->starts_with('[') && statement->ends_with(']')) continue;
    const std::int64_t line = lines.number();
    const std::size_t sign = statement->find_first_of("=:");
    if (!assignments.empty() && is_further_term(*statement, sign)) {
      assignments.back().value += *statement;
      continue;
    }
    if (sign == std::string_view::npos || sign == 0) {
      refuse("{}, line {}: expected 'name = value', but found {}", origin, line, quote(*statement));
    }
    std::string value(statement->substr(sign + 1));
    while (value.ends_with('\\')) {
      const std::optional<std::string_view> more = next_statement(lines);
      if (!more) refuse("{}, line {}: the line is continued, but the file ends", origin, line);
      value.pop_back();
      value += *more;
    }
    assignments.push_back({option_name(statement->substr(0, sign)), std::string(unquoted(value)), line});
  }
  return assignments;
}

}  // namespace htwave
