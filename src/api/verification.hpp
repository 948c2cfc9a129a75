#pragma once

#include <optional>
#include <string>

#include "quadrature/audit.hpp"
#include "solver/solver.hpp"

namespace htwave {

/// The certificate's route computes the bound again with the solver's code. That of the formulas shares none of it,
/// and looks for a contradiction by quadrature.
enum class Route { both, certificate, formulas };

struct Verdict {
  ErrorBounds stated;
  std::optional<ErrorBounds> recomputed;  ///< nothing if the function does not live on the problem's box
  std::optional<std::string> fault;       ///< why the statement fails, if it does
  /// For a result of eigenvalues, these take the place of the bounds.
  std::vector<Eigenvalue> stated_eigenvalues{};
  std::vector<Eigenvalue> recomputed_eigenvalues{};
  std::optional<quadrature::Audit> audit{};  ///< by the formulas; only the coordinator has it
};

/// Checks what a result file states against its function and its stored problem. Collective.
/// @pre it is not the result of an evolution
[[nodiscard]] Verdict verify_result(const Communicator& comm, const std::string& file, Route route = Route::both);

}  // namespace htwave
