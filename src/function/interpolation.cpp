#include "function/interpolation.hpp"

namespace htwave {

static_assert(taylor_terms == order + 1);

Range enclose(const Span& span, const Cell& cell, const Range& t) {
  const std::int64_t cells_to_the_right = (std::int64_t{1} << cell.level) - cell.position;
  const Range length = enclose_length(span, cell);
  const Range x = cell.position < cells_to_the_right
                      ? span.lower + length * (static_cast<double>(cell.position) + t)
                      : span.upper - length * (static_cast<double>(cells_to_the_right) - t);
  return intersect(x, Range(span.lower, span.upper));
}

Range enclose_gauss_point(const Span& span, const Cell& cell, Size points, Size number) {
  const double t = gauss_rule(points).points[number];
  return enclose(span, cell, widen(Range(t), t == 0.5 ? 0 : std::numeric_limits<double>::epsilon() * t));
}

Range enclose_length(const Span& span, const Cell& cell) { return (Range(span.upper) - span.lower) * cell.width(); }

// The error is the n-th Taylor coefficient at some point, times the polynomial with leading coefficient 1 that vanishes
// at the n points. That is Legendre's, whose root mean square is n!^2 / ((2n)! sqrt(2n + 1)).
double interpolation_error(const Taylor& series, Size points) {
  static const std::array<double, taylor_terms> node_polynomial = [] {
    std::array<double, taylor_terms> norms{};
    for (int n = 1; n < taylor_terms; ++n)
      norms.at(n) = (1 + 1e-12) * square(std::tgamma(n + 1)) / std::tgamma(2 * n + 1) / std::sqrt(2 * n + 1);
    return norms;
  }();
  if (series.is_constant()) return 0;
  const int n = static_cast<int>(points);
  return n < series.valid ? distance_bound(series[n], 0) * node_polynomial.at(n) : infinity;
}

}  // namespace htwave
