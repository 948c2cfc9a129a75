// Against polynomials of n terms on a grid, a factor acts like its projection on these. All products are then
// polynomials on each cell, and are formed at Gauss points.
#include "operator/leaf_factors.hpp"

#include <cmath>
#include <numeric>

#include "linalg/products.hpp"
#include "space/gauss_values.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// Of the cells that a group's factors have on its grid, over those on their own. It trades memory for fewer groups.
constexpr Size largest_group_padding = 8;
constexpr std::size_t many_leaf_states = 32;  // among more, a plain polynomial is a factor too

}  // namespace

LeafFactors::LeafFactors(const std::vector<LeafOperator>& states) : is_factor_(states.size()) {
  const auto fit_of = [&](Size state) -> const Cellwise& { return states[state][0].coefficient->fit; };
  Size own_cells = 0;
  for (Size state = TreeOperator::first_open_state; state < std::ssize(states); ++state) {
    const Cellwise& fit = fit_of(state);
    is_factor_[state] = states[state].size() == 1 && states[state][0].derivatives == 0 && !states[state][0].is_rate &&
                        (fit.grid.cells() > 1 || states.size() > many_leaf_states);
    if (!is_factor_[state]) continue;
    Grid common = groups_.empty() ? fit.grid : with_breaks(groups_.back().functions.grid, fit.grid.breaks);
    own_cells += fit.grid.cells();
    if (groups_.empty() ||
        common.cells() * (std::ssize(groups_.back().states) + 1) > largest_group_padding * own_cells) {
      groups_.emplace_back();
      common = fit.grid;
      own_cells = common.cells();
    }
    Group& group = groups_.back();
    group.states.push_back(state);
    group.functions = {std::move(common), std::max(group.functions.terms, fit.terms)};
  }
  for (auto& [members, all] : groups_) {
    all = Cellwise::zero(all.grid, all.terms, std::ssize(members));
    for (Size k = 0; k < std::ssize(members); ++k)
      copy(projected(fit_of(members[k]), all.grid, all.terms).coefficients, all.coefficients.view().column_range(k, 1));
  }
}

void LeafFactors::set_matrices(const Cellwise& tests, const Cellwise& trials, MutableView target) const {
  if (groups_.empty()) return;
  const Grid& grid = tests.grid;
  const Size points = tests.terms + trials.terms - 1;
  const Matrix left = gauss_values(tests, points);
  Matrix right = gauss_values(trials, points);
  scale_rows(right.view(), gauss_weights(grid, points));
  for (const auto& [states, functions] : groups_) {
    const Matrix factors = gauss_values(projected(functions, grid, points), points);
    for (Size j = 0; j < trials.columns(); ++j) {
      Matrix weighted = left;
      scale_rows(weighted.view(), Matrix(right.view().column_range(j, 1)).values());
      const Matrix integrals = product(transpose(weighted), factors);
      for (Size i = 0; i < target.rows; ++i) {
        for (Size k = 0; k < std::ssize(states); ++k) target(i, states[k] * trials.columns() + j) = integrals(i, k);
      }
    }
  }
}

void LeafFactors::add_images(const Cellwise& functions, std::span<const Matrix> partners, Cellwise& target) const {
  if (groups_.empty()) return;
  const Size points = target.terms + functions.terms - 1;
  const Size rank = functions.columns();
  const Matrix trials = gauss_values(projected(functions, target.grid, functions.terms), points);
  Matrix values(trials.rows(), target.columns());
  for (const auto& [states, all] : groups_) {
    const Matrix factors = gauss_values(projected(all, target.grid, points), points);
    Matrix mixing = Matrix::uninitialised(std::ssize(states), rank);
    for (Size k = 0; k < target.columns(); ++k) {
      for (Size s = 0; s < mixing.rows(); ++s) std::ranges::copy(partners[states[s]].row(k), mixing.row(s).begin());
      const Matrix field = product(factors, mixing);
      for (Size q = 0; q < values.rows(); ++q) values(q, k) += dot(field.row(q), trials.row(q));
    }
  }
  add_gauss_values(values, target);
}

std::vector<LeafOperator> LeafFactors::projected_states(std::vector<LeafOperator> states, const Grid& grid,
                                                        Size terms) const {
  for (const auto& [members, functions] : groups_) {
    if (functions.grid.cells() <= grid.cells()) continue;
    const Cellwise all = projected(functions, grid, 2 * terms - 1);
    for (Size k = 0; k < std::ssize(members); ++k) {
      states[members[k]][0].coefficient = std::make_shared<const Coefficient>(
          Coefficient{{grid, all.terms, Matrix(all.coefficients.view().column_range(k, 1))}});
    }
  }
  return states;
}

Cellwise pairwise_products(const Cellwise& factors, const Cellwise& functions, std::span<const Size> counts,
                           Size terms) {
  const Matrix left = gauss_values(factors, terms);
  const Matrix right = gauss_values(functions, terms);
  Matrix values = Matrix::uninitialised(left.rows(), std::accumulate(counts.begin(), counts.end(), Size{0}));
  for (Size q = 0; q < values.rows(); ++q) {
    auto entry = values.row(q).begin();
    for (Size k = 0; k < left.columns(); ++k) {
      for (Size j = 0; j < counts[k]; ++j) *entry++ = left(q, k) * right(q, j);
    }
  }
  Cellwise result = Cellwise::zero(factors.grid, terms, values.columns());
  add_gauss_values(values, result);
  return result;
}

}  // namespace htwave
