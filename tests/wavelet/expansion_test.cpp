#include "wavelet/expansion.hpp"

#include <gtest/gtest.h>

#include "linalg/products.hpp"
#include "support/dense.hpp"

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

}  // namespace
}  // namespace htwave
