#include "specification/duration.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr std::array unit_seconds{3600.0, 60.0, 1.0};
constexpr double hours_per_day = 24;
constexpr double max_count = std::numeric_limits<int>::max();
/// D-HH beyond a year is taken for a subtraction such as 3600-10, and refused.
constexpr double max_days = 366;

/// The value of digits, if it is below `limit`.
std::optional<double> count_below(std::string_view digits, double limit) {
  const std::optional<double> count = is_digits(digits) ? to_number(digits) : std::nullopt;
  return count && *count < limit ? count : std::nullopt;
}

std::optional<double> clock_seconds(std::string_view text) {
  const std::vector<std::string_view> parts = split(text, '-');
  const std::vector<std::string_view> clock = split(parts.back(), ':');
  if (parts.size() > 2 || clock.size() > unit_seconds.size()) return std::nullopt;
  const bool has_days = parts.size() == 2;
  const bool may_be_difference = has_days && clock.size() == 1;
  const std::optional<double> days = has_days ? count_below(parts[0], may_be_difference ? max_days : max_count) : 0;
  if (!days) return std::nullopt;
  double seconds = *days * hours_per_day * unit_seconds[0];
  // After days the clock starts with hours; without them it ends with seconds.
  const std::size_t first_unit = has_days ? 0 : unit_seconds.size() - clock.size();
  for (std::size_t k = 0; k < clock.size(); ++k) {
    const std::optional<double> count = count_below(clock[k], k > 0               ? 60
                                                              : may_be_difference ? hours_per_day
                                                                                  : max_count);
    if (!count) return std::nullopt;
    seconds += *count * unit_seconds.at(first_unit + k);
  }
  return seconds;
}

std::optional<double> formula_seconds(std::string_view text, const Scope& scope) {
  try {
    return parse_number_or_formula(text, scope);
  } catch (const Error&) {
    return std::nullopt;
  }
}

}  // namespace

double parse_duration(std::string_view text, const Scope& scope) {
  const bool is_clock = !to_number(text) && text.find_first_not_of("0123456789-: ") == std::string_view::npos;
  const std::optional<double> seconds = is_clock ? clock_seconds(text) : formula_seconds(text, scope);
  if (!seconds || *seconds < 0) {
    refuse("{}: {} is not a number of seconds, MM:SS, HH:MM:SS or D-HH[:MM[:SS]]", scope.option, quote(text));
  }
  return *seconds;
}

}  // namespace htwave
