#include "space/projection.hpp"

#include <algorithm>
#include <cmath>

#include "basis/legendre.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr Size finer_weight = 4;  // a weight with this many times the cells is cheaper to project first

/// The Legendre polynomials at the points of a rule on a part of [0, 1], with a row for each polynomial.
void evaluate_on(const GaussRule& rule, double start, double share, Matrix& values) {
  // In (2t - 1) L_m = c_{m+1} L_{m+1} + c_m L_{m-1}, this is c_m.
  const auto factor = [](Size m) { return m == 0 ? 0 : 2 * static_cast<double>(m) * legendre_link(m); };
  std::ranges::fill(values.row(0), 1.0);
  for (Size m = 1; m < values.rows(); ++m) {
    const double before = factor(m - 1);
    const double inverse = 1 / factor(m);
    for (Size q = 0; q < values.columns(); ++q) {
      values(m, q) = ((2 * (start + share * rule.points[q]) - 1) * values(m - 1, q) -
                      before * values(std::max<Size>(m - 2, 0), q)) *
                     inverse;
    }
  }
}

/// The Legendre polynomials of a cell, at the points of a rule on a part of it.
class CellBasis {
 public:
  CellBasis(Size terms, const GaussRule& rule) : rule_(rule), terms_(terms) {}

  /// A row for each polynomial.
  const Matrix& on(const Grid& grid, Size cell, Position lower, Position upper) {
    const bool is_whole = lower == grid.breaks[cell] && upper == grid.breaks[cell + 1];
    const Position width = grid.breaks[cell + 1] - grid.breaks[cell];
    share_ = is_whole ? 1 : static_cast<double>((upper - lower) / width);
    Matrix& values = is_whole ? whole_ : part_;
    if (is_whole && values.size() > 0) return values;
    if (values.size() == 0) values = Matrix::uninitialised(terms_, std::ssize(rule_.points));
    evaluate_on(rule_, static_cast<double>((lower - grid.breaks[cell]) / width), share_, values);
    return values;
  }
  /// The last part's share of its cell.
  [[nodiscard]] double share() const { return share_; }

 private:
  const GaussRule& rule_;
  Size terms_;
  Matrix whole_;
  Matrix part_;
  double share_ = 1;
};

/// Integrates a weight against the polynomials of two overlapping cells, for pairs of cells from left to right.
class Overlaps {
 public:
  Overlaps(const Grid& rows, Size row_terms, const Grid& columns, Size column_terms, const Cellwise* weight)
      : rows_(rows),
        columns_(columns),
        one_(weight == nullptr ? Cellwise::steps(rows.whole(), {1.0}) : Cellwise{}),
        weight_(weight == nullptr ? one_ : *weight),
        rule_(gauss_rule((row_terms + column_terms + weight_.terms - 1) / 2)),
        row_basis_(row_terms, rule_),
        column_basis_(column_terms, rule_),
        weight_basis_(weight_.terms, rule_),
        block_(row_terms, column_terms),
        weighted_(std::ssize(rule_.points), column_terms),
        factors_(rule_.points.size()) {}

  /// Adds the integrals times `source`, a cell's coefficients, to `target`.
  void add_to(Size row_cell, Size column_cell, View source, MutableView target) {
    Position lower = std::max(rows_.breaks[row_cell], columns_.breaks[column_cell]);
    const Position upper = std::min(rows_.breaks[row_cell + 1], columns_.breaks[column_cell + 1]);
    const std::vector<Position>& breaks = weight_.grid.breaks;
    while (breaks[cell_ + 1] <= lower) ++cell_;
    if (rows_.breaks[row_cell] == columns_.breaks[column_cell] &&
        rows_.breaks[row_cell + 1] == columns_.breaks[column_cell + 1] && weight_.terms == 1 &&
        breaks[cell_ + 1] >= upper) {
      const Size common = std::min(source.rows, target.rows);
      return add(weight_.coefficients(cell_, 0) / std::sqrt(weight_.grid.width(cell_)), source.row_range(0, common),
                 target.row_range(0, common));
    }
    std::ranges::fill(block_.values(), 0.0);
    for (; breaks[cell_ + 1] < upper; lower = breaks[++cell_])
      integrate(row_cell, column_cell, lower, breaks[cell_ + 1]);
    integrate(row_cell, column_cell, lower, upper);
    multiply(block_, source, target, 1, 1);
  }

