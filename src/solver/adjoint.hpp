#pragma once

#include "problem/face_quantity.hpp"
#include "solver/solver.hpp"

namespace htwave {

/// What is wanted of a quantity, if there are parameters. Each has those before it.
enum class Detail : std::uint8_t { mean, deviation, indices };

/// The solves that enclose a quantity, under the settings of the solver, which must outlive them: the adjoint one for
/// its mean; the solver's own to a smaller tolerance, if the deviation or the indices need that; and an adjoint one for
/// the variance. See docs/uncertainty-bounds.md.
class Adjoint final : public Iterative {
 public:
  /// For the integral of a density times u.
  Adjoint(const Solver& solver, const Source& density, Detail detail = Detail::deviation);
  Adjoint(const Solver& solver, const FaceQuantity& quantity, Detail detail = Detail::deviation);
  ~Adjoint() override;

  /// Of all the solves.
  [[nodiscard]] const std::vector<Progress>& history() const override;
  [[nodiscard]] StateRecord record() const override;
  /// Continues from a state of the same quantity. One in other units is ignored.
  void restore(StateRecord record);
  /// Unless they are interrupted, the reason is that of the solve for the mean.
  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;
  /// Valid at any stage of any solve; stopping early only widens it.
  [[nodiscard]] Enclosure enclosure(StopReason reason) const;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace htwave
