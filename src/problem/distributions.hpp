// The distributions of the parameters: their names, their checks and their intervals.
#pragma once

#include <string>
#include <string_view>

#include "htwave/problem/problem.hpp"

namespace htwave {

/// In standard deviations. The probability beyond both ends is 2.3e-19.
inline constexpr double normal_cut = 9;

struct DistributionName {
  std::string_view name;
  std::string_view arguments;
  std::size_t count;
};
/// In the order of Distribution::Kind.
inline constexpr std::array<DistributionName, 6> distribution_names{{{"uniform", "LO,HI", 2},
                                                                     {"normal", "MEAN,SD", 2},
                                                                     {"lognormal", "MU,SIGMA", 2},
                                                                     {"loguniform", "LO,HI", 2},
                                                                     {"beta", "A,B", 2},
                                                                     {"triangular", "LO,MODE,HI", 3}}};

/// As --distribution takes it, with all arguments.
[[nodiscard]] std::string text_of(const Distribution& distribution);

[[nodiscard]] inline bool is_uniform(const Distribution& own) { return own.kind == Distribution::Kind::uniform; }
/// Whether its interval leaves out tails.
[[nodiscard]] inline bool is_cut(const Distribution& own) {
  return own.kind == Distribution::Kind::normal || own.kind == Distribution::Kind::lognormal;
}

/// The interval of the parameter's own values, with Neumann faces.
[[nodiscard]] Side side_of(const Distribution& distribution);

/// The value that lies so many standard deviations from the mean, in the logarithm if that is normal. @pre is_cut()
[[nodiscard]] double at_deviations(const Distribution& distribution, double count);

[[nodiscard]] double mean_of(const Distribution& distribution);

/// The density behaves like the distance from the lower (0) or the upper (1) end to this power.
[[nodiscard]] double end_power(const Distribution& distribution, int end);

/// Of the last cell before a pole of a beta density, and 0 at any other end. Doubles cannot follow a pole at 1, so on
/// this cell the density is replaced by the exponential that continues it and has the same probability.
[[nodiscard]] double pole_cell_width(const Distribution& distribution, int end);

/// Refuses arguments that are out of range.
void validate(const Distribution& distribution);

/// That of parameter j, from 0, in a list that has none, one for all, or one each.
[[nodiscard]] Distribution distribution_at(std::span<const Distribution> list, int j);

/// Such a list with one for each parameter, or with none if all are uniform on [-1, 1]. Refuses an invalid one.
[[nodiscard]] std::vector<Distribution> one_distribution_each(std::vector<Distribution> list, int parameters);

}  // namespace htwave
