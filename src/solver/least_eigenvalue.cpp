#include "solver/least_eigenvalue.hpp"

#include "certify/normal_modes.hpp"
#include "core/watch.hpp"
#include "operator/weight_choice.hpp"
#include "parallel/decisions.hpp"
#include "solver/eigen_solver.hpp"

namespace htwave {
namespace {

constexpr int most_rate_iterations = 30;
constexpr double proof_worth = 4;  // in slacks; a proven bound is preferred to one that is higher by less
constexpr double least_relative_slack = 1e-7;

/// On the coordinator. The capacity is not in the oscillator.
double oscillator_floor(const Problem& symmetric) {
  const std::optional<Minorant> minorant = symmetric.capacity.empty() ? minorant_of(validate(symmetric)) : std::nullopt;
  const std::optional<Oscillator> below =
      minorant && minorant->attraction == 0 ? Oscillator::below(*minorant) : std::nullopt;
  return below ? below->proven_ground() : -HUGE_VAL;
}

}  // namespace

// Whatever these two refuse only leaves the bound as it is.
LeastEigenvalue least_eigenvalue(const Communicator& comm, Problem symmetric, double known, EigenvalueSlack slack,
                                 const Settings& settings) {
  const Activity activity("bounding the lowest eigenvalue of the symmetric part");
  LeastEigenvalue proven{known};
  try {
    double floor = -HUGE_VAL;
    comm.together([&] { floor = comm.is_coordinator() ? oscillator_floor(symmetric) : floor; });
    proven.value = std::max(known, comm.max(floor));
    EigenSolver solver(comm, std::move(symmetric), 1,
                       {.tolerance = std::max(slack.relative, least_relative_slack),
                        .method = Method::galerkin,
                        .max_iterations = most_rate_iterations,
                        .max_memory = settings.max_memory,
                        .scalapack_min_rank = settings.scalapack_min_rank,
                        .absolute_tolerance = slack.absolute},
                       {.tree = true, .order = true});
    std::optional<StopReason> reason;
    while (true) {
      const Eigenvalue found = solver.lowest();
      const double allowed = std::max(slack.absolute, slack.relative * std::abs(found.upper));
      if (found.proven) proven.value = std::max(proven.value, found.lower);
      if (found.upper - proven.value <= allowed) return proven;
      if (reason) {
        const bool gains = found.lower > proven.value + proof_worth * slack.absolute &&
                           !(proven.value * proof_worth > found.lower && slack.absolute == 0);
        return gains && reason == StopReason::converged ? LeastEigenvalue{found.lower, false} : proven;
      }
      reason = solver.step({});
    }
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input) throw;
  }
  return proven;
}

std::vector<std::string> weights_to_try(const Communicator& comm, const ValidProblem& valid) {
  std::vector<std::string> formulas;
  if (has_first_order_terms(valid.problem) && valid.problem.norm_weight.empty())
    deciding_once(comm, [&] { formulas = norm_weight_candidates(valid); });
  return formulas;
}

}  // namespace htwave
