#include "function/coefficient_part.hpp"

#include "space/projection.hpp"

namespace htwave {
namespace {

/// The largest error of an interpolant over the bound on its root mean square: sqrt(15) for the remainder, and the
/// Lebesgue constant of 7 Gauss points, 4.4, for the rounding of the values.
constexpr double peak_over_rms = 4.5;

}  // namespace

CoefficientPart part_of(const CellFit& fit, const Span& span, bool sampled) {
  CoefficientPart part{span,
                       {fit.coefficients.begin(), fit.coefficients.end()},
                       fit.rms_error,
                       fit.range.lower(),
                       fit.range.upper(),
                       fit.improves};
  if (sampled && fit.smallest == fit.largest) return {span, {fit.largest}, 0, fit.largest, fit.largest};
  const double variation = part.variation();
  if (variation > 0) part.error *= peak_over_rms;
  part.smallest = std::max(sampled ? fit.smallest - (fit.largest - fit.smallest) / 64 - part.error : part.smallest,
                           part.coefficients[0] - variation - part.error);
  part.largest = std::min(part.largest, part.coefficients[0] + variation + part.error);
  if (sampled && fit.smallest >= 0) part.smallest = std::clamp(part.smallest, fit.smallest / 2, fit.smallest);
  return part;
}

Cellwise joined(std::span<const CoefficientPart> parts) {
  Grid grid{{parts.front().span.lower}};
  Size terms = 1;
  for (const CoefficientPart& part : parts) {
    grid.breaks.push_back(part.span.upper);
    terms = std::max(terms, std::ssize(part.coefficients));
  }
  Cellwise f = Cellwise::zero(std::move(grid), terms, 1);
  for (Size cell = 0; cell < std::ssize(parts); ++cell) {
    for (Size m = 0; m < std::ssize(parts[cell].coefficients); ++m)
      f.on(cell)(m, 0) = parts[cell].coefficients[m] * std::sqrt(f.grid.width(cell));
  }
  return f;
}

CoefficientPart merged(std::span<const CoefficientPart> pair, Size terms) {
  CoefficientPart both{{pair[0].span.lower, pair[1].span.upper},
                       pair[0].coefficients,
                       0,
                       std::min(pair[0].smallest, pair[1].smallest),
                       std::max(pair[0].largest, pair[1].largest)};
  if (both.smallest == both.largest) return both;
  const Cellwise halves = joined(pair);
  const Cellwise whole = projected(halves, both.span.grid(), std::max(terms, halves.terms));
  Cellwise change = projected(whole, halves.grid, whole.terms);
  add(-1, projected(halves, halves.grid, whole.terms).coefficients, change.coefficients.view());
  for (Size cell = 0; cell < 2; ++cell) {
    double largest_change = 0;
    for (Size m = 0; m < change.terms; ++m) largest_change += legendre_peak(m) * std::abs(change.on(cell)(m, 0));
    both.error = std::max(both.error, pair[cell].error + largest_change / std::sqrt(halves.grid.width(cell)));
  }
  both.coefficients.assign(whole.coefficients.values().begin(), whole.coefficients.values().end());
  return both;
}

void continue_from(const CoefficientPart& next, CoefficientPart& sliver) {
  double value = 0;
  for (Size m = 0; m < std::ssize(next.coefficients); ++m)
    value += (m % 2 == 0 ? 1 : -1) * legendre_peak(m) * next.coefficients[m];
  sliver.coefficients = {value};
  sliver.error = std::max(sliver.largest - value, value - sliver.smallest);
}

CoefficientPart trimmed(CoefficientPart part) {
  while (part.coefficients.size() > 1) {
    const double peak = legendre_peak(std::ssize(part.coefficients) - 1) * std::abs(part.coefficients.back());
    if (peak > coefficient_rounding * part.magnitude()) break;
    part.error += peak;
    part.coefficients.pop_back();
  }
  return part;
}

}  // namespace htwave
