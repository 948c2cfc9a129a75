#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "api/job_observer.hpp"
#include "htwave/solver/assignment.hpp"
#include "solver/adjoint.hpp"
#include "specification/job_description.hpp"

namespace htwave {

/// All of a job that depends on its goal. What a goal does not offer is an input error. All members but main() are
/// collective.
class GoalSolver {
 public:
  virtual ~GoalSolver() = default;
  [[nodiscard]] virtual MainSolve& main() = 0;
  /// Warns of a method that was changed or will crawl, or of a hard problem. Returns milder advice, if any.
  [[nodiscard]] virtual std::string advise(const JobDescription& job, const JobObserver& report) const = 0;
  /// The solver of a job that has another right-hand side, which it takes out of the job. It shares this one's
  /// operator.
  [[nodiscard]] virtual std::unique_ptr<GoalSolver> for_next_load(JobDescription& job) const = 0;
  /// The solves for a quantity. This object must outlive it.
  [[nodiscard]] virtual std::unique_ptr<Adjoint> adjoint(const WantedQuantity& quantity, Detail detail) const = 0;
  [[nodiscard]] virtual std::vector<PointValue> point_values(std::span<const Vector> points) const = 0;
  /// For each eigenvalue.
  [[nodiscard]] virtual std::vector<LeadingProducts> assignments() const = 0;
  /// By row, estimates of the integrals of the sum of the terms times m u_i u_j.
  [[nodiscard]] virtual std::vector<Vector> matrix(std::span<const Term> terms) const = 0;

  /// As the files name it. A solver for the next load has the same.
  NormWeightRecord norm_weight{};
  std::vector<Distribution> distributions{};  ///< as the job has them; a solver for the next load has the same
};

/// Sets up the solver of a validated job, and takes the problem out of that. Collective.
[[nodiscard]] std::unique_ptr<GoalSolver> make_goal_solver(const Communicator& comm, JobDescription& job,
                                                           Defaults open);

}  // namespace htwave
