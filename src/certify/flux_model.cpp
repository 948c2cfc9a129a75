#include <algorithm>
#include <cmath>
#include <utility>

#include "certify/allowances.hpp"
#include "certify/line_models.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "space/modes.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// Added to a form that may be singular, relative to the coefficient's largest value. It only lowers the result.
constexpr double regularisation = 1e-12;

/// A form D on each cell with <P phi, D P phi> <= the integral of (V - least + shift) phi^2.
///
/// On a cell, V is at least a constant plus a polynomial W >= 0. The integral of W phi^2 is at least that of
/// 2 W psi phi - W psi^2 for every psi. If W psi has few enough terms this depends on P phi alone, and the best psi
/// gives C' G^-1 C, where C and G hold the integrals of W against pairs of Legendre polynomials.
CellForms potential_below(const Coefficient& potential, double least, double shift, const Grid& grid, Size terms) {
  const Vector smallest = cell_minima(potential.grid(), potential.smallest, grid);
  const Vector largest = cell_maxima(potential.grid(), potential.largest, grid);
  const Vector errors = cell_maxima(potential.grid(), potential.errors, grid);
  Vector constants = smallest;
  for (double& constant : constants) constant += shift - least;
  CellForms forms = CellForms::diagonal(constants, terms);
  const Size free_terms = terms - potential.fit.terms + 1;
  if (potential.fit.terms == 1 || free_terms < 1) return forms;

  CellForms varying = weighted_forms(potential.fit, grid, terms);
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const double error = errors[cell] + stage_rounding * largest[cell];
    if (largest[cell] == smallest[cell] || 4 * error > constants[cell]) continue;
    const MutableView c = varying.on(cell).row_range(0, free_terms);
    for (Size m = 0; m < free_terms; ++m) c(m, m) += error - smallest[cell];
    Matrix root(c.column_range(0, free_terms));
    for (Size m = 0; m < free_terms; ++m) root(m, m) += regularisation * largest[cell];
    eliminate(root.view(), free_terms);
    substitute_forwards(root, free_terms, c);
    accumulate(transposed(c), c, forms.on(cell));
    for (Size m = 0; m < terms; ++m) forms.on(cell)(m, m) -= 2 * error;
  }
  return forms;
}

/// Lower triangular l with l' l = the inverse of the form.
CellForms inverse_roots(const CellForms& forms) {
  const CellForms roots = square_roots(forms);
  CellForms inverses = CellForms::diagonal(Vector(forms.cells(), 1.0), forms.terms);
  for (Size cell = 0; cell < forms.cells(); ++cell) substitute_forwards(roots.on(cell), forms.terms, inverses.on(cell));
  return inverses;
}

CellForms squares(const CellForms& roots) {
  CellForms forms = CellForms::diagonal(Vector(roots.cells()), roots.terms);
  for (Size cell = 0; cell < roots.cells(); ++cell)
    accumulate(transposed(roots.on(cell)), roots.on(cell), forms.on(cell));
  return forms;
}

/// A flux vanishes at a free end. At a spring of stiffness h it costs its square over h.
Ends flux_ends(const Ends& ends) {
  Ends dual{.is_periodic = ends.is_periodic};
  for (int end = 0; end < 2 && !ends.is_periodic; ++end) {
    dual.fixed.at(end) = !ends.fixed.at(end) && ends.springs.at(end) == 0;
    dual.springs.at(end) = ends.springs.at(end) > 0 ? 1 / ends.springs.at(end) : 0;
  }
  return dual;
}

/// If there is none, the first.
std::vector<Size> nonzero_columns(View a) {
  std::vector<char> is_nonzero(a.columns);
  for (Size i = 0; i < a.rows; ++i) {
    for (Size j = 0; j < a.columns; ++j) is_nonzero[j] = static_cast<char>(is_nonzero[j] != 0 || a(i, j) != 0);
  }
  std::vector<Size> columns;
  for (Size j = 0; j < a.columns; ++j) {
    if (is_nonzero[j] != 0) columns.push_back(j);
  }
  return columns.empty() && a.columns > 0 ? std::vector<Size>{0} : columns;
}

/// Continuous fluxes of one degree more than the plain functionals.
class Fluxes {
 public:
  Fluxes(const Line& line, const Grid& grid, Size terms)
      : grid_(grid),
        terms_(terms),
        ends_(flux_ends(line.ends())),
        resistances_(line.resistances(grid, terms + 1)),
        roots_(square_roots(resistances_)) {}

  /// Replaces each flux t by its nearest continuous one s, which moves into the plain part as -s'. Returns rows whose
  /// norms are those of t - s.
  Matrix split_off_jumps(const Cellwise& all, Cellwise& plain) const {
    const std::vector<Size> columns = nonzero_columns(all.coefficients);
    Cellwise flux = Cellwise::zero(all.grid, all.terms, std::ssize(columns));
    for (Size i = 0; i < flux.coefficients.rows(); ++i) {
      for (Size k = 0; k < flux.columns(); ++k) flux.coefficients(i, k) = all.coefficients(i, columns[k]);
    }
    const auto add_columns = [&](double factor, View source, Matrix& target) {
      for (Size i = 0; i < source.rows; ++i) {
        for (Size k = 0; k < source.columns; ++k) target(i, columns[k]) += factor * source(i, k);
      }
    };
    const Elements elements(grid_, ends_, CellForms::diagonal(Vector(grid_.cells()), terms_), resistances_);
    Continuous nearest =
        elements.functions(ElementSolver(elements, 0).solve(elements.loads({resistances_ * flux, {}})));
    add_columns(-1, nearest.slopes.coefficients, plain.coefficients);
    Matrix rows = norms(nearest.values);
    add(-1, (roots_ * flux).coefficients, rows.view().row_range(0, flux.coefficients.rows()));
    const Matrix factor = triangular_factor(rows);
    Matrix result(factor.rows(), all.columns());
    add_columns(1, factor, result);
    return result;
  }

