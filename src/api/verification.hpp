#pragma once

#include <optional>
#include <string>

#include "solver/solver.hpp"

namespace htwave {

struct Verdict {
  ErrorBounds stated;
  std::optional<ErrorBounds> recomputed;  ///< nothing if the function does not live on the problem's box
  std::optional<std::string> fault;       ///< why the statement fails, if it does
  /// For a result of eigenvalues, these take the place of the bounds.
  std::vector<Eigenvalue> stated_eigenvalues{};
  std::vector<Eigenvalue> recomputed_eigenvalues{};
};

/// Recomputes the bounds of a result file from its function and its stored problem. Collective.
[[nodiscard]] Verdict verify_result(const Communicator& comm, const std::string& file);

}  // namespace htwave
