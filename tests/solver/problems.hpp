// Problems whose energy a(u, u) is known, and the true error that follows from it.
#pragma once

#include <numbers>

#include "solver/solver.hpp"
#include "support/tensors.hpp"

namespace htwave {

inline constexpr double pi = std::numbers::pi;
inline constexpr Boundary dirichlet = Boundary::dirichlet;
inline constexpr Boundary neumann = Boundary::neumann;

/// The integrals of u for -Laplace u = 1 on the unit cube, from the heat kernel.
inline double poisson_energy(int dim) {
  return std::map<int, double>{
      {1, 1.0 / 12}, {2, 3.514425373878843e-2}, {3, 2.016850031878532e-2}, {8, 4.366126684182888e-3}}
      .at(dim);
}

inline Problem poisson(int dim) { return {.dim = dim, .rhs = {{Term{}}}}; }

inline StopReason finish(Iterative& solve) {
  std::optional<StopReason> reason;
  while (!reason) reason = solve.step({});
  return *reason;
}

inline Outcome solve_to_end(Solver& solver) { return solver.outcome(finish(solver)); }

/// The energy's interval is as narrow as the square of the error, so it tests the bound sharply.
inline void expect_energy(const Problem& problem, const Settings& settings, Scaled energy) {
  Solver solver(world(), problem, settings);
  const Outcome outcome = solve_to_end(solver);
  EXPECT_EQ(outcome.reason, StopReason::converged);
  EXPECT_LE(outcome.error_upper, settings.tolerance);
  const double lower = (outcome.energy.lower / energy).value();
  const double upper = (outcome.energy.upper / energy).value();
  EXPECT_LE(lower, 1 + 1e-11);
  EXPECT_GE(upper, 1 - 1e-11);
  EXPECT_LE(upper - lower, 1.1 * square(settings.tolerance));
}

}  // namespace htwave
