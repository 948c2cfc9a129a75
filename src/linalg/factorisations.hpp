#pragma once

#include "linalg/matrix.hpp"

namespace htwave {

/// a = q r with orthonormal columns in q and an upper trapezoidal r; both have min(rows, columns) of them.
struct Qr {
  Matrix q;
  Matrix r;
};
[[nodiscard]] Qr qr(View a);
/// The r of qr(a), at half the cost.
[[nodiscard]] Matrix triangular_factor(View a);

/// Singular values in decreasing order, with their right singular vectors as rows.
struct RightSingular {
  Vector values;
  Matrix vectors;
};
[[nodiscard]] RightSingular right_singular(View a);
/// Whether `svd` is that of `a` up to rounding, as far as products with a few vectors show. Cost: O(size of a).
[[nodiscard]] bool passes_probe(const RightSingular& svd, View a);

/// Eigenvalues in increasing order, with their eigenvectors as rows.
struct Eigenpairs {
  Vector values;
  Matrix vectors;
};
[[nodiscard]] Eigenpairs eigenpairs(View symmetric);
/// The values of eigenpairs(symmetric), at a quarter of the cost and in the matrix's own storage.
[[nodiscard]] Vector eigenvalues(Matrix symmetric);
/// For a positive definite matrix that a diagonal scaling makes well conditioned: every eigenvalue has about this
/// relative accuracy, or that of rounding, however many decades they span.
[[nodiscard]] Eigenpairs graded_eigenpairs(View definite, double accuracy);
/// Increasing eigenvalues of the symmetric matrix with a(j + k, j) = band(j, k).
[[nodiscard]] Vector band_eigenvalues(Matrix band);

/// A matrix f with f' f = `semidefinite`, up to rounding relative to its diagonal, and with few rows (one at least).
[[nodiscard]] Matrix square_root_factor(View semidefinite);

}  // namespace htwave
