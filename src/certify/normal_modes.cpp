#include "certify/normal_modes.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "certify/allowances.hpp"
#include "formula/extrema.hpp"
#include "formula/program.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "tensor/lowest_sums.hpp"

namespace htwave {
namespace {

// These only choose the parabolas.
constexpr std::array first_deviations{0.25, 0.05, 0.7};  // of a side's half
constexpr double sample_step = 0.22034;                  // its fourfold has the sinh 1
constexpr int most_sample_steps = 40;
constexpr int curvature_halvings = 60;
constexpr double inner_part = 0.95;       // of a side, that holds a mean
constexpr double negligible_gain = 0.01;  // of the lowest frequency
constexpr double choice_work = 3e8;       // evaluations times the cube of the dimension
constexpr double most_choices = 30;

constexpr double constant_accuracy = 1e-3;  // of the lowest frequency, for all enclosures together

struct SampledValue {
  double offset = 0;
  double value = 0;
};

/// The line below the values less curvature * offset^2 that is highest at the offset 0, by the two that it touches.
/// @pre the offsets increase, and have both signs
std::array<SampledValue, 2> supporting_samples(const std::vector<SampledValue>& samples, double curvature) {
  std::vector<SampledValue> hull;
  for (auto [offset, value] : samples) {
    value -= curvature * square(offset);
    while (hull.size() > 1) {
      const SampledValue& a = hull[hull.size() - 2];
      const SampledValue& b = hull.back();
      if ((b.value - a.value) * (offset - a.offset) < (value - a.value) * (b.offset - a.offset)) break;
      hull.pop_back();
    }
    hull.push_back({offset, value});
  }
  const auto right = std::ranges::find_if(hull, [](const SampledValue& sample) { return sample.offset > 0; });
  return {right[-1], right[0]};
}

double largest_row_sum(View a) {
  double largest = 0;
  for (Size i = 0; i < a.rows; ++i) {
    double sum = 0;
    for (const double entry : a.row(i)) sum += std::abs(entry);
    largest = std::max(largest, sum);
  }
  return largest;
}

/// With y = units * (factor' z), the diffusion is the identity in z.
struct MassWeighting {
  explicit MassWeighting(View diffusion) : units(diagonal(diffusion)) {
    for (double& unit : units) unit = std::sqrt(unit);
    Matrix correlation(diffusion);
    for (Size i = 0; i < diffusion.rows; ++i) {
      for (Size j = 0; j < diffusion.rows; ++j) correlation(i, j) = i == j ? 1 : diffusion(i, j) / units[i] / units[j];
    }
    norm = largest_row_sum(correlation);
    is_definite = std::ranges::all_of(units, [](double unit) { return std::isnormal(unit); });
    if (!is_definite || norm == 1) return;
    factor = square_root_factor(correlation);
    is_definite = factor.rows() == diffusion.rows;
  }

  /// The matrix of a quadratic form in z, with a bound on what rounding does to its eigenvalues.
  [[nodiscard]] std::pair<Matrix, double> of(View stiffness) const {
    Matrix scaled(stiffness);
    scale_rows(scaled.view(), units);
    scale_columns(scaled.view(), units);
    const double rounding = stage_rounding * static_cast<double>(stiffness.rows) * norm * largest_row_sum(scaled);
    return {factor.size() == 0 ? std::move(scaled) : product(product(factor, scaled), transpose(factor)), rounding};
  }

