#pragma once

#include "operator/leaf_operator.hpp"

namespace htwave {

/// The open states of a leaf that only multiply by a fitted function. A term that does not separate has hundreds, on
/// fine grids. Side by side, all work on them is a few large products. The integrals are exact but for rounding.
class LeafFactors {
 public:
  /// Factors on a common grid.
  struct Group {
    std::vector<Size> states;
    Cellwise functions;  ///< a column for each
  };

  explicit LeafFactors(const std::vector<LeafOperator>& states);

  [[nodiscard]] const std::vector<Group>& groups() const { return groups_; }
  [[nodiscard]] bool holds(Size state) const { return is_factor_[state]; }

  /// For each of its states, sets that block of columns of `target` to the integrals of the factor times each test
  /// function (by row) and each trial function. @pre both have the same grid
  void set_matrices(const Cellwise& tests, const Cellwise& trials, MutableView target) const;
  /// Adds the projections of all factors times `mixed(functions, partners[state])` to `target`.
  /// @pre the target's grid has the breaks of the functions
  void add_images(const Cellwise& functions, std::span<const Matrix> partners, Cellwise& target) const;
  /// The given states, with factors that act alike between polynomials of these terms on this grid, and have no other.
  [[nodiscard]] std::vector<LeafOperator> projected_states(std::vector<LeafOperator> states, const Grid& grid,
                                                           Size terms) const;

 private:
  std::vector<Group> groups_;
  std::vector<bool> is_factor_;
};

/// The products of the columns of `factors` with as many of the first `functions` as `counts` says, side by side.
/// @pre both have the same grid, and `terms` suffices for the products
[[nodiscard]] Cellwise pairwise_products(const Cellwise& factors, const Cellwise& functions,
                                         std::span<const Size> counts, Size terms);

}  // namespace htwave
