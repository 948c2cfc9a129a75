#include "problem/screening.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <string>

#include "core/fail.hpp"
#include "problem/bond_product.hpp"

namespace htwave {
namespace {

constexpr int evaluations_per_option = 1 << 15;
constexpr int max_points = 1024;  // of one function of one coordinate
constexpr int descent_steps = 128;
constexpr double end_margin = 1e-9;         // of a side; a descent that comes this close has found the end
constexpr double periodic_mismatch = 1e-9;  // relative, between the ends; more is not rounding

/// Point k of a sequence that starts close to both ends of the side and then fills it evenly.
double sample_coordinate(const Side& side, int k, double step = std::numbers::phi) {
  constexpr double margin = 1e-4 * std::numbers::sqrt2;
  const double fraction = k == 0 ? margin : k == 1 ? 1 - margin : std::fmod(k * step, 1.0);
  return side.lower + fraction * (side.upper - side.lower);
}

const char* name_of_non_finite(double value) { return std::isnan(value) ? "NaN" : "infinite"; }

double finite(double value, double x, int i, const char* option) {
  if (!std::isfinite(value)) {
    refuse("{}: the value is {} at x{} = {:.6g}, but must be finite", option, name_of_non_finite(value), i + 1, x);
  }
  return value;
}

/// The number of leading coordinates that show all that the field does.
int distinct_coordinates(const Field& field, std::span<const Side> sides) {
  const auto like_first = [&](const Side& side) {
    return side.lower == sides[0].lower && side.upper == sides[0].upper;
  };
  return field.uniform() && std::all_of(sides.begin(), sides.end(), like_first) ? 1 : static_cast<int>(sides.size());
}

/// Calls look(value, x, i) with about `allowance` finite values. If they are few, it skips coordinates.
template <class Look>
void sample(const Field& field, std::span<const Side> sides, int allowance, const char* option, const Look& look) {
  if (!field) return;
  const int coordinates = distinct_coordinates(field, sides);
  const int points = std::clamp(allowance / coordinates, 2, max_points);
  const int stride = std::max(1, coordinates * points / allowance);
  for (int i = 0; i < coordinates; i += stride) {
    for (int k = 0; k < points; ++k) {
      const double x = sample_coordinate(sides[i], k < 2 ? k : k + i * points);
      look(finite(field(x, i), x, i, option), x, i);
    }
  }
}

void screen_base(const Term::InversePower& inverse, std::span<const Side> sides, int allowance, const char* option) {
  constexpr double unseen = std::numeric_limits<double>::infinity();
  std::vector<double> least(distinct_coordinates(inverse.summand, sides), unseen);
  sample(inverse.summand, sides, allowance, option, [&](double value, double, int i) {
    // A NaN at an end is ignored: it may be a removable singularity.
    if (least[i] == unseen) {
      least[i] = std::fmin(inverse.summand(sides[i].lower, i), inverse.summand(sides[i].upper, i));
    }
    least[i] = std::fmin(least[i], value);
  });
  double base = inverse.offset;
  for (std::size_t i = 0; i < sides.size(); ++i) base += least[i % least.size()];
  if (base <= 0) {
    refuse("{}: the base of a negative power must be positive on the whole box, but falls to {:.6g}", option, base);
  }
}

void screen_general(const Term& term, std::span<const Side> sides, int allowance, const char* option) {
  for (int k = 0; k < std::min(allowance, 4 * max_points); ++k) {
    const std::vector<double> point = sample_point(sides, k);
    const double value = term.general(point);
    if (std::isfinite(value)) continue;
    std::string place;
    for (const double x : point) place += fmt::format("{}{:.6g}", place.empty() ? "" : ", ", x);
    refuse("{}: the value is {} at ({}), but must be finite", option, name_of_non_finite(value), place);
  }
}

void screen_in_time(const std::function<double(double)>& factor, double until, int allowance, const char* option) {
  for (int k = 0; k < std::min(allowance, max_points); ++k) {
    const double t = sample_coordinate({0, until}, k);
    if (const double value = factor(t); !std::isfinite(value))
      refuse("{}: the value is {} at t = {:.6g}, but must be finite", option, name_of_non_finite(value), t);
  }
}

/// Closes in on a local minimum from x, down to the spacing of doubles.
double descend(const Field& field, const Side& side, int i, double x) {
  double least = field(x, i);
  double step = (side.upper - side.lower) / 8;
  for (int k = 0; k < descent_steps; ++k, step *= 0.7) {
    for (const double trial : {std::max(side.lower, x - step), std::min(side.upper, x + step)}) {
      if (const double value = field(trial, i); value < least) {
        least = value;
        x = trial;
      }
    }
  }
  return x;
}

}  // namespace

std::vector<double> sample_point(std::span<const Side> sides, int k) {
  constexpr std::array steps{std::numbers::phi, std::numbers::sqrt2, std::numbers::sqrt3};
  std::vector<double> point(sides.size());
  for (std::size_t i = 0; i < sides.size(); ++i) point[i] = sample_coordinate(sides[i], k + 2, steps.at(i));
  return point;
}

void screen_source(const Source& source, const Problem& problem, const char* option) {
  const std::span<const Side> sides = problem.sides;
  std::size_t callables = 1;
  for (const Term& term : source.terms) callables += 1 + term.factors.size() + 2 * term.sums.size();
  const int allowance = std::max(2, static_cast<int>(std::size_t{2} * evaluations_per_option / callables));
  const auto screen = [&](const Field& field) { sample(field, sides, allowance, option, [](double, double, int) {}); };
  for (const Term& term : source.terms) {
    screen(term.product);
    for (const Term::Sum& sum : term.sums) {
      screen(sum.summand);
      if (sides.size() > 1) screen(sum.others);
    }
    for (const auto& [i, value] : term.factors) {
      for (int k = 0; k < std::min(allowance, max_points) && i < std::ssize(sides); ++k) {
        const double x = sample_coordinate(sides[i], k);
        finite(value(x), x, i, option);
      }
      if (problem.evolution && i == problem.dim + problem.parameters)
        screen_in_time(value, problem.evolution->until, allowance, option);
    }
    if (term.inverse_power) screen_base(*term.inverse_power, sides, allowance, option);
    if (term.general && term.coordinates.empty() && bonds_of(term) == nullptr)
      screen_general(term, sides, allowance, option);
  }
}

void screen_potential(const Field& potential, std::span<const Side> sides) {
  sample(potential, sides, evaluations_per_option, "--potential", [](double, double, int) {});
}

void screen_weight(const Field& weight, std::span<const Side> sides) {
  if (!weight) return;
  const auto look = [](double value, double x, int i) {
    if (value <= 0) refuse("--weight: the value {:.6g} at x{} = {:.6g} is not positive", value, i + 1, x);
  };
  const int coordinates = distinct_coordinates(weight, sides);
  std::vector<std::pair<double, double>> lowest(coordinates, {std::numeric_limits<double>::infinity(), 0});
  sample(weight, sides, evaluations_per_option, "--weight", [&](double value, double x, int i) {
    look(value, x, i);
    lowest[i] = std::min(lowest[i], {value, x});
  });
  // No sample meets the zero of a weight such as (x-0.3)^2, but a descent from the lowest one does.
  for (int i = 0; i < coordinates; i += 1 + coordinates * 2 * descent_steps / evaluations_per_option) {
    const double x = descend(weight, sides[i], i, lowest[i].second);
    const double margin = end_margin * (sides[i].upper - sides[i].lower);
    if (x > sides[i].lower + margin && x < sides[i].upper - margin) look(weight(x, i), x, i);
  }
  // A radial problem has a weight that vanishes at the centre, where no value can be prescribed.
  for (int i = 0; i < std::ssize(sides); ++i) {
    for (int end = 0; end < 2; ++end) {
      const double x = end == 0 ? sides[i].lower : sides[i].upper;
      const double value = finite(weight(x, i), x, i, "--weight");
      if (value != 0 || sides[i].boundary[end] != Boundary::neumann) look(value, x, i);
    }
  }
}

void screen_norm_weight(const Term& weight, std::span<const Side> sides) {
  if (weight.coefficient.mantissa() <= 0) refuse("--norm-weight: it must be positive, and so must each of its factors");
  std::vector<std::vector<const Term::Factor*>> factors(sides.size());
  for (const Term::Factor& factor : weight.factors) factors[factor.coordinate].push_back(&factor);
  const auto along = [&](double x, int i) {
    double value = weight.product ? weight.product(x, i) : 1;
    for (const Term::Factor* factor : factors[i]) value *= factor->value(x);
    if (!(value > 0 && std::isfinite(value))) {
      refuse(
          "--norm-weight: its factor in x{} is {:.6g} at {:.6g}, but must be positive, and within the range of a "
          "double",
          i + 1, value, x);
    }
    return value;
  };
  sample(Field(along), sides, evaluations_per_option, "--norm-weight", [](double, double, int) {});
  for (int i = 0; i < std::ssize(sides); ++i) {
    const double lower = along(sides[i].lower, i);
    const double upper = along(sides[i].upper, i);
    if (sides[i].boundary[0] == Boundary::periodic && std::abs(upper - lower) > periodic_mismatch * upper) {
      refuse(
          "--norm-weight: x{} is periodic, so the weight must be, but its factor is {:.6g} at one end and {:.6g} at "
          "the other",
          i + 1, lower, upper);
    }
  }
}

}  // namespace htwave