  Vector units;
  Matrix factor;  ///< empty for the identity
  double norm = 1;
  bool is_definite = true;
};

/// Of each y_i in the ground state.
Vector ground_variances(View diffusion, View stiffness) {
  const MassWeighting weighting(diffusion);
  auto [values, modes] = eigenpairs(weighting.of(stiffness).first);
  if (weighting.factor.size() > 0) modes = product(modes, weighting.factor);
  Vector variances(values.size());
  for (Size k = 0; k < modes.rows(); ++k) {
    const double own = 0.5 / std::sqrt(values[k]);
    for (Size i = 0; i < modes.rows(); ++i) variances[i] += own * square(modes(k, i) * weighting.units[i]);
  }
  return variances;
}

}  // namespace

Vector squared_frequencies(View diffusion, View stiffness) {
  const MassWeighting weighting(diffusion);
  if (!weighting.is_definite) return {};
  auto [matrix, rounding] = weighting.of(stiffness);
  if (!std::isfinite(rounding + squared_norm(matrix))) return {};
  Vector values = eigenvalues(std::move(matrix));
  for (double& value : values) value -= rounding;
  return values;
}

// Its expectation is its value at the mean plus its curvature times the variance. That is concave in the curvature, and
// grows with it while the variance exceeds that of the two places where the parabola touches.
Oscillator::Parabola Oscillator::highest_parabola(const Minorant& minorant, int i, double mean, double variance) {
  if (minorant.functions[i] == 0) return {};
  const double reach = minorant.reach(i);
  mean = std::clamp(mean, -inner_part * reach, inner_part * reach);
  variance = std::min(variance, inner_part * (square(reach) - square(mean)));
  const Formula function(minorant.functions[i]);
  std::vector<SampledValue> samples;
  for (int step = -most_sample_steps; step <= most_sample_steps; ++step) {
    const double offset = std::clamp(std::sqrt(variance) * std::sinh(sample_step * step), -reach - mean, reach - mean);
    if (!samples.empty() && offset == samples.back().offset) continue;
    const double value = function(minorant.centre(i) + mean + offset);
    if (std::isfinite(value)) samples.push_back({offset, value});
  }
  if (samples.empty() || !(samples.front().offset < 0 && samples.back().offset > 0)) return {.constant = -HUGE_VAL};

  // The bisection is of asinh(curvature / unit), since the far samples may be huge.
  const double unit = minorant.diffusion(i, i) / square(variance);
  std::array<double, 2> bracket{-curvature_halvings, curvature_halvings};
  for (int halving = 0; halving < curvature_halvings; ++halving) {
    const double middle = std::midpoint(bracket[0], bracket[1]);
    const auto [left, right] = supporting_samples(samples, unit * std::sinh(middle));
    bracket.at(-left.offset * right.offset < variance ? 0 : 1) = middle;
  }
  const double curvature = unit * std::sinh(bracket[0]);
  const auto [left, right] = supporting_samples(samples, curvature);
  const double slope = (right.value - left.value) / (right.offset - left.offset);
  return {left.value - slope * (left.offset + mean) + curvature * square(mean), slope - 2 * curvature * mean,
          curvature};
}

Matrix Oscillator::stiffness() const {
  Matrix sum = minorant_->quadratic;
  for (int i = 0; i < minorant_->dim(); ++i) sum(i, i) = (Range(sum(i, i)) + parabolas_[i].curvature).lower();
  return sum;
}

// For any c, the potential y' K y + l' y is (y - c)' K (y - c) + (l + 2 K c)' y - c' K c, and l + 2 K c is about zero.
std::optional<Oscillator> Oscillator::with(const Minorant& minorant, std::vector<Parabola> parabolas) {
  const int dim = minorant.dim();
  Oscillator made(minorant);
  made.parabolas_ = std::move(parabolas);
  const Matrix stiffness = made.stiffness();
  made.frequencies_ = squared_frequencies(minorant.diffusion, stiffness);
  if (made.frequencies_.empty() || !(made.frequencies_[0] > 0)) return std::nullopt;
  for (double& frequency : made.frequencies_) frequency = std::sqrt(frequency);

  const PartialCholesky factor(stiffness, dim);
  if (!factor.succeeded()) return std::nullopt;
  for (int i = 0; i < dim; ++i) made.centre_.push_back(-(minorant.linear[i] + made.parabolas_[i].slope) / 2);
  factor.forwards(made.centre_);
  factor.backwards(made.centre_);
  Range least = minorant.constant;
  for (int i = 0; i < dim; ++i) {
    Range force = 0.0;
    for (int j = 0; j < dim; ++j) force += Range(stiffness(i, j)) * made.centre_[j];
    const Range rest = 2.0 * force + minorant.linear[i] + made.parabolas_[i].slope;
    least -= force * made.centre_[i] + Range(norm(rest)) * minorant.reach(i);
  }
  made.least_ = least.lower();
  return std::isfinite(made.estimated_ground()) ? std::optional(std::move(made)) : std::nullopt;
}

// A step of Frank and Wolfe's method. The aim is concave in the parabolas, and its derivative is their expectation.
std::optional<Oscillator> Oscillator::improved(double excitation, int& evaluations) const {
  const auto aim = [&](const Oscillator& of) {
    return of.estimated_ground() + (excitation - 1) * of.zero_point_energy();
  };
  const Vector variances = ground_variances(minorant_->diffusion, stiffness());
  std::vector<Parabola> changes;
  double possible_gain = 0;
  for (int i = 0; i < minorant_->dim(); ++i) {
    const double variance = excitation * variances[i];
    if (!std::isnormal(variance)) return std::nullopt;
    const Parabola best = highest_parabola(*minorant_, i, centre_[i], variance);
    const Parabola& own = parabolas_[i];
    const Parabola change{best.constant - own.constant, best.slope - own.slope, best.curvature - own.curvature};
    possible_gain += change.constant + change.slope * centre_[i] + change.curvature * (square(centre_[i]) + variance);
    changes.push_back(change);
  }
  for (double step = 1; step * possible_gain > negligible_gain * frequencies_[0] && evaluations-- > 0; step /= 2) {
    std::vector<Parabola> parabolas = parabolas_;
    for (std::size_t i = 0; i < parabolas.size(); ++i) {
      parabolas[i].constant += step * changes[i].constant;
      parabolas[i].slope += step * changes[i].slope;
      parabolas[i].curvature += step * changes[i].curvature;
    }
    std::optional<Oscillator> next = with(*minorant_, std::move(parabolas));
    if (next && aim(*next) > aim(*this) + step * possible_gain / 4) return next;
  }
  return std::nullopt;
}

std::optional<Oscillator> Oscillator::below(const Minorant& minorant, double excitation) {
  const int dim = minorant.dim();
  if (std::ranges::count(minorant.functions, Expression(0)) == dim) return with(minorant, std::vector<Parabola>(dim));
  std::optional<Oscillator> best;
  for (const double deviation : first_deviations) {
    std::vector<Parabola> parabolas(dim);
    for (int i = 0; i < dim; ++i)
      parabolas[i] = highest_parabola(minorant, i, 0, square(deviation * minorant.reach(i)));
    best = with(minorant, std::move(parabolas));
    if (best) break;
  }
  int evaluations = static_cast<int>(std::clamp(choice_work / std::pow(dim, 3), 1.0, most_choices));
  while (best && evaluations > 0) {
    std::optional<Oscillator> next = best->improved(excitation, evaluations);
    if (!next) break;
    best = std::move(next);
  }
  return best;
}

double Oscillator::zero_point_energy() const {
  return (1 - stage_rounding) * static_cast<double>(std::accumulate(frequencies_.begin(), frequencies_.end(), 0.0L));
}

Vector Oscillator::excitations(Size count) const {
  std::vector<Vector> ladders;
  const double highest = 2 * frequencies_[0] * static_cast<double>(count);
  for (const double frequency : std::span(frequencies_).first(std::min(count, std::ssize(frequencies_)))) {
    Vector& levels = ladders.emplace_back();
    for (int quanta = 0; 2 * frequency * quanta <= highest; ++quanta) levels.push_back(2 * frequency * quanta);
  }
  Vector sums;
  for (const LevelSum& sum : lowest_sums(ladders, count)) sums.push_back(sum.value * (1 - stage_rounding));
  return sums;
}

double Oscillator::estimated_ground() const {
  double sum = least_ + zero_point_energy();
  for (const Parabola& parabola : parabolas_) sum += parabola.constant;
  return sum;
}

double Oscillator::proven_ground() const {
  Range sum = Range(least_) + zero_point_energy();
  for (int i = 0; i < minorant_->dim(); ++i) {
    if (minorant_->functions[i] == 0) continue;
    // Lowered by the frequency, so that the search ends at a share of that.
    const Parabola& parabola = parabolas_[i];
    const double base = parabola.constant - frequencies_[0];
    const Expression y = minorant_->offset(i);
    const Expression room = minorant_->functions[i] - ((parabola.curvature * y + parabola.slope) * y + base);
    const Range& side = minorant_->sides[i];
    const double bound = minimum_of(room, side.lower(), side.upper(), constant_accuracy / minorant_->dim()).bound;
    if (!std::isfinite(bound)) return -HUGE_VAL;
    sum += Range(bound) + base;
  }
  return sum.lower();
}

Vector hydrogen_floors(const Minorant& minorant, Size count) {
  Vector floors(count, -HUGE_VAL);
  const Vector diffusions = squared_frequencies(minorant.diffusion, Matrix::identity(minorant.dim()));
  if (diffusions.empty() || !(diffusions[0] > 0)) return floors;
  Range least = minorant.constant;
  for (int i = 0; i < minorant.dim(); ++i) {
    double curvature = minorant.quadratic(i, i);
    for (int j = 0; j < minorant.dim(); ++j)
      curvature = j == i ? curvature : (Range(curvature) - std::abs(minorant.quadratic(i, j))).lower();
    const Expression y = minorant.offset(i);
    const Expression own =
        minorant.functions[i] + curvature * Expression::of(Operation::power, {y, 2}) + minorant.linear[i] * y;
    const double bound = minimum_of(own, minorant.sides[i].lower(), minorant.sides[i].upper(), constant_accuracy).bound;
    if (!std::isfinite(bound)) return floors;
    least += bound;
  }
  const Range binding = square(Range(minorant.attraction)) / (4 * diffusions[0]);
  for (Size shell = 1, k = 0; k < count; ++shell) {
    for (const Size end = std::min(k + shell * shell, count); k < end; ++k)
      floors[k] = (least - binding / static_cast<double>(shell * shell)).lower();
  }
  return floors;
}

}  // namespace htwave
