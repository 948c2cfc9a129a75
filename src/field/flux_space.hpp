#pragma once

#include "field/point_space.hpp"

namespace htwave {

/// The fluxes of Raviart and Thomas on the cells of a space that have no divergence, and no normal part on the faces
/// that are not fixed. Along each coordinate their modes are those of the second derivative, so the divergence joins
/// only components of the same mode. An array has the components below each other.
class FluxSpace final : public LinkSpace {
 public:
  /// Collective; no other member communicates. `space` must outlive this object.
  FluxSpace(const Operator& op, const PointSpace& space);

  [[nodiscard]] PointFlux at_points(const Matrix& array) const override;
  [[nodiscard]] Matrix tested(const PointFlux& flux) const override;

  /// Fluxes that act on all test functions as these functionals do, which are as gathered() gives them. Only what the
  /// cells' polynomials miss of the plain parts is left, and their mean if no face is fixed.
  [[nodiscard]] PointFlux balancing(const SpaceArray& plain, const SpaceArray& flux) const;
  /// The same for the terms of order zero, at the functions of an array of the space.
  [[nodiscard]] PointFlux balancing_order_zero(const Matrix& array) const;

 private:
  /// The first column of both tables is the constant if their space has it, and zero otherwise.
  struct Axis {
    Matrix normal;    // the modes of the component along this coordinate
    Matrix across;    // their normalised slopes, which are the modes of the other components and of the divergence
    double root = 0;  // of the stiffness
    Matrix function_values{};  // of the space's modes
    Matrix plain_image{};      // of these under the terms of order zero, as a functional
    Matrix flux_image{};
  };

  /// For the product of `plain` over the coordinates, with one factor after the other replaced by that of `flux`.
  [[nodiscard]] PointFlux balancing(const Matrix& core, const std::vector<Matrix>& plain,
                                    const std::vector<Matrix>& flux) const;
  /// Adds the least coordinates whose flux acts as this function, which is given in the modes of the divergence.
  void add_source(const Matrix& source, Matrix& array) const;

  const PointSpace* space_;
  std::vector<Axis> axes_;
  Matrix divergence_;  // for each mode, the factors of the components in it
};

}  // namespace htwave
