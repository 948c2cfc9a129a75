// The root is interpolated at Gauss points. A cell is halved until Bernstein's bound for a function that is analytic in
// an ellipse shows that the relative error is small.
#include "function/measure.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <mutex>
#include <optional>

#include "basis/legendre.hpp"
#include "problem/distributions.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size density_terms = 25;
constexpr double gauss_lebesgue_constant = 9;  // bounds that of so many points
/// Of the root, relatively. The rest of root_error is for rounding, and for the norm.
constexpr double root_interpolation_error = root_error / 10;
/// Of the density's logarithm, from the centre of a cell. Rounding is relative to the largest value there, and the
/// elements, which start on these cells, must follow the root in the tails too.
constexpr long double largest_density_rise = 5;
constexpr std::array ellipse_sizes{4.5, 5.0, 5.5, 7.0, 10.0};
/// A cell at a zero is not halved once its probability times its width is below this. That product bounds
/// what moving the probability within the cell changes in the mean of a function with the slope 1.
constexpr long double least_end_moment = 1e-17L;
constexpr long double steepest_end = 4 * largest_density_rise;  // an exponential that rises more is not resolved

/// A part of the interval on which the density is exp(scale), times powers of the distances from two `poles` outside
/// it, times a Gaussian in p or in log p. Or it is an exponential.
struct DensityBranch {
  Position lower = 0;
  Position upper = 0;
  long double scale = 0;
  std::array<Position, 2> poles{};
  std::array<long double, 2> powers{};
  long double mean = 0;
  long double precision = 0;  ///< the inverse of the variance
  bool is_logarithmic = false;
  long double slope = 0;

  /// At p = base + offset. The distances keep their digits next to a pole.
  [[nodiscard]] long double logarithm(Position base, long double offset) const {
    const long double centred = is_logarithmic ? std::log(base + offset) - mean : (base - mean) + offset;
    long double sum = scale + slope * centred - precision * centred * centred / 2;
    for (int end = 0; end < 2; ++end) {
      if (powers.at(end) != 0) sum += powers.at(end) * std::log(std::abs((base - poles.at(end)) + offset));
    }
    return sum;
  }

  /// Bounds how far the logarithm moves from its value at the centre, in a complex disc.
  [[nodiscard]] long double rise(Position centre, long double radius) const {
    const auto of_logarithm = [&](Position pole) {
      const long double share = radius / std::abs(centre - pole);
      return share < 1 ? -std::log1p(-share) : HUGE_VALL;
    };
    const long double move = is_logarithmic ? of_logarithm(0) : radius;
    long double sum = std::abs(slope) * move +
                      precision * move * (std::abs((is_logarithmic ? std::log(centre) : centre) - mean) + move / 2);
    for (int end = 0; end < 2; ++end) {
      if (powers.at(end) != 0) sum += std::abs(powers.at(end)) * of_logarithm(poles.at(end));
    }
    return sum;
  }
};

std::vector<DensityBranch> branches_of(const Distribution& distribution) {
  using Kind = Distribution::Kind;
  const Side side = side_of(distribution);
  const long double first = distribution.arguments[0];
  const long double second = distribution.arguments[1];
  DensityBranch whole{.lower = side.lower, .upper = side.upper};
  if (is_cut(distribution)) {
    whole.scale = -std::log(second * std::sqrt(2 * std::acos(-1.0L)));
    whole.mean = first;
    whole.precision = 1 / (second * second);
    whole.is_logarithmic = distribution.kind == Kind::lognormal;
    whole.powers[0] = whole.is_logarithmic ? -1 : 0;
  } else if (distribution.kind == Kind::loguniform) {
    whole.scale = -std::log(std::log(second / first));
    whole.powers[0] = -1;
  } else if (distribution.kind == Kind::beta) {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): the caller holds a lock
    whole.scale = std::lgamma(first + second) - std::lgamma(first) - std::lgamma(second);
    whole.poles = {0, 1};
    whole.powers = {first - 1, second - 1};
  } else {
    std::vector<DensityBranch> slopes;
    const std::array ends{whole.lower, whole.upper};
    const auto scale = [&](long double length) { return std::log(2 / (length * (whole.upper - whole.lower))); };
    if (second > ends[0]) slopes.push_back({ends[0], second, scale(second - ends[0]), ends, {1, 0}});
    if (second < ends[1]) slopes.push_back({second, ends[1], scale(ends[1] - second), ends, {0, 1}});
    return slopes;
  }
  return {whole};
}

/// The mean of exp(rate t) over [0, 1] has this logarithm.
long double rate_for_mean(long double logarithm) {
  std::array<long double, 2> rates{-steepest_end, steepest_end};
  for (int step = 0; step < std::numeric_limits<long double>::digits; ++step) {
    const long double rate = (rates[0] + rates[1]) / 2;
    rates.at((rate == 0 ? 0 : std::log(std::expm1(rate) / rate)) < logarithm ? 0 : 1) = rate;
  }
  return rates[0];
}

class DensityFitter {
 public:
  explicit DensityFitter(const Distribution& distribution) : distribution_(distribution) {
    const Side side = side_of(distribution);
    grid_.breaks = {side.lower};
    side_ = {{side.lower, side.upper}};
    for (const DensityBranch& branch : branches_of(distribution)) fit(branch, branch.lower, branch.upper);
  }

