// The problem on the arrays of one node, with all other nodes fixed. Arrays have a row for each pair of the children's
// functions, or for each eigenfunction of a leaf's line, and a column for each function outside the node. They are
// weighted, so that the residual which is aimed for has the dual norm 1; a *cost* is a squared dual norm in this unit.
#pragma once

#include <functional>
#include <memory>

#include "engine/projection.hpp"
#include "galerkin/galerkin_space.hpp"

namespace htwave {

/// What a sweep knows at a node.
struct Site {
  const GalerkinSpace& space;
  int node;
  const Team& team;
  const NodeAction& action;   ///< the operator within the node
  const Projection& outside;  ///< the same in the other coordinates
  Matrix basis{};             ///< the node's orthonormal functions
  Matrix coefficients{};      ///< of the iterate in these, with a row for each function outside
  Matrix point{};             ///< the iterate as an array
  Matrix start{};             ///< the same, or as a child has improved it
  Matrix load_columns{};      ///< the negated load's functions within the node; empty without one
  Matrix load_factor{};       ///< the rows combine these as the other coordinates weigh them
  Vector inner_means{};       ///< of the states, for the iterate
  Vector reference_rows{};    ///< the diagonal of the reference within the node
  Vector field_rows{};        ///< the energies of the rows in the mean field; empty for a leaf
  double capacity = 1;        ///< about its mean for the iterate; an eigenvalue times this is an energy of the rows

  [[nodiscard]] bool is_leaf() const { return space.op().tree()[node].is_leaf(); }
};

struct Improvement {
  Matrix basis{};            ///< the node's new orthonormal functions. At the root, the new iterate instead
  Matrix solution{};         ///< the array that the parent should start from, if any
  Vector costs{};            ///< for each member, of the part of its residual that the node has found
  Vector values{};           ///< at the root, as in Sweep::values()
  bool is_extension = true;  ///< the basis starts with the site's
};

/// What a kind of problem does at a node. No member communicates but through the site's team.
class LocalProblem {
 public:
  virtual ~LocalProblem() = default;
  /// At a node below the root. Parts of the residual that cost less than `negligible` are not sought.
  [[nodiscard]] virtual Improvement extend(const Site& site, double negligible) const = 0;
  [[nodiscard]] virtual Improvement solve_root(const Site& site, double negligible) const = 0;
};

/// A u = g, by conjugate gradients or GMRES, or by a factorisation where these are slow.
[[nodiscard]] std::unique_ptr<LocalProblem> linear_problem();
/// The same at the root and its children alone.
[[nodiscard]] std::unique_ptr<LocalProblem> top_problem();
/// The same in two coordinates, where each leaf gets a piecewise_basis() of this accuracy in place of its own.
[[nodiscard]] std::unique_ptr<LocalProblem> piecewise_problem(double accuracy);
/// The lowest eigenpairs. `gap` is about the least energy of an excitation that the family does not hold.
[[nodiscard]] std::unique_ptr<LocalProblem> eigen_problem(double gap);

}  // namespace htwave
