#include "operator/fitted_function.hpp"

#include <numbers>

#include "space/families.hpp"
#include "support/plane_problems.hpp"

namespace htwave {
namespace {

/// Fits formulas on a cube.
struct CubeFits {
  CubeFits(int count, Span side, int parameters = 0)
      : tree(world(), count + parameters, TreeShape::balanced), spans(count, side), dim(count) {
    spans.resize(dim + parameters, {-1, 1});
  }
  [[nodiscard]] Source source(const std::string& text) const {
    return parse_source(text, {.dim = dim, .option = "--initial", .parameters = tree.dim() - dim},
                        std::vector<Side>(dim, {spans[0].lower, spans[0].upper}));
  }
  [[nodiscard]] FittedTensor fit(const std::string& text, double accuracy,
                                 ErrorMeasure measure = ErrorMeasure::l2) const {
    return fit_function(tree, spans, dim, source(text), measure, accuracy, "--initial");
  }

  Tree tree;
  std::vector<Span> spans;
  int dim;
};

void expect_fitted_norm(const FittedTensor& f, double log2_of_norm, double accuracy) {
  const double norm = orthogonal_norm(f.function.tensor);
  EXPECT_NEAR(norm, 0.75, 0.25);
  EXPECT_NEAR(l2_norm(f.function), norm, 1e-13);
  EXPECT_NEAR(norm, std::exp2(log2_of_norm - static_cast<double>(f.exponent)), f.error);
  EXPECT_LE(f.error, accuracy * norm);
}

TEST(FittedFunction, HoldsPolynomialsAndJumpsToRounding) {
  const CubeFits cube(3, {0, 1}, 1);
  const FittedTensor polynomial = cube.fit("sum(x^2)*p1", 1e-4);
  expect_fitted_norm(polynomial, std::log2((3.0 / 5 + 6.0 / 9) / 3) / 2, 1e-12);
  for (const Grid& grid : polynomial.function.grids) EXPECT_LE(grid.cells(), 1);
  expect_fitted_norm(cube.fit("prod(x<0.3)", 1e-4), 1.5 * std::log2(0.3), 1e-12);
  const FittedTensor zero = cube.fit("0", 1e-4);
  EXPECT_EQ(l2_norm(zero.function) + zero.error, 0);
}

TEST(FittedFunction, ScalesAThousandPeaks) {
  const CubeFits cube(1000, {-9, 9});
  expect_fitted_norm(cube.fit("prod(exp(-2*x^2)*exp(0.4*x^2))", 1e-6),
                     500 * std::log2(std::sqrt(std::numbers::pi / 3.2) / 18), 1e-6);
}

TEST(FittedFunction, ChargesAWeakPoleAndFollowsCancellation) {
  const CubeFits square(2, {0, 1});
  const FittedTensor pole = square.fit("x1^-0.1", 1e-5);
  expect_fitted_norm(pole, -std::log2(0.8) / 2, 1e-5);
  EXPECT_EQ(pole.rigour, Rigour::singular);
  // With a = 1e-3, the function is exp(x1) (exp(a x2) - 1).
  const double second = 1e-6 / 3 + 1e-9 / 4 + 7e-12 / 60;
  expect_fitted_norm(square.fit("exp(x1)*exp(1e-3*x2)-exp(x1)", 1e-7), std::log2(std::expm1(2.0) / 2 * second) / 2,
                     1e-7);
}

TEST(FittedFunction, BoundsTheLargestErrorOnNarrowCells) {
  const CubeFits line(1, {0, 1});
  const FittedTensor f = line.fit("1+sqrt(x1)", 1e-8, ErrorMeasure::largest);
  const double unit = std::ldexp(1.0, static_cast<int>(f.exponent));
  EXPECT_LE(unit * f.error, 2e-8);
  const Cellwise leaf = f.function.leaf(0);
  for (Size cell = 0; cell < leaf.grid.cells(); ++cell) {
    const auto place = static_cast<double>(leaf.grid.breaks[cell]);
    EXPECT_NEAR(unit * end_values(leaf, cell, 0)[0], 1 + std::sqrt(place), unit * f.error);
  }
  const CubeFits cube(20, {0, 1});
  const FittedTensor peak = cube.fit("prod(exp(-x))", 1e-8, ErrorMeasure::largest);
  EXPECT_LE(Scaled(peak.error, peak.exponent).value(), 1.01e-8);
  expect_fitted_norm(peak, 10 * std::log2(-std::expm1(-2.0) / 2), 1e-4);
}

TEST(FittedFunction, AddsAStoredFunction) {
  const CubeFits line(1, {0, 1});
  Source source = line.source("x1");
  source.stored = {line.tree.children(), [](int) { return StoredNode{{1, 1, 1}, {1.0}, {0.0, 1.0}}; }, 3};
  expect_fitted_norm(fit_function(line.tree, line.spans, 1, source, ErrorMeasure::l2, 1e-6, "--initial"),
                     std::log2(37.0 / 3) / 2, 1e-12);
}

TEST(FittedFunction, MultipliesPointByPoint) {
  const CubeFits cube(3, {0, 1});
  const FittedTensor f = cube.fit("x1*x2+(x3<0.3)+x1^2*x3", 1e-12);
  const FittedTensor g = cube.fit("sum(x^3)+(x1>0.6)*x2", 1e-12);
  const FittedTensor both = cube.fit("(x1*x2+(x3<0.3)+x1^2*x3)*(x1^3+x2^3+x3^3+(x1>0.6)*x2)", 1e-12);
  CellTensor product = pointwise_product(f.function, g.function);
  EXPECT_GT(l2_distance(product, f.function), 0.1);
  const std::int64_t exponent = f.exponent + g.exponent + balance(product) - both.exponent;
  product.tensor = scaled(std::move(product.tensor), Scaled(1, exponent).value());
  EXPECT_LE(l2_distance(product, both.function), 1e-12);
}

}  // namespace
}  // namespace htwave
