#include <dlfcn.h>
#include <gtest/gtest.h>

#include <utility>

#include "linalg/products.hpp"
#include "linalg/team.hpp"
#include "support/dense.hpp"

namespace {

bool next_bidiagonal_solve_fails = false;

}  // namespace

/// Stands before LAPACK's, which pdgesvd calls.
extern "C" void dbdsqr_(const char* uplo, const int* n, const int* ncvt, const int* nru, const int* ncc, double* d,
                        double* e, double* vt, const int* ldvt, double* u, const int* ldu, double* c, const int* ldc,
                        double* work, int* info, std::size_t length) {
  *info = 1;
  if (std::exchange(next_bidiagonal_solve_fails, false)) return;
  const auto lapack = reinterpret_cast<decltype(&dbdsqr_)>(dlsym(RTLD_NEXT, "dbdsqr_"));
  lapack(uplo, n, ncvt, nru, ncc, d, e, vt, ldvt, u, ldu, c, ldc, work, info, length);
}

namespace htwave {
namespace {

/// With the singular values 1, 1/2, 1/4, ...
Matrix graded_matrix(Size rows, Size columns) {
  const Size rank = std::min(rows, columns);
  Matrix left = qr(random_matrix(rows, rank, 1)).q;
  for (Size j = 0; j < rank; ++j) scale(left.view().column_range(j, 1), std::pow(0.5, j));
  return product(left, transpose(qr(random_matrix(columns, rank, 2)).q));
}

TEST(Team, SvdIsRightEvenIfScalapackHidesItsFailure) {
  const Communicator world(MPI_COMM_WORLD);
  const Team team(world.range(0, world.size()), 0);
  next_bidiagonal_solve_fails = true;
  if (world.is_coordinator()) {
    const Vector values = team.right_singular(graded_matrix(100, 20)).values;
    for (Size i = 0; i < 20; ++i) EXPECT_NEAR(values[i], std::pow(0.5, i), 1e-14);
    team.dismiss();
  } else {
    team.serve();
  }
  EXPECT_FALSE(next_bidiagonal_solve_fails);
}

TEST(SvdProbe, AcceptsRoundingAndFindsFaultsAmongSmallValues) {
  for (const auto& [rows, columns] : {std::pair<Size, Size>{900, 80}, {80, 80}, {60, 200}}) {
    const Matrix a = graded_matrix(rows, columns);
    const RightSingular svd = right_singular(a);
    EXPECT_TRUE(passes_probe(svd, a));
    for (const Size i : {0, 10, 20, 30}) {
      // An off-diagonal entry that has not converged leaves two vectors mixed.
      RightSingular mixed = svd;
      Matrix rotation(2, 2);
      std::ranges::copy(Vector{0.8, 0.6, -0.6, 0.8}, rotation.data());
      multiply(rotation, svd.vectors.view().row_range(i, 2), mixed.vectors.view().row_range(i, 2));
      EXPECT_FALSE(passes_probe(mixed, a)) << i;
    }
  }
}

}  // namespace
}  // namespace htwave
