#pragma once

#include <memory>
#include <span>

#include "solver/iterative.hpp"

namespace htwave {

/// The evolution of a problem in time; see docs/evolution.md. An iteration is one slab. It prints and writes nothing.
/// All members but the accessors are collective, and throw an Error on all processes or none.
class EvolutionSolver final : public MainSolve {
 public:
  /// Validates and resolves the data. The integrals of the `densities` times u are enclosed at each stored time.
  /// `comm` must outlive the solver. @pre the problem has an evolution
  EvolutionSolver(const Communicator& comm, Problem problem, std::vector<Source> densities, const Settings& settings,
                  Defaults defaults = {});
  EvolutionSolver(const EvolutionSolver&) = delete;
  EvolutionSolver& operator=(const EvolutionSolver&) = delete;
  ~EvolutionSolver() override;

  [[nodiscard]] const Tree& tree() const override;
  [[nodiscard]] int dim() const override;
  [[nodiscard]] const Settings& settings() const override;
  [[nodiscard]] std::string chosen_norm_weight() const override;
  [[nodiscard]] const std::vector<Progress>& history() const override;
  [[nodiscard]] StateRecord record() const override;
  /// The end time, the stored times and the densities may differ as well.
  void restore(StateRecord record) override;

  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;
  [[nodiscard]] Outcome outcome(StopReason reason) const override;

  /// Why the growth of errors makes the tolerance dear or puts it out of reach, with the factor; else empty. It is
  /// known before the first slab. Does not communicate.
  [[nodiscard]] std::string growth_warning() const;
  struct Distance {
    double estimate = 0;     ///< relative to this solver's function
    double least_error = 0;  ///< the lower bound of the other function's relative error that follows
  };
  /// From this solver's function at a stored time that it has reached, to a stored function on tree(). Returns nothing
  /// if that lives on another box.
  [[nodiscard]] std::optional<Distance> distance_to(const StoredFunction& function, double time) const;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace htwave
