// Systems of equations in space, whose coefficient is a matrix at each Gauss point. No bound rests on them.
#pragma once

#include "field/field_moments.hpp"

namespace htwave {

/// The components of a gradient or a flux, with a row for each point. They include the roots of the points' weights.
using PointFlux = std::vector<Matrix>;

[[nodiscard]] PointFlux combined(const PointFlux& flux, View mixing);
/// target += factor * source. An empty flux is zero.
void add(double factor, const PointFlux& source, PointFlux& target);
[[nodiscard]] double dot(const PointFlux& first, const PointFlux& second);

/// A positive definite matrix at each point.
struct PointMatrices {
  std::vector<Matrix> blocks;  ///< for each block of points, side by side
  Matrix plain;                ///< multiplies the terms of order zero

  /// 1 at so many points.
  static PointMatrices ones(Size points);
  /// Collective.
  [[nodiscard]] PointMatrices inverse(const Communicator& comm) const;
};

/// At each point, a matrix times a factor.
struct PointCoefficient {
  const PointMatrices& matrices;
  const PointMatrices& inverses;
  Vector factors;

  [[nodiscard]] PointCoefficient inverse() const;
  [[nodiscard]] PointFlux times(const PointFlux& flux) const;
};

/// A linear space of gradients or of fluxes. An array has the coordinates of one in each column.
class LinkSpace {
 public:
  virtual ~LinkSpace() = default;

  [[nodiscard]] virtual PointFlux at_points(const Matrix& array) const = 0;
  /// The transposed map.
  [[nodiscard]] virtual Matrix tested(const PointFlux& flux) const = 0;
  /// The terms of order zero. It is empty if there are none.
  [[nodiscard]] virtual Matrix order_zero(const Matrix& /*array*/) const { return {}; }
  /// The solution for the coefficient 1.
  [[nodiscard]] virtual Matrix smoothed(Matrix load) const { return load; }

  struct Aim {
    double accuracy = 0;  ///< in energy, relative to the whole solution or to `least_energy` if that is larger
    double least_energy = 0;
    bool is_for_flux = false;  ///< for the flux plus the gradient of the smoothed residual
  };
  /// The member that solves the system when it is added to `known`, which may be empty. The load becomes the residual.
  [[nodiscard]] Matrix solve(const PointCoefficient& k, const PointFlux& known, Matrix& residual, const Aim& aim) const;

 private:
  [[nodiscard]] Matrix apply(const PointCoefficient& k, const Matrix& array) const;
};

}  // namespace htwave
