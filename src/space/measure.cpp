// The root is interpolated at Gauss points. A cell is halved until Bernstein's bound for a function that is analytic in
// an ellipse shows that the relative error is small.
#include "space/measure.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <mutex>

#include "basis/legendre.hpp"
#include "problem/distributions.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size density_terms = 25;
constexpr double gauss_lebesgue_constant = 9;  // bounds that of so many points
/// Of the root, relatively. The rest of density_error is for rounding, and for the norm.
constexpr double root_interpolation_error = density_error / 10;
constexpr std::array ellipse_sizes{4.5, 5.0, 5.5, 7.0, 10.0};
/// A cell at a zero or a pole is not halved once its probability times its width is below this. That product bounds
/// what spreading the probability evenly changes in the mean of a function with the slope 1.
constexpr long double least_end_moment = 1e-17L;
/// A cell with less probability is given this much, spread evenly.
constexpr long double least_cell_probability = 1e-30L;

/// A part of the interval on which the density is exp(scale), times powers of the distances from two `poles` outside
/// it, times a Gaussian in p or in log p.
struct DensityBranch {
  Position lower = 0;
  Position upper = 0;
  long double scale = 0;
  std::array<Position, 2> poles{};
  std::array<long double, 2> powers{};
  long double mean = 0;
  long double precision = 0;  ///< the inverse of the variance
  bool is_logarithmic = false;

  /// At p = base + offset. The distances keep their digits next to a pole.
  [[nodiscard]] long double logarithm(Position base, long double offset) const {
    const long double centred = is_logarithmic ? std::log(base + offset) - mean : (base - mean) + offset;
    long double sum = scale - precision * centred * centred / 2;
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
    long double sum = precision * move * (std::abs((is_logarithmic ? std::log(centre) : centre) - mean) + move / 2);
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

class DensityFitter {
 public:
  explicit DensityFitter(const Distribution& distribution) {
    const Side side = side_of(distribution);
    grid_.breaks = {side.lower};
    side_ = {{side.lower, side.upper}};
    for (const DensityBranch& branch : branches_of(distribution)) fit(branch, branch.lower, branch.upper);
  }

  [[nodiscard]] Cellwise root() const {
    long double total = 0;
    for (const double coefficient : coefficients_) total += static_cast<long double>(coefficient) * coefficient;
    Cellwise result = Cellwise::zero(grid_, density_terms, 1);
    std::ranges::transform(coefficients_, result.coefficients.values().begin(),
                           [&](double coefficient) { return static_cast<double>(coefficient / std::sqrt(total)); });
    return result;
  }

 private:
  void fit(const DensityBranch& branch, Position lower, Position upper) {
    const long double width = upper - lower;
    if (is_resolved(branch, lower + width / 2, width / 2)) return interpolate(branch, lower, upper);
    const Grid cell{{side_.breaks[0], lower, upper, side_.breaks[1]}};
    const auto [probability, most, is_at_pole] = probability_of(branch, lower, upper);
    if (!cell.can_halve(1) || most <= least_cell_probability ||
        (is_at_pole && most * cell.width(1) <= least_end_moment)) {
      grid_.breaks.push_back(upper);
      coefficients_.push_back(static_cast<double>(std::sqrt(std::max(probability, least_cell_probability))));
      return coefficients_.resize(grid_.cells() * density_terms);
    }
    fit(branch, lower, cell.middle(1));
    fit(branch, cell.middle(1), upper);
  }

  // The root has half the logarithm of the density.
  static bool is_resolved(const DensityBranch& branch, Position centre, long double half) {
    return std::ranges::any_of(ellipse_sizes, [&](double size) {
      const long double rise = branch.rise(centre, half * (size + 1 / size) / 2) + branch.rise(centre, half);
      return 2 * (1 + gauss_lebesgue_constant) * std::exp(rise / 2) / (size - 1) <=
             root_interpolation_error * std::pow(size, density_terms - 1);
    });
  }

  struct Probability {
    long double estimate = 0;
    long double most = 0;
    bool is_at_pole = false;
  };

  // The power of a pole on the cell is integrated, and the rest is taken at that power's centre of mass.
  static Probability probability_of(DensityBranch branch, Position lower, Position upper) {
    const long double width = upper - lower;
    long double offset = width / 2;
    long double integral = std::log(width);
    bool is_at_pole = false;
    for (int end = 0; end < 2 && !is_at_pole; ++end) {
      const long double power = branch.powers.at(end);
      is_at_pole = power != 0 && branch.poles.at(end) == (end == 0 ? lower : upper);
      if (!is_at_pole) continue;
      integral = (power + 1) * std::log(width) - std::log(power + 1);
      offset = width * (end == 0 ? power + 1 : 1) / (power + 2);
      branch.powers.at(end) = 0;
    }
    return {std::exp(integral + branch.logarithm(lower, offset)),
            std::exp(integral + branch.logarithm(lower, width / 2) + branch.rise(lower + width / 2, width / 2)),
            is_at_pole};
  }

  void interpolate(const DensityBranch& branch, Position lower, Position upper) {
    const GaussRule& rule = gauss_rule(density_terms);
    const long double width = upper - lower;
    std::vector<long double> sums(density_terms);
    for (Size q = 0; q < density_terms; ++q) {
      const long double value = std::sqrt(width * std::exp(branch.logarithm(lower, width * rule.points[q])));
      const Vector legendre = legendre_values(rule.points[q], density_terms);
      for (Size m = 0; m < density_terms; ++m) sums[m] += value * rule.weights[q] * legendre[m];
    }
    grid_.breaks.push_back(upper);
    for (const long double sum : sums) coefficients_.push_back(static_cast<double>(sum));
  }

  Grid side_;
  Grid grid_;
  Vector coefficients_;
};

}  // namespace

const Cellwise& density_root(const Distribution& distribution) {
  static std::mutex mutex;
  static std::map<Distribution, Cellwise> known;
  const std::scoped_lock lock(mutex);
  if (const auto entry = known.find(distribution); entry != known.end()) return entry->second;
  const Side side = side_of(distribution);
  Cellwise root =
      is_uniform(distribution) ? Cellwise::steps({{side.lower, side.upper}}, {1}) : DensityFitter(distribution).root();
  return known.emplace(distribution, std::move(root)).first->second;
}

Cellwise times_root(const Cellwise& f, const Distribution& distribution) {
  if (is_uniform(distribution)) return f;
  const Cellwise& root = density_root(distribution);
  return projected(f, with_breaks(f.grid, root.grid.breaks), f.terms + root.terms - 1, &root);
}

}  // namespace htwave
