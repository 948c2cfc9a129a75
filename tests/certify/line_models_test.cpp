#include "certify/line_models.hpp"

#include <random>

#include "function/resolve_coefficient.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"
#include "support/tensors.hpp"

namespace htwave {
namespace {

/// Constant, smooth, jumping or steep coefficients, with every kind of end.
Line random_line(std::mt19937& random) {
  const Expression x = Expression::variable(0);
  const Expression step = Expression::of(Operation::less, {x, 0.25});
  const std::vector<Expression> stiffnesses{1, 1 + x, 1 + 99 * step, Expression::of(Operation::exp, {-8 * x})};
  const std::vector<Expression> potentials{0, 1, 400 * ((x - 0.5) * (x - 0.5)), 1e4 * step, 50 * x};
  const std::vector<Ends> ends{
      {{true, true}}, {{true, false}}, {{false, false}}, {{false, true}, {3, 0}}, {{false, false}, {0, 0}, true}};
  const auto fitted = [&](const std::vector<Expression>& formulas, double scale) {
    return resolve_coefficient(formulas[random() % formulas.size()], {0, 1}, {1e-10, scale});
  };
  Coefficient stiffness = fitted(stiffnesses, 0);
  Coefficient potential = fitted(potentials, 1);
  return {std::move(stiffness), std::move(potential), ends[random() % ends.size()]};
}

double squared_dual_norm(const SpectralRows& spectral, double shift) {
  double sum = 0;
  for (Size k = 0; k < spectral.rows.rows(); ++k) sum += square(spectral.rows(k, 0)) / (spectral.energies[k] + shift);
  return sum;
}

// The other coordinates shift a line by any amount, so the models must hold for each.
TEST(LineModels, EncloseTheDualNormOfAnyFunctionalForAnyShift) {
  constexpr Size terms = 8;
  constexpr double own_shift = 1e-2;
  for (unsigned seed = 0; seed < 100; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const Line line = random_line(random);
    const Grid grid = line.with_coefficient_breaks({{0, 0.25, 0.6, 1}});
    const auto random_part = [&](Size count, Size kept, bool is_present) {
      const Cellwise part{grid, count, random_matrix(is_present ? grid.cells() * count : 0, 1, random())};
      return is_present ? projected(part, grid, kept) : Cellwise::zero(grid, kept, 1);
    };
    const Functionals functional{random_part(1 + seed % 4, terms, seed % 5 != 0),
                                 random_part(1 + seed % 3, terms + 1, seed % 5 < 3)};
    const SmoothCopies copies(line, functional, 0, {own_shift, 1e5});
    const FluxModel flux = flux_model(line, functional, copies.functions(), own_shift);

    Grid fine = grid;
    for (int k = 0; k < 4; ++k) fine = halved(fine);
    const Elements elements = line.elements(fine, 12);
    const Matrix loads = elements.loads({projected(functional.plain, fine, 13), projected(functional.flux, fine, 12)});
    for (const double shift : {0.0, 1.0, 300.0}) {
      const double exact = squared_norm(ElementSolver(elements, own_shift + shift).coordinates(loads));
      const double upper = squared_dual_norm(flux.spectral, shift) + squared_norm(flux.remainder);
      EXPECT_GE(upper, (1 - 1e-9) * exact);
      EXPECT_LE(upper, 1.5 * exact);
      EXPECT_LE(squared_dual_norm(copies.conforming_model(), own_shift + shift), (1 + 1e-6) * exact);
    }
  }
}

}  // namespace
}  // namespace htwave
