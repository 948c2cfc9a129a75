#pragma once

#include "richardson/scaled_system.hpp"
#include "solver/step.hpp"

namespace htwave {

/// What both forms of Richardson's iteration share. Their best function has L2 coefficients on wavelets.
class WaveletScheme : public Scheme {
 public:
  WaveletScheme(const Context& given, const InverseRoot& root);

  [[nodiscard]] Iterate on_cells(const Iterate& v) const override;
  void check(const CellTensor& v) const override;
  [[nodiscard]] Usage usage(const CellTensor& v) const override;
  [[nodiscard]] std::vector<std::vector<ActiveFunction>> active_functions(const CellTensor& v) const override;
  [[nodiscard]] Truncate truncations(const CellTensor& v) const override;

 protected:
  /// Whether rounding may explain a relative residual of this size. Tensor arithmetic rounds in L2, which the finest
  /// wavelets amplify in energy.
  [[nodiscard]] bool is_near_rounding(const HTensor& v, double residual) const;

  const Context& context;
  const WaveletOperator& op;
  ScaledSystem system;
  double load_norm = 0;  ///< bounds |S^-1 g|
};

}  // namespace htwave
