#include "api/goal_solver.hpp"

#include <utility>

#include "api/advice.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "solver/eigen_solver.hpp"
#include "solver/evolution_solver.hpp"

namespace htwave {
namespace {

class SolveGoal final : public GoalSolver {
 public:
  /// The other arguments are those of a Solver.
  template <class... Arguments>
  explicit SolveGoal(const JobDescription& job, Arguments&&... arguments)
      : solver_(std::forward<Arguments>(arguments)...) {
    solver_.check_points(job.points);
    for (const WantedQuantity& quantity : job.quantities) {
      if (quantity.face) solver_.check_face(*quantity.face);
    }
    const Activity activity("certifying --first-guess");
    if (job.first_guess.function) solver_.guess(*job.first_guess.function);
  }

  MainSolve& main() override { return solver_; }
  std::string advise(const JobDescription& job, const JobObserver& report) const override {
    return advise_on_method(solver_, job, report);
  }
  std::unique_ptr<GoalSolver> for_next_load(JobDescription& job) const override {
    return std::make_unique<SolveGoal>(job, solver_, std::exchange(job.problem, {}).rhs);
  }
  std::unique_ptr<Adjoint> adjoint(const WantedQuantity& quantity, Detail detail) const override {
    return quantity.face ? std::make_unique<Adjoint>(solver_, *quantity.face, detail)
                         : std::make_unique<Adjoint>(solver_, quantity.density, detail);
  }
  std::vector<PointValue> point_values(std::span<const Vector> points) const override {
    return solver_.point_values(points);
  }
  std::vector<LeadingProducts> assignments() const override { return {}; }
  std::vector<Vector> matrix(std::span<const Term>) const override {
    refuse("the result is one of a solve, and has no matrices between eigenfunctions");
  }

 private:
  Solver solver_;
};

class EigenGoal final : public GoalSolver {
 public:
  EigenGoal(const Communicator& comm, JobDescription& job, Defaults open)
      : solver_(comm, std::move(job.problem), job.count, job.settings, open, job.first_guess.states) {}

  MainSolve& main() override { return solver_; }
  std::string advise(const JobDescription&, const JobObserver& report) const override {
    const std::string well = solver_.well_above_walls();
    if (!well.empty()) report.warn(hole_warning(well));
    return "";
  }
  std::unique_ptr<GoalSolver> for_next_load(JobDescription&) const override { lack("right-hand side"); }
  std::unique_ptr<Adjoint> adjoint(const WantedQuantity&, Detail) const override { lack("intervals for quantities"); }
  std::vector<PointValue> point_values(std::span<const Vector>) const override { lack("point values"); }
  std::vector<LeadingProducts> assignments() const override { return solver_.assignments(); }
  std::vector<Vector> matrix(std::span<const Term> terms) const override { return solver_.matrix(terms); }

 private:
  [[noreturn]] static void lack(const char* what) { refuse("the result is one of eigenvalues, and has no {}", what); }

  EigenSolver solver_;
};

class EvolveGoal final : public GoalSolver {
 public:
  EvolveGoal(const Communicator& comm, JobDescription& job, Defaults open)
      : solver_(comm, std::move(job.problem), densities_of(job), job.settings, open) {}

  MainSolve& main() override { return solver_; }
  std::string advise(const JobDescription&, const JobObserver& report) const override {
    if (const std::string warning = solver_.growth_warning(); !warning.empty()) report.warn(warning);
    return "";
  }
  std::unique_ptr<GoalSolver> for_next_load(JobDescription&) const override { lack("operator for another load"); }
  std::unique_ptr<Adjoint> adjoint(const WantedQuantity&, Detail) const override {
    lack("quantities but those that were asked for before it began");
  }
  std::vector<PointValue> point_values(std::span<const Vector>) const override { lack("point values"); }
  std::vector<LeadingProducts> assignments() const override { return {}; }
  std::vector<Vector> matrix(std::span<const Term>) const override { lack("matrices between eigenfunctions"); }

 private:
  [[noreturn]] static void lack(const char* what) { refuse("the result is one of an evolution, and has no {}", what); }

  static std::vector<Source> densities_of(const JobDescription& job) {
    std::vector<Source> densities;
    densities.reserve(job.quantities.size());
    for (const WantedQuantity& quantity : job.quantities) densities.push_back(quantity.density);
    return densities;
  }

  EvolutionSolver solver_;
};

}  // namespace

std::unique_ptr<GoalSolver> make_goal_solver(const Communicator& comm, JobDescription& job, Defaults open) {
  if (job.goal == Goal::eigen) return std::make_unique<EigenGoal>(comm, job, open);
  if (job.goal == Goal::evolve) return std::make_unique<EvolveGoal>(comm, job, open);
  return std::make_unique<SolveGoal>(job, comm, std::move(job.problem), job.settings, open);
}

}  // namespace htwave
