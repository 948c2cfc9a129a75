// The inside of an EvolutionSolver, which its files share.
#pragma once

#include "solver/evolution_quantities.hpp"
#include "solver/evolution_solver.hpp"
#include "solver/slab_step.hpp"

namespace htwave {

/// A *pass* goes through the time once. The first finds out how large the solution is at each stored time, and the
/// later ones keep their errors within what follows from that. Members that do work are collective.
struct EvolutionSolver::Parts {
  Parts(const Communicator& comm, Problem problem, std::vector<Source> densities, const Settings& settings,
        Defaults defaults);

  /// What is known at a stored time.
  struct Verdict {
    const Moment* moment = nullptr;  ///< none if no pass has got there
    std::vector<EvolutionQuantities::Found> quantities{};
    double wanted = 0;  ///< the largest error with which it meets the tolerance

    [[nodiscard]] bool is_met() const { return moment != nullptr && moment->error <= wanted; }
  };
  [[nodiscard]] Verdict verdict(const Moment& moment) const;
  /// For each stored time.
  [[nodiscard]] std::vector<Verdict> verdicts(const EvolutionState& of) const;
  [[nodiscard]] std::vector<ErrorLimit> limits(const EvolutionState& of) const;
  [[nodiscard]] std::optional<StopReason> stop_reason() const;
  /// Leaves the state alone if it throws.
  void advance();
  /// A digest of what the passes aim for.
  [[nodiscard]] double aim() const;

  EvolutionSetup setup;
  EvolutionQuantities quantities;
  EvolutionState state;
  std::vector<Progress> history;

 private:
  [[nodiscard]] double shortfall(const EvolutionState& of) const;
  [[nodiscard]] Moment start_for(const std::vector<ErrorLimit>& limits) const;
  void begin_pass(EvolutionState& next) const;
  void step_by_lines(EvolutionState& next, Progress& progress) const;

  /// By time: the function that they were found for, and the quantities.
  mutable std::map<double, std::pair<Iterate, std::vector<EvolutionQuantities::Found>>> known_;
};

}  // namespace htwave
