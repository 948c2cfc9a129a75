#include "wavelet/basis.hpp"

#include <gtest/gtest.h>

#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "support/dense.hpp"
#include "wavelet/expansion.hpp"

namespace htwave {
namespace {

/// Wavelets down to `depth` at both ends, and for some levels around 1/3.
IndexSet graded_set(const Basis& basis, int depth) {
  std::vector<Cell> cells;
  for (int level = 0; level < depth; ++level) {
    const std::int64_t count = std::int64_t{1} << level;
    for (const std::int64_t position : {level < 8 ? count / 3 : 0, std::int64_t{0}, count - 1}) {
      cells.push_back({level, position});
    }
  }
  return wavelets_over(basis, cells);
}

Piecewise functions_of(const Basis& basis, const IndexSet& set, int derivative = 0) {
  return synthesise(basis, set, Matrix::identity(std::ssize(set)), derivative);
}

Matrix end_values(const Piecewise& f, Size cell, int end) {
  Matrix values = product(row_matrix(legendre_values(end)), f.on(cell));
  scale(values.view(), 1 / std::sqrt(f.mesh[cell].width()));
  return values;
}

class AllEnds : public testing::TestWithParam<int> {
 protected:
  [[nodiscard]] static bool is_neumann(int end) { return ((GetParam() >> end) & 1) != 0; }
  const Basis& basis = Basis::with_ends(is_neumann(0), is_neumann(1));
};
INSTANTIATE_TEST_SUITE_P(Basis, AllEnds, testing::Range(0, 4));

TEST_P(AllEnds, IsOrthonormalToLevel50) {
  const IndexSet set = graded_set(basis, 50);
  EXPECT_LT(largest_difference(gram(functions_of(basis, set).coefficients), Matrix::identity(std::ssize(set))), 5e-13);
}

TEST_P(AllEnds, IsContinuouslyDifferentiableAndMeetsItsEnds) {
  for (int derivative = 0; derivative < 2; ++derivative) {
    const Piecewise f = functions_of(basis, basis.up_to(2), derivative);
    const Size last = std::ssize(f.mesh) - 1;
    for (Size cell = 0; cell < last; ++cell)
      EXPECT_LT(largest_difference(end_values(f, cell, 1), end_values(f, cell + 1, 0)), 1e-10);
    for (int end = 0; end < 2; ++end) {
      EXPECT_EQ(squared_norm(end_values(f, end * last, end)) < 1e-20, is_neumann(end) == (derivative == 1));
    }
  }
}

TEST_P(AllEnds, ScaledStiffnessMatrixStaysInItsEnclosure) {
  IndexSet set = graded_set(basis, 25);
  if (basis.stiffness({}) == 0) set.erase(set.begin());
  Matrix scaled = gram(functions_of(basis, set, 1).coefficients);
  Vector roots;
  for (const std::int64_t index : set) roots.push_back(1 / std::sqrt(basis.stiffness(Wavelet::from_index(index))));
  scale_rows(scaled.view(), roots);
  scale_columns(scaled.view(), roots);
  for (const double entry : diagonal(scaled)) EXPECT_NEAR(entry, 1, 1e-12);
  const Vector spectrum = eigenpairs(scaled).values;
  EXPECT_GT(spectrum.front(), riesz_lower);
  EXPECT_LT(spectrum.back(), riesz_upper);
}

TEST(Basis, InnerWaveletsHaveSevenVanishingMoments) {
  const Basis& basis = Basis::with_ends(false, false);
  IndexSet set;
  basis.append_group({1, 1}, true, set);
  basis.append_group({1, 1}, false, set);
  EXPECT_LT(squared_norm(Expansion(basis, {Piecewise{{Cell{}}, Matrix::identity(order)}}).rows(set)), 1e-27);
}

TEST(Basis, HasTheKnownSeminorms) {
  const Basis& basis = Basis::with_ends(false, false);
  const Vector coarsest{9.869604, 39.478800, 88.964029, 158.774714, 262.647661, 513.261434, 580.763294};
  const Vector wavelets{603.992022, 1253.229047, 812.193088, 2111.294410, 825.012340, 1297.538638, 2185.102212};
  for (int kind = 0; kind < Wavelet::kinds; ++kind) {
    EXPECT_NEAR(basis.stiffness({-1, 0, kind}), coarsest[kind], 1e-6);
    EXPECT_NEAR(basis.stiffness({3, 2, kind}) / 64, wavelets[kind], 1e-6);
  }
}

TEST(Wavelet, IndicesRoundTripAndIncreaseWithTheLevel) {
  std::int64_t previous = Wavelet{-1, 0, 6}.index();
  for (int level = 0; level <= deepest_level; ++level) {
    EXPECT_GT((Wavelet{level, 0, 0}.index()), previous);
    previous = Wavelet{level, std::int64_t{1} << level, 3}.index();
    const Wavelet back = Wavelet::from_index(previous);
    EXPECT_EQ(std::tuple(back.level, back.position, back.kind), std::tuple(level, std::int64_t{1} << level, 3));
  }
}

}  // namespace
}  // namespace htwave
