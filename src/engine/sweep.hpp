#pragma once

#include "engine/local_problem.hpp"
#include "galerkin/refinement.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {

/// One iteration for a solution or for the lowest eigenfunctions; see "The engine" in docs/method.md. All members are
/// collective, and are called in this order. Each member of the iterate has a *weight*, the inverse of the dual norm
/// that its residual should have.
class Sweep {
 public:
  /// Orthogonalises the iterate, and projects the problem on its nodes. With an empty load, the iterate is a family and
  /// becomes its Ritz functions, which have the mass 1. `space` and `load` must outlive the sweep.
  Sweep(const GalerkinSpace& space, const Load& load, HTensor iterate);

  /// The Ritz values of a family as it stands. For a solution, the load's value at it once it is improved.
  [[nodiscard]] const Vector& values() const { return values_; }
  /// The first `count` Ritz functions, orthogonalised. This ends the sweep, in place of the steps below.
  [[nodiscard]] HTensor lowest_members(Size count);

  /// Extends the basis of each node, from the leaves up, and solves at the root. Parts of the residual that cost less
  /// than `negligible` together are not sought. Returns the cost of each member's residual before, as far as it was
  /// found.
  Vector improve(const LocalProblem& problem, const Vector& weights, double negligible);

  /// Each budget is for all nodes together.
  struct Budgets {
    double ranks = 0;
    double grids = HUGE_VAL;
    int rank_limit = any_rank;
    bool only_prices = false;  ///< nothing is dropped, but the energy of each singular triple is found
    Size most_cells = most_coupled_cells;
    double narrowest_cell = 0;  ///< that is split, as a share of its side
  };
  struct Truncated {
    HTensor iterate;
    std::vector<Grid> grids;      ///< by leaf, on its owner: refined where the elements cost more than their budget
    std::vector<Vector> costs{};  ///< if asked for, as drop_columns() takes them
    double rank_cost = 0;
    double grid_cost = 0;
    bool rank_capped = false;
  };
  /// Keeps as many members as there are weights. It leaves the sweep as it is.
  [[nodiscard]] Truncated truncate(const Vector& weights, const Budgets& budgets) const;

 private:
  /// What the other coordinates are to a node.
  struct Outside {
    Projection projection{};
    Matrix coefficients{};  // of the weighted iterate in the node's basis, a row for each function outside
    Vector inner_means{};
    Matrix load_factor{};
    std::array<Matrix, 2> partners{};  // for each child, the functions outside it
  };

  [[nodiscard]] NodeAction action(int node) const;
  [[nodiscard]] Matrix load_columns(int node) const;
  [[nodiscard]] Projection project_inside(Task task, const NodeAction& action, View load_columns) const;
  [[nodiscard]] Projection project_outside(Task task, int child, const Projection& other, const Projection& outside,
                                           View partners) const;
  [[nodiscard]] Projection above_root(const Vector& weights) const;
  [[nodiscard]] std::vector<Outside> project_outsides(const Vector& weights) const;
  [[nodiscard]] Message improve_node(Task task, std::array<Message, 2> below, Outside own, const LocalProblem& problem,
                                     double negligible);
  [[nodiscard]] SweepOptions options() const;
  [[nodiscard]] double refine_leaf(int node, const Matrix& weighted, const Projection& outside, const Budgets& budgets,
                                   Grid& grid) const;

  const GalerkinSpace& space_;
  const Operator& op_;
  const Tree& tree_;
  const Load& load_;
  std::optional<BlockTensor> negated_load_;
  HTensor iterate_;
  std::vector<std::array<Projection, 2>> children_;  // by node
  Vector values_;
  double capacity_ = 1;  // the first member's mass over its squared L2 norm
};

}  // namespace htwave
