#include "function/measure.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "basis/legendre.hpp"
#include "function/moments.hpp"
#include "problem/distributions.hpp"
#include "space/gauss_values.hpp"

namespace htwave {
namespace {

const std::array laws{Distribution::normal(3, 0.5),      Distribution::lognormal(1, 0.1),
                      Distribution::lognormal(0, 2),     Distribution::loguniform(1e-9, 1e6),
                      Distribution::beta(2, 3),          Distribution::beta(0.1, 0.5),
                      Distribution::beta(0.999, 1000),   Distribution::beta(1000, 700),
                      Distribution::triangular(1, 1, 4), Distribution::triangular(-1, 0.3, 2)};

/// At base + offset.
long double true_density(const Distribution& law, long double base, long double offset) {
  const long double a = law.arguments[0];
  const long double b = law.arguments[1];
  const long double c = law.arguments[2];
  const long double p = base + offset;
  const auto bell = [&](long double y) {
    return std::exp(-y * y / (2 * b * b)) / (b * std::sqrt(2 * std::acos(-1.0L)));
  };
  if (law.kind == Distribution::Kind::normal) return bell(p - a);
  if (law.kind == Distribution::Kind::lognormal) return bell(std::log(p) - a) / p;
  if (law.kind == Distribution::Kind::loguniform) return 1 / (p * std::log(b / a));
  if (law.kind == Distribution::Kind::beta)
    return std::pow(p, a - 1) * std::pow(1 - base - offset, b - 1) / std::beta(a, b);
  return 2 / (c - a) * (p < b ? (base - a + offset) / (b - a) : (c - base - offset) / (c - b));
}

TEST(Measure, TheRootAndItsInverseHaveTheStatedError) {
  constexpr Size points = 37;
  for (const Distribution& law : laws) {
    const Grid& grid = density_root(law).grid;
    const Matrix roots = gauss_values(density_root(law), points);
    const Matrix inverses = gauss_values(density_root(law, -1), points);
    const Vector probabilities = squared_cell_norms(density_root(law));
    double worst = 0;
    for (Size row = 0; row < roots.rows(); ++row) {
      const Size cell = row / points;
      worst = std::max(worst, std::abs(roots(row, 0) * inverses(row, 0) - 1) / 2);
      const bool is_reshaped =
          (cell == 0 && end_power(law, 0) != 0) || (cell + 1 == grid.cells() && end_power(law, 1) != 0);
      if (is_reshaped || probabilities[cell] < 2e-30) continue;
      const long double offset = (grid.breaks[cell + 1] - grid.breaks[cell]) * gauss_rule(points).points[row % points];
      const long double exact = std::sqrt(grid.length() * true_density(law, grid.breaks[cell], offset));
      worst = std::max(worst, static_cast<double>(std::abs(roots(row, 0) / exact - 1)));
    }
    EXPECT_LT(worst, root_error / 2) << text_of(law);
    EXPECT_LT(grid.cells(), 200) << text_of(law);
  }
}

TEST(Measure, MomentRowsGiveTheMeanAndTheDeviation) {
  const auto moments = [](const Distribution& law) {
    const Side own = side_of(law);
    Cellwise p = Cellwise::zero({{own.lower, own.upper}}, 2, 1);
    p.coefficients(0, 0) = (own.lower + own.upper) / 2;
    p.coefficients(1, 0) = (own.upper - own.lower) / std::sqrt(12.0);
    return moment_rows(times_root(p, law), law);
  };
  for (const Distribution& law : laws) {
    if (side_of(law).upper < 1e4 * mean_of(law)) {  // else one polynomial has too few digits for p
      EXPECT_NEAR(moments(law)(0, 0) / mean_of(law), 1, 1e-11) << text_of(law);
    }
  }
  EXPECT_NEAR(std::abs(moments(Distribution::normal(3, 0.5))(1, 0)), 0.5, 1e-13);
  EXPECT_NEAR(std::abs(moments(Distribution::beta(0.1, 0.5))(1, 0)), std::sqrt(0.05 / (0.36 * 1.6)), 1e-13);
}

}  // namespace
}  // namespace htwave
