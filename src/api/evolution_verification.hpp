// The slabs of an evolution are not stored, so its bounds cannot be recomputed from its result. They can be refuted.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "api/verification.hpp"

namespace htwave {

/// A stored function against that of a second evolution. All errors are relative.
struct TimeComparison {
  double time = 0;
  double stated_bound = 0;
  double least_error = 0;   ///< of the stored function
  double second_bound = 0;  ///< of the second evolution's own error
};

struct EvolutionVerdict {
  std::vector<TimeComparison> comparisons{};
  std::vector<std::string> faults{};     ///< the statements that are refuted
  std::vector<std::string> unchecked{};  ///< each part that could not be checked, with the reason
};

/// Collective.
[[nodiscard]] bool is_evolution_result(const Communicator& comm, const std::string& file);

/// The route of the formulas checks the integrals of the stored functions, and that the statements fit each other. That
/// of the certificate evolves the problem again, more accurately, and compares the functions and the quantities.
/// Collective; the verdict is whole on the coordinator only.
[[nodiscard]] EvolutionVerdict verify_evolution(const Communicator& comm, const std::string& file, Route route);

}  // namespace htwave
