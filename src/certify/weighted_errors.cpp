#include "certify/weighted_errors.hpp"

#include "certify/allowances.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/projection.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

/// The Gram matrices of a node's basis. The first two are for coefficients that are at least the true ones.
enum WeightedGram { mass_gram, energy_gram, mass_error_gram, energy_error_gram, weighted_grams };

/// Adds those of one coefficient, with functions on a grid that has its breaks. A polynomial rounds relative to its
/// size on its whole cell, so the same functions are also given on their own grid.
void add_weighted_grams(const Coefficient& f, const Cellwise& fine, const Cellwise& own, Matrix& sum, Matrix& errors) {
  const auto gram_with = [](const Cellwise& functions, const Cellwise& weight) {
    return product(transpose(functions.coefficients),
                   projected(functions, functions.grid, functions.terms, &weight).coefficients);
  };
  const Cellwise sizes = Cellwise::steps(f.grid(), f.magnitudes());
  Matrix error = gram_with(fine, Cellwise::steps(f.grid(), f.errors));
  add(stage_rounding, gram_with(fine, sizes), error.view());
  add(stage_rounding, gram_with(own, projected(sizes, own.grid, 1)), error.view());
  add(1, gram_with(fine, f.fit), sum.view());
  add(1, error, sum.view());
  add(1, error, errors.view());
}

Message weighted_leaf_grams(const Line& line, const Cellwise& frame) {
  const Continuous own = with_slopes(frame);
  const Continuous fine = with_slopes(frame, line.with_coefficient_breaks(frame.grid));
  Message grams(weighted_grams, Matrix(frame.columns(), frame.columns()));
  add_weighted_grams(line.mass(), fine.values, own.values, grams[mass_gram], grams[mass_error_gram]);
  add_weighted_grams(line.potential(), fine.values, own.values, grams[energy_gram], grams[energy_error_gram]);
  add_weighted_grams(line.stiffness(), fine.slopes, own.slopes, grams[energy_gram], grams[energy_error_gram]);
  return grams;
}

}  // namespace

// The error of a product is at most that of each factor times the bounds of the others.
MemberErrors weighted_errors(const Operator& op, const CellTensor& family) {
  const BlockTensor blocks(family.tensor);
  const Vector root = op.tree().up([&](Task task, const Message& first, const Message& second) {
    Message grams;
    if (first.empty()) {
      grams = weighted_leaf_grams(op.line(task.node), family.leaf(task.node));
    } else {
      const Contraction node = Contraction::upwards(blocks[task.node]);
      const Size rank = family.tensor[task.node].rank();
      grams.assign(weighted_grams, Matrix(rank, rank));
      // The two bits of a number say whether it is an energy and whether an error. A product has each in one factor.
      for (int a = 0; a < weighted_grams; ++a) {
        for (int b = 0; b < weighted_grams; ++b) {
          if ((a & b) == 0) add(1, node.gram(first[a], second[b]), grams[a | b].view());
        }
      }
    }
    if (task.node != 0) return grams;
    return message_of(
        side_by_side(row_matrix(diagonal(grams[mass_error_gram])), row_matrix(diagonal(grams[energy_error_gram]))));
  })[0];
  const auto middle = root.begin() + std::ssize(root) / 2;
  return {{root.begin(), middle}, {middle, root.end()}};
}

}  // namespace htwave
