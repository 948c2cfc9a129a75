#pragma once

#include "basis/legendre.hpp"
#include "function/cell_fit.hpp"
#include "function/span.hpp"
#include "space/cellwise.hpp"

namespace htwave {

/// Relative; no error below it is worth a cell or a term.
inline constexpr double coefficient_rounding = 4e-15;

/// The fit of a coefficient on one cell, as if that had the length 1.
struct CoefficientPart {
  Span span;
  Vector coefficients;
  double error = 0;
  double smallest = 0;
  double largest = 0;
  bool improves = true;

  [[nodiscard]] double magnitude() const { return std::max(largest, -smallest); }
  [[nodiscard]] double variation() const {
    double sum = 0;
    for (Size m = 1; m < std::ssize(coefficients); ++m) sum += legendre_peak(m) * std::abs(coefficients[m]);
    return sum;
  }
};

/// With an error at any point in place of the mean one, and a range that is an estimate if the fit was `sampled`.
[[nodiscard]] CoefficientPart part_of(const CellFit& fit, const Span& span, bool sampled);

/// Of consecutive parts.
[[nodiscard]] Cellwise joined(std::span<const CoefficientPart> parts);

/// One fit for two neighbours, with at least `terms` coefficients unless it is constant.
[[nodiscard]] CoefficientPart merged(std::span<const CoefficientPart> pair, Size terms);

/// Without the last terms, as far as they are rounding noise. They would raise the degree of all products.
[[nodiscard]] CoefficientPart trimmed(CoefficientPart part);

/// A cell between adjacent doubles may hold a jump. It takes the value of the next cell, to which elements add it, so
/// that their flux does not jump twice.
void continue_from(const CoefficientPart& next, CoefficientPart& sliver);

}  // namespace htwave
