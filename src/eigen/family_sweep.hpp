#pragma once

#include "eigen/leaf_space.hpp"
#include "eigen/local_problem.hpp"

namespace htwave {

/// How the error of a family is priced. A part of member k with the excitation energy E and the norm s costs
/// weights[k]^2 s^2 E^2 / (E + floor), which is its share of the squared dual norm of the residual.
struct ErrorPrices {
  Vector weights;
  double floor = 0;
  double gap = 0;  ///< about the least excitation energy
};

/// One iteration for the lowest eigenfunctions; see "The solver" in docs/eigenvalues.md. All members are collective,
/// and are called in this order.
class FamilySweep {
 public:
  /// Orthogonalises the family, and projects the operator on its nodes. `op` and `spaces` must outlive the sweep.
  FamilySweep(const Operator& op, const LeafSpaces& spaces, HTensor family);

  /// The Ritz values of the family as it stands.
  [[nodiscard]] const Vector& values() const { return values_; }

  /// The first `count` Ritz functions, orthogonalised. This ends the sweep, in place of the steps below.
  [[nodiscard]] HTensor lowest_members(Size count);

  /// Extends each node's basis by its correction and by images under the operator, and solves at the root. Parts that
  /// cost less than `negligible` are not sought. Returns the cost of each member's error before, as far as it was
  /// found.
  Vector improve(const ErrorPrices& prices, double negligible);

  struct Truncated {
    HTensor family;
    std::vector<Grid> grids;  ///< by leaf, on its owner: refined where the elements cost more than their budget
    double rank_cost = 0;
    double grid_cost = 0;
    bool rank_capped = false;
  };
  /// Keeps as many members as there are weights. Each budget is for all nodes together.
  [[nodiscard]] Truncated truncate(const ErrorPrices& prices, double rank_budget, double grid_budget, int rank_limit);

 private:
  struct Node {
    std::array<StateMatrices, 2> children;
    std::array<Vector, 2> sizes;  // about the norms of the children's states on their leading functions
    Matrix coefficients;          // of the weighted family in the node's basis, a row for each outside function
    StateMatrices outside;
    Vector outside_sizes;
    std::array<Vector, 2> energies;  // of the children's extended bases, in the mean field
  };
  [[nodiscard]] NodeAction action(int node, std::span<const Matrix> first, std::span<const Matrix> second,
                                  Size second_rank) const;
  void project_outside(const Vector& weights);
  [[nodiscard]] Message extend(int node, const NodeAction& action, Matrix basis, Vector row_energies,
                               const ErrorPrices& prices, double negligible);
  [[nodiscard]] Message solve_root(const NodeAction& action, const Matrix& start, Vector row_energies,
                                   const ErrorPrices& prices, double negligible);

  const Operator& op_;
  const Tree& tree_;
  const LeafSpaces& spaces_;
  HTensor family_;
  std::vector<Node> nodes_;
  Vector values_;
};

}  // namespace htwave
