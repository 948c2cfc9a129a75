#include "linalg/vector_kernels.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <random>

#include "linalg/factorisations.hpp"
#include "linalg/triangular_product.hpp"

namespace htwave {
namespace {

Matrix drawn(Size rows, Size columns, std::mt19937_64& random) {
  Matrix a(rows, columns);
  for (double& entry : a.values()) entry = std::generate_canonical<double, 53>(random) - 0.5;
  return a;
}

double largest_difference(Matrix a, View b) {
  add(-1, b, a.view());
  return largest_magnitude(a);
}

TEST(VectorKernels, ProductsOfAllShapesMatchLoopsAndStayWithinTheirBlock) {
  std::mt19937_64 random(1);
  for (int draw = 0; draw < 400; ++draw) {
    const auto extent = [&] { return static_cast<Size>(1 + random() % (random() % 8 == 0 ? 150 : 20)); };
    const Size m = extent();
    const Size n = 1 + draw % 60;
    const Size k = extent();
    const bool flip = draw % 7 < 3;
    const double beta = draw % 11 < 5 ? 0 : 0.5;
    const Matrix a = flip ? drawn(k, m, random) : drawn(m, k, random);
    const Matrix b = drawn(k, n, random);
    const Matrix before = drawn(m + 2, n + 2, random);
    Matrix exact = before;
    for (Size i = 0; i < m; ++i) {
      for (Size j = 0; j < n; ++j) {
        exact(i + 1, j + 1) *= beta;
        for (Size l = 0; l < k; ++l) exact(i + 1, j + 1) += 2 * (flip ? a(l, i) : a(i, l)) * b(l, j);
      }
    }
    for (const VectorKernels& kernels : vector_kernels()) {
      Matrix c = before;
      kernels.multiply({a, flip}, b, c.view().block(1, 1, m, n), 2, beta, no_zeros);
      EXPECT_LT(largest_difference(c, exact), 2e-14) << m << " " << n << " " << k;
    }
    Matrix c = before;
    multiply({a, flip}, transpose(transposed(b)), c.view().block(1, 1, m, n), 2, beta);
    EXPECT_LT(largest_difference(c, exact), 2e-14) << m << " " << n << " " << k;
  }
}

TEST(VectorKernels, EachInstructionSetReflectsAPanelToItsTriangle) {
  std::mt19937_64 random(2);
  for (const VectorKernels& kernels : vector_kernels()) {
    const Matrix a = drawn(21, panel_columns, random);
    Matrix v = a;
    PanelFactors factors;
    ASSERT_TRUE(kernels.reflect(v.view(), panel_columns, factors));
    const auto matrix = [](const PanelFactors::Square& of) { return View{of.data(), 8, 8, 8}; };
    Matrix back = stacked(matrix(factors.r), Matrix(13, panel_columns));
    multiply(v, product(matrix(factors.t), product(transpose(v), back)), back.view(), -1, 1);
    EXPECT_LT(largest_difference(back, a), 2e-15);
  }
}

TEST(VectorKernels, ProductsSkipOnlyTheLeadingZeros) {
  std::mt19937_64 random(4);
  for (int draw = 0; draw < 100; ++draw) {
    const auto extent = [&] { return static_cast<Size>(1 + random() % (draw % 10 == 0 ? 200 : 30)); };
    const Size depth = extent();
    Matrix a = drawn(extent(), depth, random);
    const Size zeros = draw % 9 - 5;
    for (Size i = 0; i < a.rows(); ++i) std::fill_n(a.row(i).begin(), std::clamp<Size>(i + zeros, 0, depth), 0.0);
    EXPECT_GE(leading_zeros(a), std::min(zeros, depth));
    const Matrix b = drawn(depth, extent(), random);
    Matrix c = drawn(a.rows(), b.columns(), random);
    Matrix exact = c;
    multiply(a, b, exact.view(), 2, 0.5);
    multiply_trapezoid(a, leading_zeros(a), b, c.view(), 2, 0.5);
    EXPECT_LT(largest_difference(c, exact), 2e-14) << draw;
  }
}

TEST(VectorKernels, EachInstructionSetFindsTheTriangleOfBlocksSideBySide) {
  std::mt19937_64 random(5);
  for (const VectorKernels& kernels : vector_kernels()) {
    for (const Size rows : {31, 402}) {
      const Matrix a = drawn(rows, 30, random);
      const std::array<View, 3> blocks{a.view().column_range(0, 18), a.view().column_range(18, 1),
                                       a.view().column_range(19, 11)};
      const Matrix r = kernels.triangle(blocks);
      EXPECT_EQ(leading_zeros(r), 0);
      EXPECT_LT(largest_difference(gram(r), gram(a)), 1e-16 * squared_norm(a));
    }
  }
}

TEST(VectorKernels, EachInstructionSetDecomposesGradedRepeatedAndSingularMatrices) {
  std::mt19937_64 random(6);
  for (int draw = 0; draw < 160; ++draw) {
    const Size n = 1 + draw / 4;
    Vector values(n);
    for (Size k = 0; k < n; ++k)
      values[k] = std::array{1.0, std::pow(0.2, k), 2 * k < n ? 1.0 : 0, std::pow(0.9, k / 3)}.at(draw % 4);
    Matrix a = qr(drawn(n, n, random)).q;
    scale_rows(a.view(), Vector(values.rbegin(), values.rend()));
    if (draw % 3 == 0) a = product(qr(drawn(n, n, random)).q, a);
    if (draw % 3 == 1) a = transposed(a);
    for (const VectorKernels& kernels : vector_kernels()) {
      RightSingular svd;
      ASSERT_TRUE(kernels.svd(a, svd)) << draw;
      EXPECT_LT(largest_difference(gram(svd.vectors), Matrix::identity(n)), 5e-15) << draw;
      Matrix r = triangular_factor(product(a, transpose(svd.vectors)));
      for (Size k = 0; k < n; ++k) {
        EXPECT_NEAR(svd.values[k], values[k], 5e-15) << draw;
        r(k, k) = std::abs(r(k, k)) - values[k];
      }
      EXPECT_LT(largest_magnitude(r), 5e-15) << draw;
    }
  }
}

TEST(VectorKernels, QrIsAccurateInEachColumnWhateverItsSizeAndRank) {
  std::mt19937_64 random(3);
  for (int draw = 0; draw < 300; ++draw) {
    const auto m = static_cast<Size>(draw == 0 ? 9000 : 1 + random() % 70);
    const auto n = static_cast<Size>(draw == 0 ? 20 : 1 + random() % 40);
    const auto rank = static_cast<Size>(1 + random() % 50);
    Matrix a = product(drawn(m, rank, random), drawn(rank, n, random));
    const Matrix unscaled = a;
    Vector sizes;
    Vector inverses;
    for (Size j = 0; j < n; ++j) {
      const int decades = draw % 3 == 0 ? 20 : (draw % 3 == 1 ? 90 : 250);
      sizes.push_back(std::pow(10.0, static_cast<int>(random() % (2 * decades + 1)) - decades));
      inverses.push_back(1 / sizes.back());
    }
    scale_columns(a.view(), sizes);
    Qr factors = qr(a);
    Matrix alone = triangular_factor(a);
    scale_columns(factors.r.view(), inverses);
    scale_columns(alone.view(), inverses);
    EXPECT_LT(largest_difference(gram(factors.q), Matrix::identity(std::min(m, n))), 5e-15);
    EXPECT_LT(largest_difference(product(factors.q, factors.r), unscaled), 5e-15 * std::sqrt(squared_norm(unscaled)));
    EXPECT_LT(largest_difference(gram(alone), gram(unscaled)), 5e-15 * squared_norm(unscaled));
  }
  Matrix holed = drawn(30, 10, random);
  scale(holed.view().column_range(3, 2), 0);
  const Qr factors = qr(holed);
  EXPECT_LT(largest_difference(product(factors.q, factors.r), holed), 2e-15);
  EXPECT_LT(largest_difference(gram(factors.q), Matrix::identity(10)), 2e-15);
}

}  // namespace
}  // namespace htwave
