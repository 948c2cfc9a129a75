#pragma once

#include <optional>

#include "solver/scheme.hpp"

namespace htwave {

/// The solution of A u = g for one load. All members but the accessors are collective.
class Iteration {
 public:
  /// Starts from zero. The operators and the settings must outlive the iteration.
  Iteration(const Operator& op, const WaveletOperator* wavelets, Load load, const Settings& settings);
  Iteration(const Iteration&) = delete;
  Iteration& operator=(const Iteration&) = delete;

  [[nodiscard]] const Load& load() const { return load_; }
  [[nodiscard]] const Scheme& scheme() const { return *scheme_; }
  [[nodiscard]] const SolverState& state() const { return state_; }
  [[nodiscard]] const std::vector<Progress>& history() const { return history_; }
  /// The best function so far, on cells.
  [[nodiscard]] Iterate best() const { return scheme_->on_cells(state_.best); }

  /// The same as users get it: with the lifting, or with the mean zero.
  [[nodiscard]] Iterate result() const;

  /// Continues from a record with the same exponents, which may have had another tolerance or a higher limit on ranks.
  /// Throws a file error unless it has all that the method needs, in consistent shapes.
  void restore(StateRecord record);
  /// Before the first iteration: starts from the grids of one for another load of the same operator and settings.
  void follow(const Iteration& earlier);
  /// Before the first iteration: starts from a function, in the solution's units and with its lifting.
  void guess(CellTensor v);
  /// Why no further iteration is due, if so. Does not communicate.
  [[nodiscard]] std::optional<StopReason> stop_reason() const;
  /// Leaves the state alone if it throws.
  void advance();
  /// Keeps the scheme's uncertified iterate if it is better than the best. Leaves the state alone if it throws.
  void certify_newest();
  /// The largest contribution to the bound that no iteration removes. `load_option` names the load.
  [[nodiscard]] std::string obstacle(std::string_view load_option) const;
  /// See Iterative. Does not communicate.
  [[nodiscard]] std::string hindrance() const;

 private:
  [[nodiscard]] bool is_at_floor() const;
  [[nodiscard]] std::string contrast() const;
  [[nodiscard]] std::optional<StopReason> limit_reached() const;

  Load load_;
  Context context_;
  std::unique_ptr<Scheme> scheme_;
  SolverState state_;
  std::vector<Progress> history_;
};

}  // namespace htwave
