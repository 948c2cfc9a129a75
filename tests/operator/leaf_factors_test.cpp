#include "operator/leaf_factors.hpp"

#include <gtest/gtest.h>

#include "linalg/products.hpp"
#include "space/projection.hpp"
#include "support/dense.hpp"

namespace htwave {
namespace {

Cellwise drawn_on(const Grid& grid, Size terms, Size columns, std::uint64_t seed) {
  return {grid, terms, random_matrix(grid.cells() * terms, columns, seed)};
}

TEST(LeafFactors, ActTogetherAsEachDoesAlone) {
  const Grid coarse{{-1, 0.3, 2}};
  Grid fine = coarse.whole();
  std::vector<LeafOperator> states(TreeOperator::first_open_state);
  for (int k = 0; k < 14; ++k) {
    // The last ones have so few cells that they start another group.
    fine = k < 7 ? halved(fine) : Grid{{-1, 0.1 * k, 2}};
    states.push_back({{std::make_shared<const Coefficient>(Coefficient{drawn_on(fine, 3 + k % 4, 1, k)})}});
  }
  states[5][0].derivatives = trial_derivative;
  for (int k = 0; k < 30; ++k) states.push_back(states.back());
  const LeafFactors factors(states);
  EXPECT_GT(factors.groups().size(), 1U);
  EXPECT_FALSE(factors.holds(5));

  constexpr Size rank = 3;
  const Cellwise tests = drawn_on(coarse, 6, 4, 20);
  const Cellwise trials = drawn_on(coarse, 5, rank, 21);
  Matrix matrices(tests.columns(), std::ssize(states) * rank);
  factors.set_matrices(tests, trials, matrices.view());
  const std::vector<LeafOperator> projections = factors.projected_states(states, coarse, 6);
  std::vector<Matrix> partners(states.size());
  Cellwise images = Cellwise::zero(halved(coarse), 8, rank);
  Matrix exact_images = images.coefficients;
  for (Size state = 0; state < std::ssize(states); ++state) {
    if (!factors.holds(state)) continue;
    const auto matrix_of = [&](const LeafOperator& own) {
      return product(transpose(tests.coefficients),
                     projected(trials, coarse, 6, &own[0].coefficient->fit).coefficients);
    };
    const Matrix exact = matrix_of(states[state]);
    const double allowed = 1e-13 * std::sqrt(squared_norm(exact));
    EXPECT_LT(distance(Matrix(matrices.view().column_range(state * rank, rank)), exact), allowed);
    EXPECT_LT(distance(matrix_of(projections[state]), exact), allowed);
    partners[state] = random_matrix(rank, rank, 30 + state);
    add(1, projected(mixed(trials, partners[state]), images.grid, 8, &states[state][0].coefficient->fit).coefficients,
        exact_images.view());
  }
  factors.add_images(trials, partners, images);
  EXPECT_LT(distance(images.coefficients, exact_images), 1e-13 * std::sqrt(squared_norm(exact_images)));
}

}  // namespace
}  // namespace htwave
