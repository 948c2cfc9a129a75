// Systems of equations in space, whose coefficient is a matrix at each Gauss point. No bound rests on them.
#pragma once

#include "field/field_moments.hpp"

namespace htwave {

/// A positive definite matrix at each point.
struct PointMatrices {
  std::vector<Matrix> blocks;  ///< for each block of points, side by side
  Matrix plain;                ///< multiplies the terms of order zero

  /// 1 at so many points.
  static PointMatrices ones(Size points);
  /// Collective.
  [[nodiscard]] PointMatrices inverse(const Communicator& comm) const;

  /// Multiplies the row of each point by its matrix and its factor.
  [[nodiscard]] Matrix times(const Matrix& values, const Vector& factors) const;
};

/// The components of a gradient or a flux, with a row for each point. They include the roots of the points' weights.
using PointFlux = std::vector<Matrix>;

/// Continuous elements on a product of grids. An array has a row for each product of the lines' eigenfunctions.
class PointSpace {
 public:
  /// Collective; no other member communicates.
  PointSpace(const Operator& op, const std::vector<Grid>& grids, Size degree);

  [[nodiscard]] int dim() const { return static_cast<int>(axes_.size()); }
  [[nodiscard]] const FieldPoints& points() const { return points_; }
  [[nodiscard]] const Vector& weights() const { return weights_; }
  /// The eigenvalues of the reference.
  [[nodiscard]] const Vector& energies() const { return energies_; }

  [[nodiscard]] PointFlux gradient(const Matrix& array) const;
  /// Of any functions, from those of their components.
  [[nodiscard]] PointFlux values(const std::vector<SpaceArray>& components) const;
  /// The integrals of a flux times the gradients of the eigenfunctions.
  [[nodiscard]] Matrix tested(const PointFlux& flux) const;
  /// The values for the eigenfunctions of functionals, as gathered() gives them.
  [[nodiscard]] Matrix tested(const SpaceArray& plain, const SpaceArray& flux) const;
  /// The terms of order zero. It is empty if there are none.
  [[nodiscard]] Matrix order_zero(const Matrix& array) const;

  struct Aim {
    double accuracy = 0;  ///< in energy, relative to the solution or to `least_energy` if that is larger
    double least_energy = 0;
    bool is_for_flux = false;  ///< for the flux plus the gradient of the reference's solution for the residual
  };
  /// For the coefficient `factors` times `matrices`. The load becomes the residual.
  [[nodiscard]] Matrix solve(const PointMatrices& matrices, const PointMatrices& inverses, const Vector& factors,
                             Matrix& residual, const Aim& aim) const;

  [[nodiscard]] SpaceArray functions(Matrix array) const;
  /// The projection of a component on the slopes that elements of this degree have.
  [[nodiscard]] SpaceArray projection(const PointFlux& flux, int component, Size degree) const;
  /// For each cell of one coordinate, the squares of what that projection loses in it, times the points' factors.
  [[nodiscard]] Vector tails(const PointFlux& flux, const Vector& factors, int axis, Size degree) const;

 private:
  struct Axis {
    Continuous modes;
    Matrix values{};  // at the points, with the roots of their weights
    Matrix slopes{};  // the same, times the root of the stiffness
    Matrix order_zero{};
  };

  [[nodiscard]] Matrix apply(const PointMatrices& matrices, const Vector& factors, const Matrix& array) const;
  [[nodiscard]] Matrix at_points(const Cellwise& f, int axis) const;
  [[nodiscard]] Cellwise legendre_basis(int axis, Size terms) const;

  Size cell_points_;
  std::vector<Axis> axes_;
  FieldPoints points_;
  Vector weights_{1};
  Vector energies_{0};
};

}  // namespace htwave
