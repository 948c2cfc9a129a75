#pragma once

#include "space/cellwise.hpp"

namespace htwave {

/// A square matrix for each cell of a grid, which acts on the Legendre coefficients there.
struct CellForms {
  Size terms = 0;
  Matrix blocks{};  ///< `terms` rows for each cell

  /// Multiples of the identity.
  static CellForms diagonal(const Vector& values, Size terms);

  [[nodiscard]] Size cells() const { return blocks.rows() / terms; }
  [[nodiscard]] View on(Size cell) const { return blocks.view().row_range(cell * terms, terms); }
  [[nodiscard]] MutableView on(Size cell) { return blocks.view().row_range(cell * terms, terms); }
  /// Adds a multiple of the identity on each cell.
  void shift(const Vector& values);
};

/// @pre f has at most as many terms as the forms
[[nodiscard]] Cellwise operator*(const CellForms& forms, const Cellwise& f);
/// Upper triangular r with r' r = the form, which must be positive definite.
[[nodiscard]] CellForms square_roots(CellForms forms);

/// Eliminates the first `count` unknowns of a small symmetric matrix, of which only the upper triangle counts. Their
/// rows become those of the Cholesky factor, and the rest becomes the Schur complement.
void eliminate(MutableView symmetric, Size count);
/// The step that eliminate() takes with right-hand sides: a solve with the transposed factor.
void substitute_forwards(View factor, Size count, MutableView sides);
/// Solves the first `count` rows of the factor for their unknowns, given the later ones.
void substitute_backwards(View factor, Size count, MutableView unknowns);

}  // namespace htwave
