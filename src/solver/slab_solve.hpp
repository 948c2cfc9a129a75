#pragma once

#include "certify/slab_bound.hpp"
#include "solver/evolution_setup.hpp"
#include "solver/slab_functions.hpp"

namespace htwave {

/// The solution on one slab, by sweeps, and its certificate. Its unknown is exp(decay t) times that of the evolution,
/// in units of 2^exponent(). All members but the accessors are collective.
class SlabSolve {
 public:
  /// `setup` must outlive this object. The slab is smoothed if it is given its layer.
  SlabSolve(const EvolutionSetup& setup, const Moment& start, const Slab& slab, const Layer* smoothed);
  SlabSolve(const SlabSolve&) = delete;
  SlabSolve& operator=(const SlabSolve&) = delete;

  [[nodiscard]] std::int64_t exponent() const { return exponent_; }
  [[nodiscard]] const SlabGrowth& growth() const { return growth_; }
  [[nodiscard]] const std::optional<Smoothing>& smoothing() const { return smoothing_; }
  /// A size at the start, in the slab's units.
  [[nodiscard]] double in_units(double size) const { return Scaled(size, start_.exponent - exponent_).value(); }
  /// About the norm of the solution, as far as it is known.
  [[nodiscard]] double scale() const { return scale_; }

  /// The grids that hold the start, for a jump of this cost.
  [[nodiscard]] std::vector<Grid> cold_grids(double jump) const;
  /// Begins with the start's own bases on those. Returns the longest slab that suits its stiff modes, if this one may
  /// have the `residual`, as a share of this one.
  double begin_cold(const std::vector<Grid>& grids, double jump, double residual);
  /// Begins with the bases of the last slab, which has ended at the start.
  void begin_warm(const CellTensor& bases, double jump, double residual);

  /// What is predicted of the residual.
  struct Prediction {
    double in_space = HUGE_VAL;
    double in_time = 0;
    bool is_settled = false;  ///< another sweep for the same goal would gain little
    bool is_rank_capped = false;
  };
  /// `goal` is for the residual in space. A truncation is taken to leave 1 / `seen_share` times the residual that it
  /// sees.
  Prediction sweep(double goal, double seen_share);

  struct Certified {
    Moment end{};
    Iterate bases{};
    SlabResidual residual;
    double jump = 0;       ///< at the start, in L2 with the capacity and in the slab's units, like the next three
    double jump_cost = 0;  ///< the same, or what smoothing leaves of it
    double at_ends = 0;    ///< what the lifting's error and rounding add at either end
    double to_end = 1;     ///< from these units to those of `end`
    int rank = 1;
    Usage usage{};

    /// What becomes of an error at the start, with those of the slab.
    [[nodiscard]] double after(const SlabGrowth& growth, double error) const {
      return growth.after(error + jump + at_ends, residual.upper) + at_ends;
    }
  };
  /// Of the last sweep's result. `expected` is a guess at its residual.
  [[nodiscard]] Certified certify(double expected) const;

 private:
  [[nodiscard]] Load make_own_load();
  /// At an end of the slab, with the lifting.
  [[nodiscard]] CellTensor lifted(CellTensor v, int end, double sign = 1) const;
  [[nodiscard]] double jump_price(double energy) const;
  [[nodiscard]] double dual_jump(const CellTensor& jump, double l2) const;
  void enter(const std::vector<Grid>& grids);

  const EvolutionSetup& setup_;
  Moment start_;
  Slab slab_;
  Operator op_;
  SlabGrowth growth_;
  std::optional<Smoothing> smoothing_;
  std::int64_t exponent_ = 0;
  bool has_start_;  // its norm with the capacity does not tell, being a lower bound
  Load load_;
  CellTensor whole_start_;  // in the slab's units
  CellTensor own_start_;    // without the lifting, on the slab's tree
  Load started_load_;
  double start_scale_;
  double scale_;
  std::shared_ptr<const GalerkinSpace> space_;
  HTensor iterate_;
  std::optional<CellTensor> refined_;  // the iterate on the grids of the next sweep
  CellTensor continued_;
  double found_ = 0;  // the residual that the last sweep has found
};

}  // namespace htwave
