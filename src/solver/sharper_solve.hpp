#pragma once

#include <memory>

#include "solver/iteration.hpp"

namespace htwave {

/// A solve, continued to a smaller tolerance for the sake of deviations and indices. It leaves the result alone.
struct SharperSolve {
  /// From the state of an iteration for the same load. Collective.
  SharperSolve(const Operator& op, const Load& load, Settings given, StateRecord state)
      : settings(std::move(given)), iteration(op, nullptr, load, settings) {
    iteration.restore(std::move(state));
  }

  Settings settings;
  Iteration iteration;
  bool is_out_of_memory = false;
};

/// Adds the state of a further iteration to a record, with a prefix before its names. Of its history only the length
/// is kept.
void nest_record(const std::string& prefix, const StateRecord& part, StateRecord& whole);
/// Nothing if there is none.
[[nodiscard]] std::optional<StateRecord> nested_record(const std::string& prefix, const StateRecord& whole);

}  // namespace htwave
