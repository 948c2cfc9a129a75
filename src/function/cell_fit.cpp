#include "function/cell_fit.hpp"

#include "core/fail.hpp"
#include "core/sample_batch.hpp"
#include "function/interpolation.hpp"

namespace htwave {
namespace {

constexpr Size sample_points = 16;
/// Gauss points leave a gap at each end of a cell. Probes at these distances watch the gap out to the previous one.
constexpr std::array<double, 4> probe_distances{0x1.5p-8, 0x1p-10, 0x1p-20, 0x1p-30};

struct Sampling {
  Sampling() : points(rule.points), weights(rule.weights) {
    for (std::size_t i = 1; i < probe_distances.size(); ++i) {
      points.insert(points.end(), {probe_distances[i], 1 - probe_distances[i]});
      weights.insert(weights.end(), 2, probe_distances[i - 1]);
    }
    for (const double t : points) legendre.push_back(legendre_values(t));
  }

  GaussRule rule{sample_points};
  Vector points;
  Vector weights;
  std::vector<Vector> legendre;
};

void add_sample(const GaussRule& rule, Size point, double value, CellFit& fit) {
  for (Size m = 0; m < order; ++m) fit.coefficients[m] += rule.project(m, point) * value;
}

void note_sample(double value, CellFit& fit) {
  fit.smallest = std::min(fit.smallest, value);
  fit.largest = std::max(fit.largest, value);
}

}  // namespace

double CellFit::norm() const {
  long double sum = 0;  // whose range holds the square of every double
  for (const long double coefficient : coefficients) sum += coefficient * coefficient;
  return static_cast<double>(std::sqrt(sum));
}

CellFit enclosed_fit(Encloser& formula, const Span& cell, const std::string& name) {
  const Taylor series = formula.taylor({enclose(cell, {})}, 0, enclose_length(cell, {}));
  const Range& range = series[0];
  if (empty(range) ||
      !(std::min(std::abs(range.lower()), std::abs(range.upper())) < std::numeric_limits<double>::max() ||
        zero_in(range))) {
    refuse("{} is not finite at x = {}", name, cell.at({}, 0.5));
  }
  if (!is_bounded(range)) return {.rms_error = infinity, .range = range};
  const double middle = median(range);
  const double radius = distance_bound(range, middle);
  CellFit fit{.coefficients = {middle}, .rms_error = radius, .range = range};
  if (singleton(range)) return {{range.lower()}, 0, false, range.lower(), range.lower(), range};

  CellFit interpolant;
  double least_rounding = infinity;
  double most_rounding = 0;
  for (Size q = 0; q < order; ++q) {
    const Range value = intersect(formula.values({enclose_gauss_point(cell, {}, order, q)}).range, range);
    const double rounding = distance_bound(value, median(value));
    if (std::isfinite(rounding)) note_sample(median(value), fit);
    add_sample(gauss_rule(order), q, median(value), interpolant);
    // The middle is often exact. That says nothing of a smooth function's noise, but shows that a jump can be cornered.
    if (q != order / 2 || series.valid <= order) least_rounding = std::min(least_rounding, rounding);
    most_rounding = std::max(most_rounding, rounding);
  }
  const double truncation = interpolation_error(series, order);
  fit.improves = std::min(truncation, radius / 2) > least_rounding || !std::isfinite(least_rounding);
  if (!(truncation + most_rounding < radius)) return fit;
  fit.coefficients = interpolant.coefficients;
  fit.rms_error = truncation + most_rounding;
  return fit;
}

CellFit sampled_fit(const std::function<double(double)>& f, const Span& cell, const std::string& name, bool strict) {
  static const Sampling at;
  CellFit fit;
  Vector values;
  values.reserve(at.points.size());
  Vector points = at.points;
  for (double& point : points) point = cell.at({}, point);
  const SampleBatch batch(points, 1);
  for (Size i = 0; i < std::ssize(points); ++i) {
    const double x = points[i];
    const double value = values.emplace_back(f(x));
    if (std::isfinite(value)) {
      note_sample(value, fit);
      if (i < sample_points) add_sample(at.rule, i, value, fit);
    } else if (strict && i < sample_points) {
      refuse("{} is not finite at x = {}", name, x);
    }
  }
  long double squares = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!std::isfinite(values[i])) continue;
    const double miss = std::abs(values[i] - dot(at.legendre[i], fit.coefficients));
    squares += at.weights[i] * static_cast<long double>(miss) * miss;
  }
  fit.rms_error = static_cast<double>(std::sqrt(squares));
  if (!std::isfinite(fit.rms_error)) refuse("{} is not finite near x = {}", name, cell.at({}, 0.5));
  return fit;
}

}  // namespace htwave
