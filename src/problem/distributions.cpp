#include "problem/distributions.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"

namespace htwave {
namespace {

/// Of the ends of a logarithmic distribution. Cells cannot be narrow enough for the lower end of a wider one.
constexpr double widest_ratio = 1e16;
constexpr double least_beta_argument = 0.01;
constexpr double most_beta_argument = 1000;
/// Of an interval, relative to its distance from the origin, as for a side of the box.
constexpr double least_relative_spread = 1e-8;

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
    return "its values span more than 16 orders of magnitude; take a normal parameter p, and write exp(p)";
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
  const double reach = normal_cut * second;
  // The exponential is rounded from more digits, so that all machines get the same ends.
  const auto power = [](long double x) { return static_cast<double>(std::exp(x)); };
  if (distribution.kind == Kind::normal) return between(first - reach, first + reach);
  if (distribution.kind == Kind::lognormal) return between(power(first - reach), power(first + reach));
  if (distribution.kind == Kind::beta) return between(0, 1);
  return between(first, distribution.kind == Kind::triangular ? third : second);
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