  /// The root and its inverse.
  [[nodiscard]] std::array<Cellwise, 2> roots() const {
    long double total = 0;
    for (const long double coefficient : coefficients_[0]) total += coefficient * coefficient;
    std::array<Cellwise, 2> both;
    for (int k = 0; k < 2; ++k) {
      both.at(k) = Cellwise::zero(grid_, density_terms, 1);
      const long double unit = k == 0 ? 1 / std::sqrt(total) : std::sqrt(total);
      std::ranges::transform(coefficients_.at(k), both.at(k).coefficients.values().begin(),
                             [&](long double coefficient) { return static_cast<double>(unit * coefficient); });
    }
    return both;
  }

 private:
  void fit(const DensityBranch& branch, Position lower, Position upper) {
    const long double width = upper - lower;
    if (is_resolved(branch, lower + width / 2, width / 2)) return interpolate(branch, lower, upper);
    const Grid cell{{side_.breaks[0], lower, upper, side_.breaks[1]}};
    const auto [probability, most, pole] = probability_of(branch, lower, upper);
    const bool is_last = !cell.can_halve(1);
    const double given = pole ? pole_cell_width(distribution_, *pole) : 0;
    if (pole && (is_last || (given > 0 ? width <= given : most * cell.width(1) <= least_end_moment))) {
      // It is continuous, since the elements are.
      const Position inner = *pole == 0 ? upper : lower;
      const long double edge = branch.logarithm(inner, 0);
      const long double slope = (*pole == 0 ? -1 : 1) * rate_for_mean(std::log(probability / width) - edge) / width;
      const DensityBranch exponential{.scale = edge, .mean = inner, .slope = slope};
      if (is_resolved(exponential, lower + width / 2, width / 2)) return interpolate(exponential, lower, upper);
    }
    if (is_last || most <= least_cell_probability)
      return interpolate({.scale = std::log(std::max(probability, least_cell_probability) / width)}, lower, upper);
    fit(branch, lower, cell.middle(1));
    fit(branch, cell.middle(1), upper);
  }

  // The root has half the logarithm of the density.
  static bool is_resolved(const DensityBranch& branch, Position centre, long double half) {
    if (!(branch.rise(centre, half) <= largest_density_rise)) return false;
    return std::ranges::any_of(ellipse_sizes, [&](double size) {
      const long double rise = branch.rise(centre, half * (size + 1 / size) / 2) + branch.rise(centre, half);
      return 2 * (1 + gauss_lebesgue_constant) * std::exp(rise / 2) / (size - 1) <=
             root_interpolation_error * std::pow(size, density_terms - 1);
    });
  }

  struct Probability {
    long double estimate = 0;
    long double most = 0;
    std::optional<int> pole;  ///< the end of the cell that is one
  };

  // The power of a pole on the cell is integrated, and the rest is taken at that power's centre of mass.
  static Probability probability_of(DensityBranch branch, Position lower, Position upper) {
    const long double width = upper - lower;
    long double offset = width / 2;
    long double integral = std::log(width);
    std::optional<int> pole;
    for (int end = 0; end < 2 && !pole; ++end) {
      const long double power = branch.powers.at(end);
      if (power == 0 || branch.poles.at(end) != (end == 0 ? lower : upper)) continue;
      pole = end;
      integral = (power + 1) * std::log(width) - std::log(power + 1);
      offset = width * (end == 0 ? power + 1 : 1) / (power + 2);
      branch.powers.at(end) = 0;
    }
    return {std::exp(integral + branch.logarithm(lower, offset)),
            std::exp(integral + branch.logarithm(lower, width / 2) + branch.rise(lower + width / 2, width / 2)), pole};
  }

  void interpolate(const DensityBranch& branch, Position lower, Position upper) {
    const GaussRule& rule = gauss_rule(density_terms);
    const long double length = side_.length();
    const long double width = upper - lower;
    const Size first = grid_.cells() * density_terms;
    grid_.breaks.push_back(upper);
    for (std::vector<long double>& own : coefficients_) own.resize(first + density_terms);
    for (Size q = 0; q < density_terms; ++q) {
      const long double value = std::sqrt(length * std::exp(branch.logarithm(lower, width * rule.points[q])));
      const Vector legendre = legendre_values(rule.points[q], density_terms);
      for (Size m = 0; m < density_terms; ++m) {
        const long double weight = std::sqrt(width / length) * rule.weights[q] * legendre[m];
        coefficients_[0][first + m] += weight * value;
        coefficients_[1][first + m] += weight / value;
      }
    }
  }

  Distribution distribution_;
  Grid side_;
  Grid grid_;
  std::array<std::vector<long double>, 2> coefficients_;
};

}  // namespace

const Cellwise& density_root(const Distribution& distribution, int power) {
  static std::mutex mutex;
  static std::map<Distribution, std::array<Cellwise, 2>> known;
  const std::scoped_lock lock(mutex);
  if (!known.contains(distribution)) {
    const Side side = side_of(distribution);
    const Cellwise one = Cellwise::steps({{side.lower, side.upper}}, {1});
    known.emplace(distribution, is_uniform(distribution) ? std::array{one, one} : DensityFitter(distribution).roots());
  }
  return known.at(distribution).at(power > 0 ? 0 : 1);
}

Cellwise times_root(const Cellwise& f, const Distribution& distribution, int power) {
  if (is_uniform(distribution)) return f;
  const Cellwise& root = density_root(distribution, power);
  return projected(f, with_breaks(f.grid, root.grid.breaks), f.terms + root.terms - 1, &root);
}

double roots_error(std::span<const Distribution> distributions) {
  return std::expm1(root_error * static_cast<double>(std::ranges::count_if(distributions, std::not_fn(is_uniform))));
}

}  // namespace htwave
