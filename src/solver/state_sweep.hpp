#pragma once

#include "engine/sweep.hpp"

namespace htwave {

/// Refines single functions towards the eigenfunctions that they resemble, whatever lies lower.
class StateSweeper {
 public:
  /// `op` must outlive this object.
  explicit StateSweeper(const Operator& op) : op_(op) {}

  struct Aim {
    double residual = 0;  ///< its dual norm
    double gap = 0;       ///< as in following_problem()
    double damping = 0;   ///< likewise
    int rank_limit = any_rank;
  };
  struct Swept {
    CellTensor state;  ///< on the grids of the next sweep
    bool is_rank_capped = false;
    double excess = 0;  ///< of the residual before the sweep over the aim, as far as the sweep has seen it
  };
  /// One sweep. Collective.
  [[nodiscard]] Swept swept(const CellTensor& state, const Aim& aim);

 private:
  const Operator& op_;
  std::unique_ptr<const GalerkinSpace> space_;  // the last one, whose leaves the next may share
};

}  // namespace htwave
