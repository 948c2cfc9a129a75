#include "wavelet/wavelet_axis.hpp"

#include <gtest/gtest.h>

#include "function/resolve_coefficient.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "richardson/wavelet_operator.hpp"
#include "support/dense.hpp"
#include "support/wavelet_sections.hpp"

namespace htwave {
namespace {

const Basis& mixed_ends() { return Basis::with_ends(false, true); }

DyadicCoefficient coefficient_of(const std::function<double(double)>& f) {
  return dyadic_coefficient(resolve_coefficient(Univariate(f), {}, {.accuracy = 1e-13, .scan_level = 6, .in_l1 = true}),
                            1e-14, ErrorNorm::l2);
}

TEST(WaveletAxis, EntriesAreTheIntegralsOfTheFactors) {
  const auto root = [](double t) { return std::exp(t); };
  const auto potential = [](double t) { return 30 * t * t; };
  const DyadicCoefficient k = coefficient_of([&](double t) { return square(root(t)); });
  const WaveletAxis axis(mixed_ends(), k, coefficient_of(potential));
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
  Vector unit = axis.scaling(set);
  for (double& entry : unit) entry = 1 / std::sqrt(entry);
  const auto scaled_error = [&](const Matrix& found, const Matrix& exact, bool rows_too) {
    Matrix error = difference(found, exact);
    scale_columns(error.view(), unit);
    if (rows_too) scale_rows(error.view(), unit);
    return std::sqrt(squared_norm(error));
  };
  const auto section = [&](const DyadicCoefficient& c, int bits) {
    return wavelet_section(mixed_ends(), set, c, bits);
  };
  Matrix form = section(k, trial_derivative | test_derivative);
  add(1, section(coefficient_of(potential), 0), form.view());
  EXPECT_LT(scaled_error(form, stiffness, true), 1e-11);
  EXPECT_LT(scaled_error(section(coefficient_of(root), trial_derivative), derivative, false), 1e-11);
  EXPECT_LT(scaled_error(transposed(section(coefficient_of(root), test_derivative)), derivative, false), 1e-11);
}

TEST(WaveletAxis, ScalingEnclosesTheOperatorWithAPotential) {
  const DyadicCoefficient one{Piecewise::linear(1), 0, 1, 1};
  for (const double strength : {1e-3, 50.0, 1e5}) {
    for (const bool neumann : {false, true}) {
      const Basis& basis = Basis::with_ends(neumann, neumann);
      const DyadicCoefficient potential = coefficient_of([&](double t) { return t > 0.3 ? strength * t : 0; });
      const WaveletAxis axis(basis, one, potential);
      const IndexSet set = basis.up_to(4);
      Matrix form = wavelet_section(basis, set, one, trial_derivative | test_derivative);
      add(1, wavelet_section(basis, set, potential, 0), form.view());
      Vector roots = axis.scaling(set);
      for (double& root : roots) root = 1 / std::sqrt(root);
      scale_rows(form.view(), roots);
      scale_columns(form.view(), roots);
      const Vector spectrum = eigenpairs(form).values;
      EXPECT_LE(axis.equivalence()[0], spectrum.front());
      EXPECT_GE(axis.equivalence()[0], spectrum.front() / 3);
      EXPECT_GE(axis.equivalence()[1], spectrum.back());
    }
  }
}

}  // namespace
}  // namespace htwave
