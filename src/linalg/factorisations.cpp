#include "linalg/factorisations.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <random>

#include "core/counters.hpp"
#include "linalg/fortran.hpp"
#include "linalg/householder.hpp"
#include "linalg/products.hpp"
#include "linalg/vector_kernels.hpp"

namespace htwave {
namespace {

using fortran::check;
using fortran::narrow;

constexpr Size cached_entries = 1 << 16;
constexpr Size least_slice_ratio = 12;  // of rows to columns; its inverse is the share of repeated work
/// Beyond this size, LAPACK's blocks and its divide and conquer are faster than the kernel.
constexpr Size largest_kernel_svd = 200;

/// Nothing if the entries are not finite or of extreme size, or if the iteration fails.
std::optional<RightSingular> svd_by_kernel(const VectorKernels& kernels, View a) {
  if (a.rows < a.columns) {
    const Qr factors = qr(transposed(a));
    std::optional<RightSingular> svd = svd_by_kernel(kernels, transposed(factors.r));
    if (svd) svd->vectors = product(svd->vectors, transpose(factors.q));
    return svd;
  }
  const double squared = squared_norm(a);
  if (!is_safe_square(squared)) return std::nullopt;
  const double unit = std::ldexp(1.0, std::ilogb(squared) / 2);
  Matrix moderate(a);
  scale(moderate.view(), 1 / unit);
  RightSingular svd;
  if (!kernels.svd(moderate, svd)) return std::nullopt;
  for (double& value : svd.values) value *= unit;
  count_flops(9.0 * static_cast<double>(a.rows * a.rows * a.rows));
  return svd;
}

/// Of a square matrix that is given column by column.
RightSingular jacobi_svd(Matrix columns) {
  const Size size = columns.rows();
  const int n = narrow(size);
  RightSingular result{Vector(n), Matrix::uninitialised(n, n)};
  Matrix left = Matrix::uninitialised(n, n);
  const int length = narrow(2 * size * size + 70 * size + 4200);
  Matrix work = Matrix::uninitialised(1, length);
  std::vector<int> integers(4 * size + 3);
  int info = 0;
  fortran::dgejsv_("C", "U", "V", "N", "N", "N", &n, &n, columns.data(), &n, result.values.data(), left.data(), &n,
                   result.vectors.data(), &n, work.data(), &length, integers.data(), &info, 1, 1, 1, 1, 1, 1);
  check(info, "dgejsv");
  count_flops(25.0 * n * n * n);
  for (double& value : result.values) value *= work(0, 0) / work(0, 1);
  return result;
}

/// The eigenvalues. The matrix is overwritten, `with_vectors` by its eigenvectors.
Vector diagonalise(Matrix& symmetric, bool with_vectors) {
  const int n = narrow(symmetric.rows());
  Vector values(n);
  if (n == 0) return values;
  const int integer_count = 3 + 5 * n;
  std::vector<int> integers(integer_count);
  int info = 0;
  fortran::with_workspace([&](double* work, const int* length) {
    fortran::dsyevd_(with_vectors ? "V" : "N", "L", &n, symmetric.data(), &n, values.data(), work, length,
                     integers.data(), &integer_count, &info, 1, 1);
  });
  check(info, "dsyevd");
  count_flops((with_vectors ? 5.0 : 4.0 / 3) * n * n * n);
  return values;
}

}  // namespace

Qr qr(View a) { return householder_qr(a, true); }

// A wide and tall matrix is taken in slices that stay in the cache, each below the factor of the earlier ones.
Matrix triangular_factor(View a) {
  if (a.rows == 1) return Matrix(a);
  if (std::optional<Matrix> r = unblocked_triangle({&a, 1})) return std::move(*r);
  const Size slice = std::max(cached_entries / std::max<Size>(a.columns, 1), least_slice_ratio * a.columns);
  if (a.rows <= slice + slice / 2) return householder_qr(a, false).r;
  Matrix r(0, a.columns);
  for (Size first = 0; first < a.rows; first += slice)
    r = householder_qr(stacked(r, a.row_range(first, std::min(slice, a.rows - first))), false).r;
  return r;
}

RightSingular right_singular(View a) {
  if (a.rows > a.columns) return right_singular(triangular_factor(a));
  if (a.rows > 0 && a.rows <= largest_kernel_svd && !vector_kernels().empty()) {
    if (std::optional<RightSingular> svd = svd_by_kernel(vector_kernels()[0], a)) return std::move(*svd);
  }
  const int m = narrow(a.columns);
  const int n = narrow(a.rows);
  RightSingular result{Vector(n), Matrix::uninitialised(n, m)};
  if (n == 0) return result;
  Matrix input(a);
  Matrix left = Matrix::uninitialised(n, n);
  std::vector<int> integers(8 * a.rows);
  int info = 0;
  fortran::with_workspace([&](double* work, const int* length) {
    fortran::dgesdd_("S", &m, &n, input.data(), &m, result.values.data(), result.vectors.data(), &m, left.data(), &n,
                     work, length, integers.data(), &info, 1);
  });
  if (info > 0) {  // divide and conquer now and then fails to converge
    input = Matrix(a);
    fortran::with_workspace([&](double* work, const int* length) {
      fortran::dgesvd_("S", "N", &m, &n, input.data(), &m, result.values.data(), result.vectors.data(), &m, left.data(),
                       &n, work, length, &info, 1, 1);
    });
  }
  check(info, "the singular value decomposition");
  count_flops((6.0 * m + 8.0 * n) * n * n);
  return result;
}

// With V the vectors and S the values, V a' a V' = S^2. Tested as it stands, rounding would hide a fault among values
// below 1e-8 of the largest, s. So both sides are divided, left and right, by max(S, f) for a falling sequence of
// floors f. Rounding then contributes about eps s / f, and a fault of size e among values near f about e / f.
bool passes_probe(const RightSingular& svd, View a) {
  constexpr int probes = 5;
  constexpr double floor_step = 1e-3;
  constexpr double rounding_per_entry = 100 * std::numeric_limits<double>::epsilon();
  const Vector& values = svd.values;
  if (values.empty()) return true;
  if (!std::ranges::is_sorted(values, std::greater()) || !(values.back() >= 0)) return false;
  if (values[0] == 0) return largest_magnitude(a) == 0;
  const auto relative_floor = [&](Size probe) { return std::pow(floor_step, probe); };
  const auto divisor = [&](Size i, Size probe) { return std::max(values[i], values[0] * relative_floor(probe)); };
  std::minstd_rand random;
  std::uniform_real_distribution<double> uniform(-1, 1);
  Matrix x(std::ssize(values), probes);
  for (Size i = 0; i < x.rows(); ++i) {
    for (Size probe = 0; probe < probes; ++probe) x(i, probe) = uniform(random) / divisor(i, probe);
  }
  const Matrix image = product(svd.vectors, product(transpose(a), product(a, product(transpose(svd.vectors), x))));
  const double rounding = rounding_per_entry * std::sqrt(a.rows + a.columns);
  for (Size i = 0; i < x.rows(); ++i) {
    for (Size probe = 0; probe < probes; ++probe) {
      const double defect = std::abs(image(i, probe) - values[i] * (values[i] * x(i, probe))) / divisor(i, probe);
      if (!(defect <= rounding / relative_floor(probe))) return false;
    }
  }
  return true;
}

Eigenpairs eigenpairs(View symmetric) {
  Matrix vectors(symmetric);
  Vector values = diagonalise(vectors, true);
  return {std::move(values), std::move(vectors)};
}

Vector eigenvalues(Matrix symmetric) { return diagonalise(symmetric, false); }

Eigenpairs graded_eigenpairs(View definite, double accuracy) {
  const int n = narrow(definite.rows);
  Matrix columns(definite);  // of the Cholesky factor
  int info = 0;
  fortran::dpotrf_("U", &n, columns.data(), &n, &info, 1);
  check(info, "dpotrf");
  for (Size i = 0; i < n; ++i) std::fill(columns.row(i).begin() + i + 1, columns.row(i).end(), 0.0);
  // An ordinary SVD of the factor loses half of the decades, but is much faster than Jacobi's.
  const auto [smallest, largest] = std::ranges::minmax(diagonal(definite));
  const bool suffices = 10 * std::numeric_limits<double>::epsilon() * std::sqrt(largest / smallest) < accuracy;
  const RightSingular svd = suffices ? right_singular(transposed(columns)) : jacobi_svd(std::move(columns));
  Eigenpairs result{Vector(n), Matrix::uninitialised(n, n)};
  for (Size i = 0; i < n; ++i) {
    result.values[i] = square(svd.values[n - 1 - i]);
    std::ranges::copy(svd.vectors.row(n - 1 - i), result.vectors.row(i).begin());
  }
  return result;
}

Vector band_eigenvalues(Matrix band) {
  const int n = narrow(band.rows());
  const int stride = narrow(band.columns());
  const int width = stride - 1;
  const int one = 1;
  Vector values(n);
  Vector work(3 * band.rows());
  int info = 0;
  fortran::dsbev_("N", "L", &n, &width, band.data(), &stride, values.data(), nullptr, &one, work.data(), &info, 1, 1);
  check(info, "dsbev");
  return values;
}

Matrix square_root_factor(View semidefinite) {
  const int n = narrow(semidefinite.rows);
  Vector size = diagonal(semidefinite);
  Vector inverse(n);
  for (Size i = 0; i < n; ++i) {
    size[i] = size[i] > 1e-290 ? std::sqrt(size[i]) : 0;
    inverse[i] = size[i] > 0 ? 1 / size[i] : 0;
  }
  Matrix unit(semidefinite);
  scale_rows(unit.view(), inverse);
  scale_columns(unit.view(), inverse);
  for (double& entry : unit.values()) entry = std::clamp(entry, -1.0, 1.0);
  std::vector<int> pivots(n);
  Vector work(2 * semidefinite.rows);
  const double tolerance = 8 * std::numeric_limits<double>::epsilon();
  int rank = 0;
  int info = 0;
  fortran::dpstrf_("L", &n, unit.data(), &n, pivots.data(), &rank, &tolerance, work.data(), &info, 1);
  check(std::min(info, 0), "dpstrf");
  count_flops(static_cast<double>(n) * n * n / 3);
  Matrix result(std::max(rank, 1), n);
  for (Size i = 0; i < rank; ++i) {
    for (Size j = i; j < n; ++j) result(i, pivots[j] - 1) = unit(i, j) * size[pivots[j] - 1];
  }
  return result;
}

}  // namespace htwave
