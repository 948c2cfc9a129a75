#pragma once

#include <memory>

#include "operator/residual.hpp"
#include "space/modes.hpp"
#include "tensor/term_sum.hpp"

namespace htwave {

/// The degree of Galerkin's elements.
inline constexpr Size element_degree = order - 1;

/// The Galerkin problem on a product of grids, in the eigenfunctions of each line. There the reference is a sum of
/// diagonal matrices, which an exponential sum inverts. All members are collective.
class GalerkinSpace {
 public:
  /// `grids` has one for each leaf, on its owner. `op` must outlive the space. If the operator is its reference, a
  /// large line keeps only what the solution for this load needs, to the relative `accuracy`, unless that is 0.
  GalerkinSpace(const Operator& op, const std::vector<Grid>& grids, const Load& load, double accuracy);
  [[nodiscard]] const Grid& grid(int node) const { return sections_[node].shape->elements.grid(); }
  [[nodiscard]] bool has_grids(const std::vector<Grid>& grids) const;

  /// The projection of each leaf, in its line's energy.
  [[nodiscard]] HTensor enter(const CellTensor& v) const;
  /// The values for the eigenfunctions. The result refers to what the residual does.
  [[nodiscard]] BlockTensor enter(const Residual& residual) const;
  [[nodiscard]] CellTensor leave(HTensor v) const;

  /// The eigenvalues, which define the energy norm of the reference.
  [[nodiscard]] EnergyWeights energies() const;
  [[nodiscard]] const Vector& energies(int node) const { return sections_[node].energies; }
  /// The eigenfunctions of a leaf, on its owner.
  [[nodiscard]] const Cellwise& functions(int node) const { return sections_[node].shape->values; }
  /// Of the reference's eigenvalues.
  [[nodiscard]] Spectrum range() const { return range_; }
  /// The whole operator applied to v. The result refers to v.
  [[nodiscard]] BlockTensor apply(const BlockTensor& v) const;
  [[nodiscard]] BlockTensor apply(const HTensor& v) const { return apply(BlockTensor(v)); }
  /// The inverse of the reference applied to x, to a relative error, and then to a tolerance in energy.
  [[nodiscard]] Approximation invert_reference(const BlockTensor& x, double relative_error, double tolerance,
                                               Arithmetic arithmetic, int rank_limit = any_rank) const;

 private:
  /// The eigenfunctions of a line. All lines with constant coefficients have those of the same one.
  struct Shape {
    Shape(Line own, double own_shift, const Grid& grid);

    Line line;
    double shift;  // that makes the line definite
    Elements elements;
    Modes modes{};
    Cellwise values{};
  };
  struct Section {
    std::shared_ptr<const Shape> shape;
    Vector energies;
    std::vector<Matrix> states;  // in the eigenfunctions, without the identity and the reference
  };
  void set_states(int node);

  const Operator* op_;
  std::vector<Section> sections_;
  Spectrum range_;
};

}  // namespace htwave
