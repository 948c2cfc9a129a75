#pragma once

#include <memory>

#include "htwave/solver/assignment.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// The lowest eigenvalues of a problem's operator. The settings' method and preset do not apply.
class EigenSolver final : public MainSolve {
 public:
  /// Refuses a problem with parameters, a load or boundary data. `comm` must outlive the solver. The members of the
  /// `guesses` join the search; they are read on the owners. A `second_floor` is a proven lower bound of the second
  /// eigenvalue, which then is not sought. Collective.
  EigenSolver(const Communicator& comm, Problem problem, int count, const Settings& settings, Defaults defaults = {},
              const std::vector<StoredFunction>& guesses = {}, std::optional<double> second_floor = {});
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
  /// The next steps aim at this tolerance, and at an absolute one in proportion. Does not communicate.
  void set_tolerance(double tolerance);
  /// The first of its eigenvalues, at no cost. Does not communicate.
  [[nodiscard]] Eigenvalue lowest() const;
  /// Of the eigenfunctions that outcome() has. Collective, like the next.
  [[nodiscard]] std::vector<LeadingProducts> assignments() const;
  /// By row, estimates of the integrals of the sum of the terms times m u_i u_j for them. Refuses invalid terms.
  [[nodiscard]] std::vector<Vector> matrix(std::span<const Term> terms) const;

  /// If the lowest states lean on the walls though the potential has a well within the box: that well's bottom, as
  /// --well takes it. Otherwise empty. Collective.
  [[nodiscard]] std::string well_above_walls() const;

  struct Recomputed {
    std::vector<Eigenvalue> eigenvalues{};
    std::optional<std::string> fault{};  ///< why they do not confirm the stated ones
  };
  /// What follows from stored functions on tree(), whose `read` is called on the owners. The lower end of an eigenvalue
  /// is a proven one where `stated` says so. Collective.
  [[nodiscard]] Recomputed verify(const StoredStates& states, const std::vector<Eigenvalue>& stated,
                                  const Vector& radii) const;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace htwave
