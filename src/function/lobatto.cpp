#include "function/lobatto.hpp"

#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr double node_polynomial = 3e-4;  // bounds the product of all t - t_j
/// The slope of the error vanishes between any two points; this bounds 7 times the product of the distances to such
/// zeros.
constexpr double slope_polynomial = 0.054;

}  // namespace

LineError line_error(const Taylor& series) {
  if (series.is_constant() && !series.may_be_undefined) return {};
  LineError error{infinity, infinity};
  for (int k = 0; k < std::min<int>(series.valid, order) && !series.may_be_undefined; ++k) {
    if (!is_bounded(series[k])) continue;
    // The distance from a Taylor polynomial at the centre, which is its own interpolant.
    const double distance = std::ldexp(width(series[k]), -k - 1);
    error.value = std::min(error.value, (1 + lebesgue) * distance);
    if (k > 0) error.slope = std::min(error.slope, (markov + 2 * k) * distance);
  }
  if (series.valid <= order || !is_bounded(series[order]) || series.may_be_undefined) return error;
  return {std::min(error.value, node_polynomial * norm(series[order])),
          std::min(error.slope, slope_polynomial * norm(series[order]))};
}

LineError chord_error(const Taylor& series) {
  if (series.may_be_undefined) return {infinity, infinity};
  if (series.is_constant()) return {};
  if (series.valid < 2 || !is_bounded(series[1])) return {infinity, infinity};
  return {width(series[1]) / 4, width(series[1])};
}

const Matrix& lobatto_to_legendre() {
  static const Matrix map = [] {
    const GaussRule& rule = gauss_rule(order);
    Matrix lagrange(order, order);
    for (Size q = 0; q < order; ++q) {
      for (Size j = 0; j < order; ++j) {
        long double value = 1;
        for (Size k = 0; k < order; ++k)
          value *= k == j ? 1
                          : (static_cast<long double>(rule.points[q]) - lobatto.at(k)) /
                                (static_cast<long double>(lobatto.at(j)) - lobatto.at(k));
        lagrange(q, j) = static_cast<double>(value);
      }
    }
    return product(rule.project, lagrange);
  }();
  return map;
}

// Differences from a cell's first value keep the slopes accurate on narrow cells.
FittedFunction interpolant(const Grid& grid, View values, double chord) {
  Cellwise f = Cellwise::zero(grid, order, 1);
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    Matrix rises(values.row_range(cell * fit_degree, order));
    const double first = rises(0, 0);
    for (double& rise : rises.values()) rise -= first;
    if (grid.breaks[cell + 1] - grid.breaks[cell] <= chord) {
      f.on(cell)(0, 0) = rises(fit_degree, 0) / 2;
      f.on(cell)(1, 0) = rises(fit_degree, 0) / (2 * legendre_peak(1));
    } else {
      accumulate(lobatto_to_legendre(), rises, f.on(cell));
    }
    f.on(cell)(0, 0) += first;
    scale(f.on(cell), std::sqrt(grid.width(cell)));
  }
  return {std::make_shared<const Cellwise>(std::move(f))};
}

}  // namespace htwave
