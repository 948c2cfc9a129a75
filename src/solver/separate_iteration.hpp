#pragma once

#include "solver/eigen_iteration.hpp"
#include "solver/level_pairs.hpp"
#include "solver/level_supply.hpp"
#include "solver/state_mixing.hpp"
#include "solver/state_sweep.hpp"

namespace htwave {

/// The iteration in which each eigenfunction has a tensor of its own, so that the cost grows about linearly with their
/// number. An iteration sweeps a batch of them, each on one process group, and certifies all. See "Many states" in
/// docs/eigenvalue-solver.md.
class SeparateIteration final : public EigenIteration {
 public:
  SeparateIteration(const EigenSetting& setting, const ProcessGroups::OperatorMaker& make_operator);

  [[nodiscard]] const Families& newest() const override { return state_.certified.families; }
  [[nodiscard]] CertifiedStates result() const override;
  [[nodiscard]] std::optional<StopReason> stop_reason() const override;
  [[nodiscard]] bool is_cluster_too_large() const override;
  [[nodiscard]] StateRecord record() const override;
  void restore(StateRecord record) override;
  void advance() override;

 private:
  struct State : Stock {
    LevelPairs pairs{};
    CertifiedStates earlier{};
    int stalls = 0;

    // These follow from the others.
    Size swept = 0;
    CertifiedStates certified{};  ///< of the swept levels if they are enough, and else the earlier ones
    MeasuredFamily all{};         ///< of the swept levels
    Vector wanted{};              ///< their residuals
  };

  /// The levels that need a sweep, with the least advanced ones first.
  [[nodiscard]] std::vector<Size> due_levels(const State& state) const;
  /// If the intervals are too wide though no level is due, asks more of the levels around them.
  void tighten(State& state) const;
  [[nodiscard]] double target_of(const State& state, Size k) const;
  [[nodiscard]] CouplingLimit coupling_limit(const State& state, Size k) const;
  void sweep_levels(State& state, const std::vector<Size>& batch);
  [[nodiscard]] ProcessGroups::Done sweep_level(Level level, std::span<const FamilyPart> parts, double target,
                                                double wanted);
  void measure_levels(State& state) const;
  /// Sorts the levels, computes the pairs that are missing, and sets all that follows.
  void certify(State& state) const;

  const Operator& op_;
  Size count_;
  const Settings& settings_;
  ProcessGroups groups_;
  LevelSupply supply_;
  std::optional<StateSweeper> sweeper_;  // of this process's group
  double gap_ = 0;                       // by which the mean field may misjudge a resonance
  State state_;
};

}  // namespace htwave
