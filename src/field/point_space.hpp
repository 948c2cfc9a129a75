#pragma once

#include "field/link_space.hpp"

namespace htwave {

/// Continuous elements on a product of grids. An array has a row for each product of the lines' eigenfunctions.
class PointSpace final : public LinkSpace {
 public:
  /// Collective; no other member communicates.
  PointSpace(const Operator& op, const std::vector<Grid>& grids, Size degree);

  [[nodiscard]] int dim() const { return static_cast<int>(axes_.size()); }
  [[nodiscard]] Size degree() const { return degree_; }
  [[nodiscard]] Size cell_points() const { return cell_points_; }
  [[nodiscard]] const Cellwise& modes(int axis) const { return axes_[axis].modes.values; }
  [[nodiscard]] const FieldPoints& points() const { return points_; }
  [[nodiscard]] const Vector& weights() const { return weights_; }
  /// The eigenvalues of the reference.
  [[nodiscard]] const Vector& energies() const { return energies_; }
  [[nodiscard]] bool has_order_zero() const { return axes_[0].order_zero.size() > 0; }

  /// The gradient.
  [[nodiscard]] PointFlux at_points(const Matrix& array) const override;
  [[nodiscard]] Matrix tested(const PointFlux& flux) const override;
  [[nodiscard]] Matrix order_zero(const Matrix& array) const override;
  [[nodiscard]] Matrix smoothed(Matrix load) const override;

  /// Functions of one coordinate at its points, with the roots of their weights.
  [[nodiscard]] Matrix table(const Cellwise& f, int axis) const;
  /// Of any functions, from those of their components.
  [[nodiscard]] PointFlux values(const std::vector<SpaceArray>& components) const;
  /// The values for the eigenfunctions of functionals, as gathered() gives them.
  [[nodiscard]] Matrix tested(const SpaceArray& plain, const SpaceArray& flux) const;

  [[nodiscard]] SpaceArray functions(Matrix array) const;
  /// The projection of a component on the polynomials of the elements' degree on each cell.
  [[nodiscard]] SpaceArray projection(const PointFlux& flux, int component) const;
  /// For each cell of one coordinate, the squares of what a projection loses in it, times the points' factors. It keeps
  /// `own_terms` of the component along that coordinate, and `other_terms` of the others.
  [[nodiscard]] Vector tails(const PointFlux& flux, const Vector& factors, int axis, Size own_terms,
                             Size other_terms) const;

 private:
  struct Axis {
    Continuous modes;
    Matrix values{};  // at the points, with the roots of their weights
    Matrix slopes{};  // the same, times the root of the stiffness
    Matrix order_zero{};
  };

  [[nodiscard]] Cellwise legendre_basis(int axis, Size terms) const;

  Size degree_;
  Size cell_points_;
  std::vector<Axis> axes_;
  FieldPoints points_;
  Vector weights_{1};
  Vector energies_{0};
};

}  // namespace htwave