  /// Writes each function as q = -s' + y, so that the flux s and the rest y have the least energy together. Returns
  /// rows whose norms are the roots of these energies; that of y is its squared norm after `inverse_root`.
  /// They bound the dual norm of q even if the solve is inexact.
  [[nodiscard]] Matrix dual_norms(const Cellwise& functions, const CellForms& inverse_root) const {
    const CellForms inverse = squares(inverse_root);
    const Elements elements(grid_, ends_, inverse, resistances_);
    Continuous negated =
        elements.functions(ElementSolver(elements, 0).solve(elements.loads({{}, inverse * functions})));
    add(-1, functions.coefficients, negated.slopes.coefficients.view());
    const Matrix of_fluxes = norms(std::exchange(negated.values, {}));
    negated.slopes = inverse_root * negated.slopes;
    return stacked(of_fluxes, negated.slopes.coefficients);
  }

 private:
  /// Rows whose norms are those of the fluxes, with the springs at the ends.
  [[nodiscard]] Matrix norms(const Cellwise& flux) const {
    Matrix rows = (roots_ * flux).coefficients;
    for (int end = 0; end < 2; ++end) {
      if (ends_.springs.at(end) == 0) continue;
      Matrix values = row_matrix(end_values(flux, end == 0 ? 0 : grid_.cells() - 1, end));
      scale(values.view(), std::sqrt(ends_.springs.at(end)));
      rows = stacked(rows, values);
    }
    return rows;
  }

  const Grid& grid_;
  Size terms_;
  Ends ends_;
  CellForms resistances_;
  CellForms roots_;
};

}  // namespace

SplitFunctionals split_off_jumps(const Line& line, Functionals functionals) {
  Matrix remainder = Fluxes(line, functionals.plain.grid, functionals.plain.terms)
                         .split_off_jumps(functionals.flux, functionals.plain);
  return {std::move(functionals.plain), std::move(remainder)};
}

// A constant keeps the potential positive where the weight vanishes. It adds at most a share of the form.
Matrix weighted_dual_norms(const Line& line, Functionals functionals, double shift) {
  const Grid& grid = functionals.plain.grid;
  Vector least = cell_minima(line.potential().grid(), line.potential().smallest, grid);
  const Vector masses = cell_minima(line.mass().grid(), line.mass().smallest, grid);
  const double constant = shift_share * Line(line.stiffness(), line.potential(), line.ends()).floor();
  for (Size cell = 0; cell < grid.cells(); ++cell) least[cell] += shift * masses[cell] + constant;
  const Fluxes fluxes(line, grid, functionals.plain.terms);
  const Matrix remainder = fluxes.split_off_jumps(functionals.flux, functionals.plain);
  Matrix rows =
      stacked(fluxes.dual_norms(functionals.plain, inverse_roots(CellForms::diagonal(least, functionals.plain.terms))),
              remainder);
  scale(rows.view(), std::sqrt(1 + shift_share));
  return rows;
}

FluxModel flux_model(const Line& line, const Functionals& functionals, const Cellwise& smooth, double shift) {
  Cellwise plain = functionals.plain;
  const Grid& grid = functionals.plain.grid;
  if (line.is_parameter()) {
    Vector norms = column_norms(plain.coefficients);
    Matrix rows = triangular_factor(plain.coefficients);
    return {{Vector(rows.rows(), shift), std::move(rows)}, Matrix(0, plain.columns()), std::move(norms)};
  }
  const Size terms = plain.terms;
  const Fluxes fluxes(line, grid, terms);
  FluxModel model{{}, fluxes.split_off_jumps(functionals.flux, plain), {}};

  // A smooth test function phi belongs to the plain part m phi. The constant is the one mode without any energy.
  Cellwise all = std::move(plain);
  all.coefficients = side_by_side(all.coefficients, projected(smooth, grid, terms, &line.mass().fit).coefficients);
  if (line.fixed() == std::array{false, false})
    all.coefficients = side_by_side(all.coefficients, projected(line.mass().fit, grid, terms).coefficients);
  const bool is_weighted = !line.mass().is_constant();
  CellForms inverse_root = is_weighted ? square_roots(line.inverse_masses(grid, terms)) : CellForms{};
  Qr basis = qr(is_weighted ? (inverse_root * all).coefficients : all.coefficients);
  all = {};
  model.plain_norms = column_norms(basis.r.view().column_range(0, functionals.plain.columns()));
  Cellwise functions{grid, terms, std::move(basis.q)};
  const double least = line.potential().minimum();
  if (is_weighted) {
    for (Size cell = 0; cell < grid.cells(); ++cell)
      substitute_backwards(inverse_root.on(cell), terms, functions.on(cell));
    scale(inverse_root.blocks.view(), 1 / std::sqrt(shift));
  } else {
    inverse_root = inverse_roots(potential_below(line.potential(), least, shift, grid, terms));
  }
  const RightSingular svd = right_singular(fluxes.dual_norms(functions, inverse_root));
  for (const double inverse : padded_squares(svd.values)) model.spectral.energies.push_back(1 / inverse + least);
  model.spectral.rows = product(svd.vectors, basis.r.view().column_range(0, functionals.plain.columns()));
  return model;
}

}  // namespace htwave
