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
constexpr int most_rate_rounds = 3;
constexpr double rate_tightening = 0.02;
constexpr double least_relative_slack = 1e-7;
/// For each coordinate. Beyond this work a sharp bound costs more than it saves.
constexpr double patient_flops = 5e8;
constexpr double most_absolute_loosening = 10;

/// The factor on the slack after so much work. An absolute one grows in proportion to it, and the share of the
/// eigenvalue that a relative one asks for falls so.
double loosening_of(EigenvalueSlack slack, double flops, int dim) {
  const double work = std::max(flops / (patient_flops * dim), 1.0);
  return slack.absolute > 0 ? std::min(work, most_absolute_loosening)
                            : (1 - (1 - slack.relative) / work) / slack.relative;
}

/// On the coordinator. The capacity is not in the oscillator.
double oscillator_floor(const Problem& symmetric) {
  const std::optional<Minorant> minorant = symmetric.capacity.empty() ? minorant_of(validate(symmetric)) : std::nullopt;
  const std::optional<Oscillator> below =
      minorant && minorant->attraction == 0 ? Oscillator::below(*minorant) : std::nullopt;
  return below ? below->proven_ground() : -HUGE_VAL;
}

// Whatever these two refuse only leaves the bound as it is.
LeastEigenvalue least_eigenvalue_of(const Communicator& comm, const Problem& symmetric, double known,
                                    EigenvalueSlack slack, const Settings& settings) {
  LeastEigenvalue proven{known};
  try {
    double floor = -HUGE_VAL;
    comm.together([&] { floor = comm.is_coordinator() ? oscillator_floor(symmetric) : floor; });
    proven.value = std::max(known, comm.max(floor));
    // Where an interval holds zero, its width is not relative to the eigenvalue, so a finer one may be needed.
    double tolerance = std::max(slack.relative, least_relative_slack);
    for (int round = 0; round < most_rate_rounds; ++round, tolerance *= rate_tightening) {
      EigenSolver solver(comm, symmetric, 1,
                         {.tolerance = tolerance,
                          .method = Method::galerkin,
                          .max_iterations = most_rate_iterations,
                          .max_memory = settings.max_memory,
                          .scalapack_min_rank = settings.scalapack_min_rank,
                          .absolute_tolerance = slack.absolute},
                         {.tree = true, .order = true});
      double loosening = 1;
      const auto is_sharp = [&](double lower) {
        const double upper = solver.lowest().upper;
        return upper - lower <= loosening * std::max(slack.absolute, slack.relative * std::abs(upper));
      };
      std::optional<StopReason> reason;
      for (;; reason = solver.step({})) {
        if (solver.lowest().proven) proven.value = std::max(proven.value, solver.lowest().lower);
        if (is_sharp(proven.value) || (slack.absolute == 0 && solver.lowest().upper <= 0)) return proven;
        if (reason) break;
        if (solver.history().empty()) continue;
        loosening = loosening_of(slack, solver.history().back().flops, symmetric.dim);
        solver.set_tolerance(loosening * tolerance);
      }
      const double lower = solver.lowest().lower;
      if (reason != StopReason::converged) break;
      if (!is_sharp(lower) && slack.absolute == 0) continue;
      const bool gains =
          slack.absolute > 0 ? lower > proven.value + proof_worth * slack.absolute : lower > proof_worth * proven.value;
      return gains ? LeastEigenvalue{lower, false} : proven;
    }
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input) throw;
  }
  return proven;
}

}  // namespace

LeastEigenvalue least_eigenvalue(const Communicator& comm, std::span<const Problem> symmetric, double known,
                                 EigenvalueSlack slack, const Settings& settings) {
  const Activity activity("bounding the lowest eigenvalue of the symmetric part");
  LeastEigenvalue best{known};
  for (const Problem& problem : symmetric) {
    const LeastEigenvalue own = least_eigenvalue_of(comm, problem, known, slack, settings);
    if (own.value > best.value) best = own;
    if (own.is_proven) known = own.value;
    if (best.value > -slack.absolute) break;
  }
  return best;
}

std::vector<std::string> weights_to_try(const Communicator& comm, const ValidProblem& valid, Defaults defaults) {
  std::vector<std::string> formulas;
  if (has_first_order_terms(valid.problem) && valid.problem.norm_weight.empty() && defaults.set_weight != nullptr)
    deciding_once(comm, [&] { formulas = norm_weight_candidates(valid); });
  return formulas;
}

}  // namespace htwave
