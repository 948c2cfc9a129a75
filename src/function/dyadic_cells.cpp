#include "function/dyadic_cells.hpp"

#include <algorithm>
#include <cmath>

#include "space/projection.hpp"

namespace htwave {
namespace {

/// A dyadic cell that meets more cells of the function is halved without a trial, which keeps the work linear.
constexpr Size most_tried_cells = 8;
constexpr double projection_rounding = 2e-14;  // relative

/// The lower end of a cell, measured from the nearer end of the side.
Position lower_end(const Cell& cell, const Span& span) {
  const Position length = static_cast<Position>(span.upper) - span.lower;
  const Position share = std::ldexp(static_cast<Position>(cell.position), -cell.level);
  return share <= 0.5 ? span.lower + length * share : span.upper - length * (1 - share);
}

/// Some cells of a function, as one on a shorter side. Orthonormal coefficients do not depend on the unit of length.
Cellwise on_cells(const Cellwise& f, Size first, Size count) {
  return {{{f.grid.breaks.begin() + first, f.grid.breaks.begin() + first + count + 1}},
          f.terms,
          Matrix(f.coefficients.view().row_range(first * f.terms, count * f.terms))};
}

class DyadicProjection {
 public:
  DyadicProjection(const Cellwise& f, View mixing, double accuracy, ErrorNorm norm)
      : f_(f),
        mixed_(mixed(f, mixing)),
        span_{static_cast<double>(f.grid.breaks.front()), static_cast<double>(f.grid.breaks.back())},
        norm_(norm) {
    const Vector squares = squared_cell_norms(mixed_);
    double l1_norm = 0;
    for (Size cell = 0; cell < f.grid.cells(); ++cell) l1_norm += std::sqrt(squares[cell] * f.grid.width(cell));
    allowed_ = std::max(accuracy, projection_rounding) *
               (norm == ErrorNorm::l1 ? l1_norm : std::sqrt(squared_norm(mixed_.coefficients)));
  }

  DyadicFit run() {
    add_cell({});
    fit_.function.coefficients =
        Matrix(View{coefficients_.data(), std::ssize(fit_.function.mesh) * order, f_.columns(), f_.columns()});
    return std::move(fit_);
  }

 private:
  void add_cell(const Cell& cell) {
    const Position lower = lower_end(cell, span_);
    const Position upper = lower_end({cell.level, cell.position + 1}, span_);
    const std::vector<Position>& breaks = f_.grid.breaks;
    const Size first = std::ranges::upper_bound(breaks, lower) - breaks.begin() - 1;
    const Size count = std::ranges::lower_bound(breaks, upper) - breaks.begin() - first;
    if (count <= most_tried_cells || !span_.can_halve(cell)) {
      const Grid grid = with_breaks({{breaks[first], breaks[first + count]}}, {lower, upper});
      const Size own = breaks[first] < lower ? 1 : 0;
      const bool is_exact = count == 1 && f_.terms <= order;
      const double lost =
          is_exact ? 0 : std::sqrt(oscillation(on_cells(mixed_, first, count), grid, order).squared_norms[own]);
      const double lost_in_l1 = lost * std::sqrt(cell.width());
      if ((norm_ == ErrorNorm::l1 ? lost_in_l1 : lost) <= allowed_ || !span_.can_halve(cell)) {
        const Matrix block(projected(on_cells(f_, first, count), grid, order).on(own));
        coefficients_.insert(coefficients_.end(), block.values().begin(), block.values().end());
        fit_.function.mesh.push_back(cell);
        fit_.l1_error += lost_in_l1;
        fit_.l2_error = std::hypot(fit_.l2_error, lost);
        return;
      }
    }
    for (int side = 0; side < 2; ++side) add_cell(cell.half(side));
  }

  const Cellwise& f_;
  Cellwise mixed_;
  Span span_;
  ErrorNorm norm_;
  double allowed_ = 0;
  Vector coefficients_;
  DyadicFit fit_;
};

}  // namespace

Cellwise on_grid(const Piecewise& f, const Span& span) {
  Cellwise result{{}, order, f.coefficients};
  for (const Cell& cell : f.mesh) result.grid.breaks.push_back(lower_end(cell, span));
  result.grid.breaks.push_back(span.upper);
  return result;
}

DyadicFit on_dyadic_cells(const Cellwise& f, View mixing, double accuracy, ErrorNorm norm) {
  return DyadicProjection(f, mixing, accuracy, norm).run();
}

}  // namespace htwave
