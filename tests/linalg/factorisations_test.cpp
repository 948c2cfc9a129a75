#include <gtest/gtest.h>

#include <numeric>

#include "core/counters.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "support/dense.hpp"

namespace htwave {
namespace {

/// Runs `check` on the leader of a team of all processes, for tall, nearly square and wide matrices.
void with_team(const std::function<void(const Team&, const Matrix&)>& check) {
  const Communicator world(MPI_COMM_WORLD);
  const int leader = world.size() / 2;
  const Team team(world.range(0, world.size()), leader);
  if (world.rank() != leader) return team.serve();
  const std::int64_t calls = counters().scalapack_calls;
  for (const auto& [rows, columns] :
       std::vector<std::pair<Size, Size>>{{301, 37}, {45, 40}, {7, 19}, {2, 2}, {1, 3}, {50, 1}}) {
    check(team, random_matrix(rows, columns, rows));
  }
  EXPECT_GE(counters().scalapack_calls, calls + 6);
  team.dismiss();
}

TEST(Team, QrMatchesLapack) {
  with_team([](const Team& team, const Matrix& a) {
    for (const Qr& factors : {team.qr(a), qr(a)}) {
      EXPECT_LT(largest_difference(product(factors.q, factors.r), a), 1e-13);
      EXPECT_LT(largest_difference(gram(factors.q), Matrix::identity(factors.q.columns())), 1e-13);
    }
    const Matrix shared = team.triangular_factor(a);
    const Matrix alone = qr(a).r;
    for (Size i = 0; i < alone.size(); ++i)
      EXPECT_NEAR(std::abs(shared.values()[i]), std::abs(alone.values()[i]), 1e-12);
  });
}

TEST(Team, SvdMatchesLapack) {
  with_team([](const Team& team, const Matrix& a) {
    RightSingular shared = team.right_singular(a);
    EXPECT_LT(largest_difference(row_matrix(shared.values), row_matrix(right_singular(a).values)), 1e-12);
    scale_rows(shared.vectors.view(), shared.values);
    EXPECT_LT(largest_difference(gram(shared.vectors), gram(a)), 1e-11);
  });
}

TEST(GradedEigenpairs, KeepSmallEigenvaluesAcrossThirtyDecades) {
  // The eigenvalues multiply to the determinant, which a loss of the small ones would spoil.
  constexpr Size size = 16;
  Matrix a(size, size);
  double determinant = size + 1;
  for (Size i = 0; i < size; ++i) {
    const double weight = std::pow(10.0, i);
    a(i, i) = 2 * square(weight);
    if (i > 0) a(i, i - 1) = a(i - 1, i) = -square(weight) / 10;
    determinant *= square(weight);
  }
  const Vector values = graded_eigenpairs(a, 1e-3).values;
  EXPECT_NEAR(std::accumulate(values.begin(), values.end(), 1.0, std::multiplies()) / determinant, 1, 1e-12);
}

TEST(SquareRootFactor, FindsTheRank) {
  const Matrix semidefinite = gram(random_matrix(3, 9, 1));
  const Matrix factor = square_root_factor(semidefinite);
  EXPECT_LE(factor.rows(), 4);
  EXPECT_LT(largest_difference(gram(factor), semidefinite), 1e-13);
}

TEST(ColumnSpace, ReportsWhatItLoses) {
  Matrix left = random_matrix(120, 60, 2);
  for (Size j = 0; j < 60; ++j) scale(left.view().column_range(j, 1), std::pow(0.6, j));
  const Matrix a = product(left, random_matrix(60, 90, 3));
  for (const double budget : {1e-2, 1e-10, 1e-20}) {
    const ColumnSpace space = column_space(a, {}, budget, 90, 7, Team());
    const double lost = square(distance(product(space.basis, product(transpose(space.basis), a)), a));
    EXPECT_LE(lost, budget);
    EXPECT_NEAR(std::accumulate(space.column_error.begin(), space.column_error.end(), 0.0) / lost, 1, 1e-2);
    EXPECT_LT(static_cast<double>(space.basis.columns()), 11 + std::log(budget) / std::log(0.36));
  }
}

}  // namespace
}  // namespace htwave
