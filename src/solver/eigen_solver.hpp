#pragma once

#include <memory>

#include "solver/iterative.hpp"

namespace htwave {

/// The lowest eigenvalues of a problem's operator. The settings' method and preset do not apply.
class EigenSolver final : public MainSolve {
 public:
  /// Refuses a problem with parameters, a load or boundary data. `comm` must outlive the solver. Collective.
  EigenSolver(const Communicator& comm, Problem problem, int count, const Settings& settings, Defaults defaults = {});
  EigenSolver(const EigenSolver&) = delete;
  EigenSolver& operator=(const EigenSolver&) = delete;
  ~EigenSolver() override;

  [[nodiscard]] const Tree& tree() const override;
  [[nodiscard]] int dim() const override;
  [[nodiscard]] const Settings& settings() const override;
  [[nodiscard]] const std::vector<Progress>& history() const override;
  [[nodiscard]] StateRecord record() const override;
  void restore(StateRecord record) override;
  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;
  [[nodiscard]] bool has_uncertified_iterate() const override;
  void certify_newest() override;
  [[nodiscard]] Outcome outcome(StopReason reason) const override;

  /// The intervals that follow from a stored family on tree(), whose `read` is called on the owners. The lower end of
  /// an eigenvalue is a proven one where `stated` says so. Returns none if the family does not fit the problem.
  /// Collective.
  [[nodiscard]] std::vector<Eigenvalue> verify(const StoredFunction& family,
                                               const std::vector<Eigenvalue>& stated) const;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

/// Whether the recomputed interval lies in the stated one, up to 5% of its width and rounding, and has its value.
[[nodiscard]] bool is_confirmed(const Eigenvalue& stated, const Eigenvalue& recomputed, int dim);

}  // namespace htwave
