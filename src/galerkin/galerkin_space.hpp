#pragma once

#include <memory>

#include "operator/residual.hpp"
#include "space/modes.hpp"
#include "tensor/energy.hpp"
#include "tensor/node_action.hpp"

namespace htwave {

/// The degree of Galerkin's elements.
inline constexpr Size element_degree = order - 1;

/// The Galerkin problem on a product of grids, in the eigenfunctions of each line. These are orthonormal in L2, and the
/// reference is a sum of diagonal matrices, which an exponential sum inverts. Members that take a node are for a leaf,
/// on its owner; all others are collective.
class GalerkinSpace {
 public:
  /// `grids` has one for each leaf, on its owner. `op` must outlive the space. It takes over the leaves of an `earlier`
  /// space of the same operator and degree whose grids have not changed.
  GalerkinSpace(const Operator& op, const std::vector<Grid>& grids, Size degree = element_degree,
                const GalerkinSpace* earlier = nullptr);
  /// For an operator that is its reference: a large line keeps only what the solution for this load needs, to the
  /// relative `accuracy`. In a survey it keeps only enough to show how the load is spread over the energies.
  enum class Use { solve, survey };
  GalerkinSpace(const Operator& op, const std::vector<Grid>& grids, const Load& load, double accuracy,
                Use use = Use::solve);

  [[nodiscard]] const Operator& op() const { return *op_; }
  [[nodiscard]] Size degree() const { return degree_; }
  /// A slab of time is one cell with a degree of its own.
  [[nodiscard]] Size degree(int node) const {
    const Coordinate& own = op_->coordinate(op_->tree()[node].begin);
    return own.is_time() ? own.degree : degree_;
  }
  [[nodiscard]] const Grid& grid(int node) const { return sections_[node]->shape->elements.grid(); }
  /// Whether no line has left out eigenfunctions.
  [[nodiscard]] bool is_complete() const;
  [[nodiscard]] bool has_grids(const std::vector<Grid>& grids) const;

  /// The projection of each leaf, in its line's energy.
  [[nodiscard]] HTensor enter(const CellTensor& v) const;
  /// The values for the eigenfunctions. The result refers to what the residual does.
  [[nodiscard]] BlockTensor enter(const Residual& residual) const;
  [[nodiscard]] CellTensor leave(HTensor v) const;

  /// The eigenvalues, which define the energy norm of the reference.
  [[nodiscard]] EnergyWeights energies() const;
  [[nodiscard]] const Vector& energies(int node) const { return sections_[node]->energies; }
  /// The eigenfunctions of a leaf, on its owner.
  [[nodiscard]] Cellwise functions(int node) const { return sections_[node]->shape->values(); }
  /// The states of a leaf in its eigenfunctions. @pre the first constructor has made the space, or the operator is not
  /// its reference
  [[nodiscard]] const StateMatrices& states(int node) const { return sections_[node]->states; }
  /// The same on each cell, in the unknowns of Elements.
  [[nodiscard]] const std::vector<CellForms>& cell_forms(int node) const { return sections_[node]->forms; }
  /// From the values of functionals for the eigenfunctions to loads of the Elements.
  [[nodiscard]] Matrix loads(int node, Matrix values) const;
  /// From coefficients of the eigenfunctions to unknowns of the Elements, and back.
  [[nodiscard]] Matrix unknowns(int node, View coefficients) const;
  [[nodiscard]] Matrix coefficients(int node, Matrix unknowns) const;
  /// Of the reference's eigenvalues.
  [[nodiscard]] Spectrum range() const { return range_; }
  /// The whole operator applied to v. The result refers to v.
  [[nodiscard]] BlockTensor apply(const BlockTensor& v) const;
  [[nodiscard]] BlockTensor apply(const HTensor& v) const { return apply(BlockTensor(v)); }

 private:
  /// The eigenfunctions of a line. All lines with constant coefficients have those of the same one.
  struct Shape {
    Shape(Line own, double own_shift, const Grid& grid, Size degree);

    Line line;
    double shift;  // that makes the line definite
    Elements elements;
    Modes modes{};

    [[nodiscard]] Cellwise values() const { return elements.functions(modes.unknowns).values; }
    /// Divides each row by its mode's shifted energy.
    [[nodiscard]] Matrix divided(Matrix rows) const;
  };
  struct Section {
    std::shared_ptr<const Shape> shape;
    Vector energies;
    std::vector<CellForms> forms{};
    StateMatrices states{};
  };
  /// Orthonormal coordinates of the subspace that a leaf keeps.
  using Subspace = std::function<Matrix(int node, const Shape& shape, const ElementSolver& solver)>;

  /// Leaves of a dimension above their entry of `limits` keep a subspace.
  void make_sections(const std::vector<Grid>& grids, const std::vector<Size>& limits, const Subspace& subspace);
  [[nodiscard]] Section make_section(int node, std::shared_ptr<const Shape> shape, bool is_plain) const;

  const Operator* op_;
  Size degree_;
  bool has_states_;
  std::vector<std::shared_ptr<const Section>> sections_;
  Spectrum range_;
};

}  // namespace htwave
