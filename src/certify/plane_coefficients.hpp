// The coefficients of an operator in one or two dimensions, and bounds of them on the cells of any product grid.
#pragma once

#include <array>

#include "operator/operator.hpp"

namespace htwave {

using PlaneGrid = std::array<Grid, 2>;

/// A function that lies below a coefficient on a cell, and a constant that does. Unknown bounds are minus infinity.
struct CellMinorant {
  double mean = 0;
  double deviation = 0;  ///< the root of the mean square of the function less its mean
  double least = 0;      ///< of the function
  double constant = 0;   ///< at least `least`
};

struct CellStiffness {
  double least = 0;
  double mean = 0;   ///< about
  double taper = 0;  ///< on a cell at a free end, it is also at least this times the squared distance from there
};

/// The form of the operator is at least the integral of k_0 u_0^2 + k_1 u_1^2 + V u^2 plus the springs at the ends,
/// and its L2 product has the weight m. Bounds on the cells have the second direction as their fast index.
struct PlaneBounds {
  std::vector<CellMinorant> potential;
  std::vector<CellMinorant> negated_mass;
  std::array<std::vector<CellStiffness>, 2> stiffness;
};

class PlaneCoefficients {
 public:
  /// Collects them on every process. One dimension gets a second without stiffness. Mixed derivatives are bounded by
  /// the least eigenvalue of the diffusion's `correlation`. Collective. @pre op.tree().dim() <= 2
  PlaneCoefficients(const Operator& op, double correlation);

  [[nodiscard]] int dim() const { return dim_; }
  [[nodiscard]] Grid side(int direction) const { return functions_.at(direction).front().grid().whole(); }
  [[nodiscard]] const Ends& ends(int direction) const { return ends_.at(direction); }

  /// Does not communicate.
  [[nodiscard]] PlaneBounds on(const PlaneGrid& grid) const;

  struct Product {
    double factor = 0;
    std::array<Size, 2> functions{};
  };

  /// The functions of one direction on a common grid, so that they are projected together.
  struct Stack {
    Cellwise fits{};
    std::vector<Vector> errors{};  ///< with rounding
    std::vector<Vector> smallest{};
    std::vector<Vector> largest{};
  };

 private:
  int dim_;
  double correlation_;
  double equivalence_;
  FitErrors fit_errors_;
  double mass_error_;
  std::array<Size, 2> own_potentials_{};  // among the functions
  std::array<Size, 2> identities_{};
  std::array<Ends, 2> ends_{};
  std::array<std::vector<Coefficient>, 2> functions_;
  std::array<Stack, 2> stacks_;
  std::vector<Product> potential_;
  std::vector<Product> negated_mass_;
  std::array<std::vector<Product>, 2> stiffness_;
  std::array<std::vector<Product>, 2> reference_stiffness_;
};

}  // namespace htwave
