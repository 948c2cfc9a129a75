#pragma once

#include "galerkin/galerkin_space.hpp"

namespace htwave {

/// The Galerkin solution for an operator that is its reference, from an exponential sum. All members are collective.
class DirectSolution {
 public:
  /// To the relative `accuracy` in energy. `norm` is a guess at the solution's.
  DirectSolution(std::shared_ptr<const GalerkinSpace> space, const Residual& negated_load, double accuracy,
                 double norm);

  /// In energy.
  [[nodiscard]] double norm() const { return norm_; }

  struct Truncated {
    CellTensor function;
    double error = 0;  ///< an estimate, in energy
    bool rank_capped = false;
  };
  [[nodiscard]] Truncated truncated(double tolerance, int rank_limit) const;

 private:
  void magnify(int node, TensorNode& leaf, double power) const;
  [[nodiscard]] HTensor unmagnified(HTensor v) const;

  std::shared_ptr<const GalerkinSpace> space_;
  BlockTensor negated_load_;
  double ceiling_;
  Hsvd whole_;
  double norm_ = 0;
};

}  // namespace htwave
