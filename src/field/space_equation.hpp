// The equations in space that a search for the chain solves: that of the solution, and that of its flux.
#pragma once

#include <memory>

#include "field/flux_space.hpp"

namespace htwave {

/// The load and the lifting in a space.
struct SpaceData {
  /// Collective.
  SpaceData(const Operator& op, const Load& load, const PointSpace& space);

  RandomFunction load;   ///< without the lifting's image; it has no components if that leaves nothing
  RandomFunction image;  ///< of the lifting, in the mean; likewise
  PointFlux lifting;     ///< its gradient; empty without one
  /// The values for the eigenfunctions, with a column for each function of the load's chain. The last column is minus
  /// the lifting's image under the terms of order zero.
  Matrix loads;
};

/// One system of equations. Its unknowns have a column for each function of the later parameters.
struct SpaceSystem {
  PointCoefficient k;
  Matrix mixing;  ///< from the columns of SpaceData::loads
  Matrix lifted;  ///< a row, from the lifting
  LinkSpace::Aim aim{};
};

struct SpaceSolution {
  Matrix array;      ///< for a flux, the function that meets the terms of order zero
  PointFlux values;  ///< the gradient with the lifting's, or the flux

  /// The array, and then the components of the values.
  [[nodiscard]] Message packed() &&;
  static SpaceSolution unpacked(Message message);
};

class SpaceEquation {
 public:
  virtual ~SpaceEquation() = default;

  /// The power of the field that weighs the values in the energy.
  [[nodiscard]] virtual double power() const = 0;
  /// The space whose terms of order zero meet the arrays.
  [[nodiscard]] virtual const LinkSpace& space() const = 0;
  /// `start` is an approximation, for a system of one column, that meets the lifting or balances the load.
  [[nodiscard]] virtual SpaceSolution solve(const SpaceSystem& system, const SpaceSolution* start) const = 0;

  [[nodiscard]] double energy(const PointCoefficient& k, const SpaceSolution& solution) const;
};

class FunctionEquation final : public SpaceEquation {
 public:
  /// `space` must outlive this object.
  FunctionEquation(const LinkSpace& space, Matrix loads, PointFlux lifting)
      : space_(&space), loads_(std::move(loads)), lifting_(std::move(lifting)) {}

  [[nodiscard]] double power() const override { return 1; }
  [[nodiscard]] const LinkSpace& space() const override { return *space_; }
  /// For a flux, the smoothed residual joins the array, and the values are the flux that then balances the load.
  [[nodiscard]] SpaceSolution solve(const SpaceSystem& system, const SpaceSolution* start) const override;

 private:
  const LinkSpace* space_;
  Matrix loads_;
  PointFlux lifting_;
};

/// Among the fluxes that balance the load, the one of least complementary energy.
class FluxEquation final : public SpaceEquation {
 public:
  /// The spaces must outlive this object. The arrays are empty unless there are terms of order zero. Then
  /// `fluxes` may be null, and the balance holds only for the test functions of `space`.
  FluxEquation(const PointSpace& space, const FluxSpace* fluxes, const SpaceData& data);

  [[nodiscard]] double power() const override { return -1; }
  [[nodiscard]] const LinkSpace& space() const override { return function_.space(); }
  [[nodiscard]] SpaceSolution solve(const SpaceSystem& system, const SpaceSolution* start) const override;

  /// Some that balance each column of the loads.
  [[nodiscard]] SpaceSolution balancing() const;

 private:
  const FluxSpace* fluxes_;
  FunctionEquation function_;
  PointFlux lifting_;
  PointFlux balances_;  // for each column of the loads
  Matrix functions_;    // the reference's solutions for them, if there are terms of order zero
};

/// Adds the member of `space` that makes the complementary energy of a flux least, and returns its coordinates.
Matrix lower_flux(const LinkSpace& space, const SpaceSystem& system, const PointFlux& lifting, PointFlux& flux);

}  // namespace htwave
