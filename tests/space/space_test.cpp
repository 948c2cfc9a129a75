#include <gtest/gtest.h>

#include <numbers>

#include "basis/legendre.hpp"
#include "linalg/products.hpp"
#include "space/finer_grid.hpp"
#include "space/line.hpp"
#include "space/modes.hpp"
#include "space/projection.hpp"
#include "support/dense.hpp"

namespace htwave {
namespace {

constexpr double pi = std::numbers::pi;
const Grid side{{-1, 3}};

Cellwise random_functions(const Grid& grid, Size terms, Size columns, std::uint64_t seed) {
  return {grid, terms, random_matrix(grid.cells() * terms, columns, seed)};
}

double value_at(const Cellwise& f, double x) {
  const Size cell = std::ranges::upper_bound(f.grid.breaks, x) - f.grid.breaks.begin() - 1;
  const auto t = static_cast<double>((x - f.grid.breaks[cell]) / (f.grid.breaks[cell + 1] - f.grid.breaks[cell]));
  return product(row_matrix(legendre_values(t, f.terms)), f.on(cell))(0, 0) / std::sqrt(f.grid.width(cell));
}

Coefficient steps(const Grid& grid, const Vector& values) {
  return {Cellwise::steps(grid, values), Vector(values.size()), values, values};
}

/// Cells that shrink towards a point, down to the width 2^-levels.
Grid graded(double place, int levels) {
  Grid grid = side;
  for (int level = 1; level <= levels; ++level) grid = with_breaks(grid, {place + std::ldexp(1.0, -level)});
  return grid;
}

TEST(Projection, HoldsAProductOnTheCommonGrid) {
  const Cellwise f = random_functions({{-1, 0.3, 0.31, 3}}, 7, 1, 1);
  const Cellwise weight = random_functions({{-1, 0, 2, 3}}, 4, 1, 2);
  const Cellwise both = projected(f, with_breaks(f.grid, weight.grid.breaks), 10, &weight);
  for (const double x : {-0.7, 0.1, 0.305, 1.0, 2.9})
    EXPECT_NEAR(value_at(both, x), value_at(f, x) * value_at(weight, x), 1e-11);
  const Cellwise coarse = projected(f, side, 3, &weight);
  EXPECT_LT(distance(coarse.coefficients, projected(both, side, 3).coefficients), 1e-13);
}

TEST(FinerGrid, KeepsTheSlopesOnASliver) {
  const Cellwise f = random_functions(side, 7, 1, 1);
  const Cellwise factor = random_functions(side, 4, 1, 2);
  const Grid grid{{-1, 0.3, std::nextafter(0.3, 1.0), 3}};
  const auto slope = [](const Cellwise& g) { return value_at(derivative(g), 0.3); };
  EXPECT_NEAR(slope(on_finer_grid(f, grid, 7)), slope(f), 1e-11);
  const Cellwise both = on_finer_grid(f, grid, 10, &factor);
  EXPECT_NEAR(value_at(both, 0.3), value_at(f, 0.3) * value_at(factor, 0.3), 1e-12);
  EXPECT_NEAR(slope(both), slope(f) * value_at(factor, 0.3) + value_at(f, 0.3) * slope(factor), 1e-11);
}

TEST(Projection, OscillationOfAStepIsKnown) {
  // Less its mean, the step is +-1/2, and its antiderivative a hat of height 1/4.
  const Oscillation lost = oscillation(Cellwise::steps({{-1, 1, 3}}, {0, 1}), side, 1);
  EXPECT_NEAR(lost.squared_norms[0], 0.25, 1e-15);
  EXPECT_NEAR(lost.squared_antiderivatives[0], 1.0 / 48, 1e-15);
}

TEST(Elements, SolveToRoundingOnCellsOfAnyWidths) {
  // -(k u')' = 1 with u(0) = 0 and no flux at 1 has the energy of the flux 1 - t.
  const double contrast = 1e12;
  const Line line(steps({{-1, 1, 3}}, {contrast, 1}), Coefficient::constant(side, 0), {{true, false}});
  for (const double place : {-1.0, 0.3}) {
    const Grid grid = with_breaks(graded(place, 45), {1});
    const Elements elements = line.elements(grid, 3);
    const ElementSolver solver(elements, 0);
    const Matrix coordinates = solver.coordinates(elements.loads({projected(Cellwise::steps(side, {1}), grid, 4), {}}));
    EXPECT_NEAR(squared_norm(coordinates), (7 / contrast + 1) / 24, 1e-15);
    const Continuous u = elements.functions(solver.unknowns(coordinates));
    EXPECT_NEAR(value_at(u.slopes, place + 1e-13) * contrast, (3 - place) / 4, 1e-11);
  }
}

TEST(Modes, LowEnergiesStayAccurateBesideHugeOnes) {
  const Line line(Coefficient::constant(side, 1), Coefficient::constant(side, 0), {{true, true}});
  const Elements elements = line.elements(with_breaks(graded(-1, 30), {0, 1, 2}), 6);
  const Modes modes = ritz_pairs(elements, ElementSolver(elements, 1), 1, Matrix::identity(elements.dimension()));
  EXPECT_NEAR(modes.energies[0], square(pi), 1e-11);
  EXPECT_GT(modes.energies.back(), 1e21);
  const Matrix mass = gram(elements.functions(modes.unknowns).values.coefficients);
  EXPECT_LT(largest_difference(mass, Matrix::identity(mass.rows())), 1e-4);
}

TEST(Line, FloorIsBelowTheLowestEigenvalueAndNearIt) {
  const Grid pieces{{-1, 0.2, 0.2001, 3}};
  for (const std::array<bool, 2> fixed : {std::array{true, true}, {false, true}, {false, false}}) {
    for (const Vector& k : {Vector{1, 1, 1}, {1e4, 1, 1}, {1, 1e-6, 1}}) {
      for (const Vector& potential : {Vector{0, 1e3, 0}, {1e8, 0, 5}, {1e-9, 0, 0}}) {
        const Line line(steps(pieces, k), steps(pieces, potential), {fixed});
        const Elements elements = line.elements(halved(halved(pieces)), 8);
        const double ritz =
            ritz_pairs(elements, ElementSolver(elements, 0), 0, Matrix::identity(elements.dimension())).energies[0];
        EXPECT_LE(line.floor(), ritz);
        EXPECT_GE(line.floor(), 0.8 * ritz);
      }
    }
  }
}

}  // namespace
}  // namespace htwave
