#include "options/value_readers.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "options/option_table.hpp"
#include "specification/duration.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

[[noreturn]] void reject(const OptionValue& value, std::string_view wanted) {
  refuse("{}: {} is not {}", value.option, quote(value.text), wanted);
}

}  // namespace

std::string to_formula(const OptionValue& value) {
  std::string text = value.text;
  if (!value.place.empty() && to_number(text, ',') && !may_group_thousands(text)) std::ranges::replace(text, ',', '.');
  return text;
}

int to_integer(const OptionValue& value, int lowest, int highest) {
  return parse_integer(value.text, lowest, highest, value.option);
}

bool to_flag(const OptionValue& value) {
  const std::string word = lower_case(value.text);
  if (word == "true" || word == "yes" || word == "on" || word == "1") return true;
  if (word == "false" || word == "no" || word == "off" || word == "0") return false;
  reject(value, "false or true");
}

int to_word(const OptionValue& value) {
  const std::vector<std::string_view>& words = find_option(value.name())->words;
  const auto found = std::ranges::find(words, lower_case(value.text));
  if (found == words.end()) reject(value, fmt::format("{}", fmt::join(words, " or ")));
  return static_cast<int>(found - words.begin());
}

std::int64_t to_bytes(const OptionValue& value) {
  std::string text = lower_case(value.text);
  if (text.ends_with('b')) text.resize(text.size() - (text.ends_with("ib") ? 2 : 1));
  const std::size_t unit = text.empty() ? std::string::npos : std::string_view("kmgt").find(text.back());
  if (unit != std::string::npos) text.pop_back();
  const int shift = unit == std::string::npos ? 0 : 10 * (static_cast<int>(unit) + 1);
  const double bytes = std::ldexp(to_number(trimmed(text)).value_or(0), shift);
  if (bytes < 1 || bytes > 0x1p62) reject(value, "a size such as 500M or 2G");
  return static_cast<std::int64_t>(bytes);
}

FunctionInput to_function(const OptionValue& value) {
  return value.function ? FunctionInput{.function = value.function, .states = value.states}
                        : FunctionInput{.path = value.path()};
}

double to_real(JobReader& reader, const OptionValue& value) {
  return parse_number_or_formula(to_formula(value), reader.scope_of(value));
}

double to_tolerance(JobReader& reader, const OptionValue& value) {
  const double tolerance = to_real(reader, value);
  if (tolerance <= 0 || tolerance >= 1) reject(value, "a relative error above 0 and below 1");
  return tolerance;
}

double to_seconds(JobReader& reader, const OptionValue& value) {
  return parse_duration(to_formula(value), reader.scope_of(value));
}

std::vector<double> to_point(JobReader& reader, const OptionValue& value) {
  std::vector<double> point;
  for (const std::string_view piece : split(value.text, ','))
    point.push_back(parse_number_or_formula(piece, reader.scope_of(value)));
  return point.size() == 1 ? std::vector(reader.job.texts.dim, point[0]) : point;
}

}  // namespace htwave