 private:
  void integrate(Size row_cell, Size column_cell, Position lower, Position upper) {
    const Matrix& row = row_basis_.on(rows_, row_cell, lower, upper);
    const Matrix& column = column_basis_.on(columns_, column_cell, lower, upper);
    const Matrix& own = weight_basis_.on(weight_.grid, cell_, lower, upper);
    const double unit = std::sqrt(row_basis_.share() * column_basis_.share() / weight_.grid.width(cell_));
    std::ranges::fill(factors_, 0.0);
    for (Size m = 0; m < weight_.terms; ++m) {
      const double coefficient = weight_.coefficients(cell_ * weight_.terms + m, 0);
      for (Size q = 0; q < own.columns(); ++q) factors_[q] += coefficient * own(m, q);
    }
    for (Size q = 0; q < own.columns(); ++q) {
      const double factor = unit * rule_.weights[q] * factors_[q];
      for (Size m = 0; m < column.rows(); ++m) weighted_(q, m) = factor * column(m, q);
    }
    multiply(row, weighted_, block_.view(), 1, 1);
  }

  const Grid& rows_;
  const Grid& columns_;
  Cellwise one_;
  const Cellwise& weight_;
  const GaussRule& rule_;
  CellBasis row_basis_;
  CellBasis column_basis_;
  CellBasis weight_basis_;
  Matrix block_;
  Matrix weighted_;
  Vector factors_;  // the weight at the points
  Size cell_ = 0;   // of the weight
};

/// The squared L2 norm of the antiderivatives on a cell. `values` are theirs at its lower end, and then at its upper.
double squared_antiderivatives(View f, double width, Vector& values) {
  const double root = std::sqrt(width);
  double sum = 0;
  for (Size m = 0; m <= f.rows; ++m) {
    const double from_below = m == 0 ? 0 : width * legendre_link(m);
    const double from_above = width * legendre_link(m + 1);
    for (Size k = 0; k < f.columns; ++k) {
      const double lower = m == 0 ? root * values[k] + width * f(0, k) / 2 : from_below * f(m - 1, k);
      sum += square(lower - (m + 1 < f.rows ? from_above * f(m + 1, k) : 0));
    }
  }
  for (Size k = 0; k < f.columns; ++k) values[k] += root * f(0, k);
  return sum;
}

}  // namespace

Cellwise projected(const Cellwise& f, const Grid& grid, Size terms, const Cellwise* weight) {
  Cellwise result = Cellwise::zero(grid, terms, f.columns());
  if (terms == 0 || f.terms == 0) return result;
  // On a cell of both grids, only so many terms of the weight count.
  Cellwise coarser;
  if (weight != nullptr && weight->grid.cells() > finer_weight * grid.cells() && f.grid == grid)
    weight = &(coarser = projected(*weight, grid, terms + f.terms - 1));
  Overlaps overlaps(grid, terms, f.grid, f.terms, weight);
  Size first = 0;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    while (f.grid.breaks[first + 1] <= grid.breaks[cell]) ++first;
    for (Size k = first; f.grid.breaks[k] < grid.breaks[cell + 1]; ++k)
      overlaps.add_to(cell, k, f.on(k), result.on(cell));
  }
  return result;
}

CellForms weighted_forms(const Cellwise& weight, const Grid& grid, Size terms) {
  CellForms forms{terms, Matrix(grid.cells() * terms, terms)};
  Overlaps overlaps(grid, terms, grid, terms, &weight);
  const Matrix identity = Matrix::identity(terms);
  for (Size cell = 0; cell < grid.cells(); ++cell) overlaps.add_to(cell, cell, identity, forms.on(cell));
  return forms;
}

Oscillation oscillation(const Cellwise& f, const Grid& grid, Size terms) {
  Oscillation result{Vector(grid.cells()), Vector(grid.cells())};
  const Grid fine = with_breaks(grid, f.grid.breaks);
  if (fine.cells() == grid.cells() && f.terms <= terms) return result;
  const Size fine_terms = std::max(terms, f.terms);
  Cellwise lost = projected(f, fine, fine_terms);
  add(-1, projected(projected(f, grid, terms), fine, fine_terms).coefficients, lost.coefficients.view());
  Size part = 0;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    Vector values(f.columns());
    for (; fine.breaks[part] < grid.breaks[cell + 1]; ++part) {
      result.squared_norms[cell] += squared_norm(lost.on(part));
      result.squared_antiderivatives[cell] += squared_antiderivatives(lost.on(part), fine.width(part), values);
    }
  }
  return result;
}

}  // namespace htwave
