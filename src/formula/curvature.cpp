#include "formula/curvature.hpp"

#include <map>

#include "formula/encloser.hpp"

namespace htwave {
namespace {

constexpr int curvature_bisections = 300;

bool has_derivatives(const Taylor& series, int count) {
  return series.valid > count && !series.may_be_undefined && !series.skips_boundary;
}

bool is_exactly_zero(const Range& range) { return range.lower() == 0 && range.upper() == 0; }

/// Neighbouring cells overlap, so that no kink hides between them.
double smooth_curvature(const Expression& formula, const Range& side) {
  Encloser encloser(formula);
  std::multimap<double, Range> cells;  // by their bounds
  const auto add = [&](double lower, double upper) {
    const Range wider = intersect(hull(with_neighbours(lower), with_neighbours(upper)), side);
    const Taylor series = encloser.taylor({wider}, 0, 1.0, 3);
    cells.emplace(has_derivatives(series, 2) && !empty(series[2]) ? series[2].lower() : -infinity, Range(lower, upper));
  };
  add(side.lower(), side.upper());
  for (int count = 0; count < curvature_bisections; ++count) {
    const Range cell = cells.extract(cells.begin()).mapped();
    add(cell.lower(), median(cell));
    add(median(cell), cell.upper());
  }
  return cells.begin()->first;
}

}  // namespace

std::optional<std::array<Range, 3>> quadratic_coefficients(const Expression& formula, const Range& side,
                                                           double centre) {
  Encloser encloser(formula);
  const Taylor whole = encloser.taylor({side}, 0, 1.0, 4);
  if (!has_derivatives(whole, 3) || !is_exactly_zero(whole[3])) return std::nullopt;
  const Taylor local = encloser.taylor({with_neighbours(centre)}, 0, 1.0, 2);
  const std::array coefficients{encloser.values({centre}).range, local[1], whole[2]};
  if (!has_derivatives(local, 1) || !std::ranges::all_of(coefficients, is_bounded)) return std::nullopt;
  return coefficients;
}

// Sums and positive multiples are taken apart only where a kink leaves the whole without a second derivative.
double least_curvature(const Expression& formula, const Range& side) {
  if (has_derivatives(Encloser(formula).taylor({side}, 0, 1.0, 3), 2)) return smooth_curvature(formula, side);
  const std::span<const Expression> operands = formula.operands();
  if (formula.operation() == Operation::add) {
    const double first = least_curvature(operands[0], side);
    const double second = first > -infinity ? least_curvature(operands[1], side) : first;
    return second > -infinity ? DirectedRounding::add_down(first, second) : second;
  }
  if (formula.operation() == Operation::multiply && operands[0].is_number() && operands[0].value() > 0) {
    const double inner = least_curvature(operands[1], side);
    return inner > -infinity ? DirectedRounding::mul_down(operands[0].value(), inner) : inner;
  }
  if (formula.operation() == Operation::abs) {
    const auto inner = quadratic_coefficients(operands[0], side, median(side));
    if (inner && is_exactly_zero((*inner)[2])) return 0;
  }
  return smooth_curvature(formula, side);
}

}  // namespace htwave
