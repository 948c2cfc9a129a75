#include "problem/distributions.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"

namespace htwave {
namespace {

/// Of the ends of a logarithmic distribution. Cells cannot be narrow enough for the lower end of a wider one.
constexpr double widest_ratio = 1e16;
constexpr double least_beta_argument = 0.1;
constexpr double most_beta_argument = 1000;
/// Of an interval, relative to its distance from the origin, as for a side of the box.
constexpr double least_relative_spread = 1e-8;
/// The probability of a pole's last cell times its width is about 2 to minus the first, unless the width would be below
/// 2 to minus the second.
constexpr double pole_moment_bits = 56;
constexpr double most_pole_bits = 50;

const DistributionName& name_of(const Distribution& distribution) {
  return distribution_names.at(static_cast<std::size_t>(distribution.kind));
}

/// Why the arguments are not admissible; empty if they are.
std::string fault_of(const Distribution& distribution) {
  using Kind = Distribution::Kind;
  const auto [first, second, third] = distribution.arguments;
  const Kind kind = distribution.kind;
  if (!std::isfinite(first) || !std::isfinite(second) || !std::isfinite(third)) return "an argument is not finite";
  if (kind == Kind::normal && second <= 0) return "the standard deviation must be positive";
  if (kind == Kind::lognormal && second <= 0) return "SIGMA must be positive";
  if (kind == Kind::loguniform && first <= 0) return "LO must be positive";
  if (kind == Kind::beta &&
      (std::min(first, second) < least_beta_argument || std::max(first, second) > most_beta_argument))
    return fmt::format("A and B must lie between {} and {}", least_beta_argument, most_beta_argument);
  const Side side = side_of(distribution);
  const double length = side.upper - side.lower;
  if (!is_cut(distribution) && length <= 0) return "LO must be below HI";
  if (kind == Kind::triangular && (second < first || second > third)) return "MODE must lie between LO and HI";
  if (kind == Kind::lognormal && 2 * normal_cut * second > std::log(widest_ratio))
    return "its values span more than 16 orders of magnitude; SIGMA can be 2 at most";
  if (kind == Kind::loguniform && second > widest_ratio * first)
    return "its values span more than 16 orders of magnitude; take a uniform parameter p, and write exp(p)";
  if (!std::isfinite(length)) return "its values exceed the range of doubles";
  if (!std::isnormal(length) || length < least_relative_spread * std::abs(side.lower))
    return "its values are too close for doubles to resolve; shift or scale the parameter";
  return "";
}

}  // namespace

std::string text_of(const Distribution& distribution) {
  std::string text(name_of(distribution).name);
  for (std::size_t k = 0; k < name_of(distribution).count; ++k)
    text += fmt::format("{}{}", k == 0 ? '(' : ',', distribution.arguments.at(k));
  return text + ')';
}

Side side_of(const Distribution& distribution) {
  using Kind = Distribution::Kind;
  const auto [first, second, third] = distribution.arguments;
  const auto between = [](double lower, double upper) {
    return Side{lower, upper, {Boundary::neumann, Boundary::neumann}};
  };
  if (is_cut(distribution))
    return between(at_deviations(distribution, -normal_cut), at_deviations(distribution, normal_cut));
  if (distribution.kind == Kind::beta) return between(0, 1);
  return between(first, distribution.kind == Kind::triangular ? third : second);
}

// It is rounded from more digits, so that all machines get the same ends.
double at_deviations(const Distribution& distribution, double count) {
  const long double value = distribution.arguments[0] + static_cast<long double>(count) * distribution.arguments[1];
  return static_cast<double>(distribution.kind == Distribution::Kind::normal ? value : std::exp(value));
}

double mean_of(const Distribution& distribution) {
  using Kind = Distribution::Kind;
  const auto [first, second, third] = distribution.arguments;
  switch (distribution.kind) {
    case Kind::normal:
      return first;
    case Kind::lognormal:
      return std::exp(first + second * second / 2);
    case Kind::loguniform:
      return (second - first) / std::log1p((second - first) / first);
    case Kind::beta:
      return first / (first + second);
    case Kind::triangular:
      return first / 3 + second / 3 + third / 3;
    case Kind::uniform:
      break;
  }
  return first / 2 + second / 2;
}

double end_power(const Distribution& distribution, int end) {
  const auto [first, second, third] = distribution.arguments;
  if (distribution.kind == Distribution::Kind::beta) return (end == 0 ? first : second) - 1;
  return distribution.kind == Distribution::Kind::triangular && second != (end == 0 ? first : third) ? 1 : 0;
}

double pole_cell_width(const Distribution& distribution, int end) {
  const double power = end_power(distribution, end);
  return power < 0 ? std::exp2(-std::min(std::ceil(pole_moment_bits / (2 + power)), most_pole_bits)) : 0;
}

void validate(const Distribution& distribution) {
  if (static_cast<std::size_t>(distribution.kind) >= distribution_names.size())
    refuse("--distribution: there is no kind {}", static_cast<int>(distribution.kind));
  if (const std::string fault = fault_of(distribution); !fault.empty())
    refuse("--distribution: in '{}', {}", text_of(distribution), fault);
}

Distribution distribution_at(std::span<const Distribution> list, int j) {
  return list.empty() ? Distribution{} : list[list.size() == 1 ? 0 : j];
}

std::vector<Distribution> one_distribution_each(std::vector<Distribution> list, int parameters) {
  if (list.empty()) return list;
  if (parameters == 0) refuse("--distribution has no effect without --parameters");
  if (list.size() != 1 && std::ssize(list) != parameters) {
    refuse("--distribution: there are {} distributions, but --parameters is {}; give one for all, or one for each",
           list.size(), parameters);
  }
  for (const Distribution& own : list) validate(own);
  if (std::ranges::count(list, Distribution{}) == std::ssize(list)) return {};
  list.resize(parameters, Distribution(list[0]));
  return list;
}

}  // namespace htwave
