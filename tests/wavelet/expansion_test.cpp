#include <gtest/gtest.h>

#include <numbers>

#include "htwave/core/error.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "support/dense.hpp"
#include "wavelet/coordinate.hpp"
#include "wavelet/resolve.hpp"

namespace htwave {
namespace {

const Basis& mixed_ends() { return Basis::with_ends(false, true); }

Piecewise rough_functions(std::uint64_t seed) {
  const Mesh mesh{{2, 0}, {4, 4}, {4, 5}, {3, 3}, {1, 1}};
  return {mesh, random_matrix(std::ssize(mesh) * order, 2, seed)};
}

/// Every wavelet that a function on this mesh can have, down to the deepest level.
IndexSet all_wavelets(const Mesh& mesh) {
  IndexSet set = mixed_ends().up_to(4);
  for (const Cell& cell : mesh) {
    for (Cell knot : {cell, Cell{cell.level, cell.position + 1}}) {
      for (; knot.level <= deepest_level; knot = knot.half(0)) mixed_ends().append_group(knot, true, set);
    }
  }
  normalise(set);
  return set;
}

TEST(Expansion, SatisfiesParseval) {
  const Piecewise f = rough_functions(1);
  EXPECT_LT(largest_difference(gram(Expansion(mixed_ends(), {f}).rows(all_wavelets(f.mesh))), gram(f.coefficients)),
            1e-10);
}

TEST(Expansion, BoundsWhatItLeavesOutSharply) {
  const Matrix mixing = random_matrix(2, 2, 3);
  const std::vector<std::pair<Functional, Damping>> cases{{{rough_functions(1)}, {}},
                                                          {{rough_functions(1)}, {1e-3, 0.5}},
                                                          {{rough_functions(1), rough_functions(2)}, {2, 5}}};
  for (const auto& [functional, damping] : cases) {
    Expansion expansion(mixed_ends(), functional);
    const IndexSet all = all_wavelets(functional.plain->mesh);
    const Vector squares = squared_row_norms(product(expansion.rows(all), transpose(mixing)));
    for (const double tolerance : {1.0, 1e-2, 1e-4}) {
      const Expansion::Selection selection = expansion.select(mixing, damping, tolerance);
      double missed = 0;
      for (std::size_t i = 0; i < all.size(); ++i) {
        if (std::ranges::binary_search(selection.kept, all[i])) continue;
        missed += squares[i] / (damping.slope * mixed_ends().stiffness(Wavelet::from_index(all[i])) + damping.offset);
      }
      EXPECT_LE(selection.left_out, tolerance);
      EXPECT_LE(std::sqrt(missed), selection.left_out * (1 + 1e-6));
      EXPECT_GE(std::sqrt(missed), selection.left_out / 1.3);
    }
  }
}

Coefficient coefficient_of(const std::function<double(double)>& f) {
  Resolved resolved = resolve(f, {}, {1e-13, 6});
  const double unit = std::ldexp(1.0, resolved.exponent);
  scale(resolved.function.coefficients.view(), unit);
  return {resolved.function, unit * resolved.error, unit * resolved.smallest, unit * resolved.largest};
}

TEST(Coordinate, EntriesAreTheIntegralsOfTheFactors) {
  const auto root = [](double t) { return std::exp(t); };
  const auto potential = [](double t) { return 30 * t * t; };
  const Coordinate coordinate(mixed_ends(), coefficient_of(root),
                              coefficient_of([&](double t) { return square(root(t)); }), coefficient_of(potential));
  IndexSet set = mixed_ends().up_to(1);
  mixed_ends().append_group({40, std::int64_t{1} << 40}, true, set);
  const Size size = std::ssize(set);
  const Piecewise values = synthesise(mixed_ends(), set, Matrix::identity(size));
  const Piecewise slopes = synthesise(mixed_ends(), set, Matrix::identity(size), 1);
  Matrix stiffness(size, size);
  Matrix derivative(size, size);
  const GaussRule rule(16);
  for (Size cell = 0; cell < std::ssize(values.mesh); ++cell) {
    const Matrix value = product(rule.evaluate, values.on(cell));
    const Matrix slope = product(rule.evaluate, slopes.on(cell));
    for (Size q = 0; q < 16; ++q) {
      const double t = Span{}.at(values.mesh[cell], rule.points[q]);
      const View u = value.view().row_range(q, 1);
      const View du = slope.view().row_range(q, 1);
      multiply(transpose(du), du, stiffness.view(), rule.weights[q] * square(root(t)), 1);
      multiply(transpose(u), u, stiffness.view(), rule.weights[q] * potential(t), 1);
      multiply(transpose(u), du, derivative.view(), rule.weights[q] * root(t), 1);
    }
  }
  Vector unit = coordinate.scaling(set);
  for (double& entry : unit) entry = 1 / std::sqrt(entry);
  const auto scaled_error = [&](const Matrix& found, const Matrix& exact, bool rows_too) {
    Matrix error = difference(found, exact);
    scale_columns(error.view(), unit);
    if (rows_too) scale_rows(error.view(), unit);
    return std::sqrt(squared_norm(error));
  };
  EXPECT_LT(scaled_error(coordinate.entries(Factor::stiffness, set, set), stiffness, true), 1e-11);
  EXPECT_LT(scaled_error(coordinate.entries(Factor::trial_derivative, set, set), derivative, false), 1e-11);
  EXPECT_LT(scaled_error(transposed(coordinate.entries(Factor::test_derivative, set, set)), derivative, false), 1e-11);
}

TEST(Coordinate, ScalingEnclosesTheOperatorWithAPotential) {
  const Coefficient one{Piecewise::linear(1), 0, 1, 1};
  for (const double strength : {1e-3, 50.0, 1e5}) {
    for (const bool neumann : {false, true}) {
      const Basis& basis = Basis::with_ends(neumann, neumann);
      const Coordinate coordinate(basis, one, one,
                                  coefficient_of([&](double t) { return t > 0.3 ? strength * t : 0; }));
      const IndexSet set = basis.up_to(4);
      Matrix form = coordinate.entries(Factor::stiffness, set, set);
      Vector roots = coordinate.scaling(set);
      for (double& root : roots) root = 1 / std::sqrt(root);
      scale_rows(form.view(), roots);
      scale_columns(form.view(), roots);
      const Vector spectrum = eigenpairs(form).values;
      EXPECT_LE(coordinate.equivalence()[0], spectrum.front());
      EXPECT_GE(coordinate.equivalence()[0], spectrum.front() / 3);
      EXPECT_GE(coordinate.equivalence()[1], spectrum.back());
    }
  }
}

TEST(Resolve, FindsJumpsPeaksOscillationAndRoots) {
  constexpr double pi = std::numbers::pi;
  const std::vector<std::pair<std::function<double(double)>, double>> cases{
      {[](double x) { return x < 1 / pi ? 1e-200 : 0; }, 1e-200 / pi},
      {[](double x) { return x < 0.5 + 1e-7 ? 1 : 0; }, 0.5 + 1e-7},
      {[](double x) { return std::exp(-square((x - 0.7123) / 1e-5)); }, 1e-5 * std::sqrt(pi)},
      {[](double x) { return square(std::sin(256 * pi * x)); }, 0.5},
      {[](double x) { return std::pow(std::abs(x - 0.3), -0.25); },
       (std::pow(0.3, 0.75) + std::pow(0.7, 0.75)) / 0.75}};
  for (const auto& [f, integral] : cases) {
    const Resolved resolved = resolve(f, {}, {1e-10});
    const double exact = std::ldexp(integral, -resolved.exponent);
    EXPECT_LT(resolved.error, 1e-6 * exact);
    EXPECT_NEAR(integrals(resolved.function)[0], exact, resolved.error + 1e-13 * exact);
  }
}

TEST(Resolve, KeepsAPolynomialOnOneCellAndRefusesNan) {
  EXPECT_EQ(resolve([](double x) { return std::pow(x, 6) - x; }, {-2, 5}, {}).function.mesh.size(), 1U);
  EXPECT_THROW((void)resolve([](double x) { return std::sqrt(x); }, {-1e-3, 1}, {}), Error);
}

}  // namespace
}  // namespace htwave
