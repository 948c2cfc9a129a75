#pragma once

#include "solver/solver.hpp"

namespace htwave {

class Iteration;

/// The solve that encloses the integral of a density times u, under the settings of the solver, which must outlive it.
class Adjoint final : public Iterative {
 public:
  Adjoint(const Solver& solver, const Source& density);
  ~Adjoint() override;

  [[nodiscard]] const std::vector<Progress>& history() const override;
  [[nodiscard]] StateRecord record() const override;
  /// Continues from a state of the same density. One in other units is ignored.
  void restore(StateRecord record);
  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;
  /// Valid at any stage of either solve; stopping early only widens it.
  [[nodiscard]] Enclosure enclosure(StopReason reason) const;

 private:
  const Solver::Parts* primal_;
  Settings settings_;
  bool has_deviation_ = false;
  std::unique_ptr<Iteration> iteration_;
};

}  // namespace htwave
