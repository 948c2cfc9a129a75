// The library. It never initialises or finalises MPI, prints nothing, and sends messages on a private communicator.
// A collective call throws htwave::Error on all processes or on none.
#pragma once

#include <mpi.h>

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "htwave/core/error.hpp"
#include "htwave/core/scaled.hpp"
#include "htwave/problem/data_table.hpp"
#include "htwave/problem/problem.hpp"
#include "htwave/solver/assignment.hpp"
#include "htwave/solver/progress.hpp"
#include "htwave/solver/settings.hpp"
#include "htwave/solver/statistics.hpp"
#include "htwave/version.hpp"

namespace htwave {

class Result;

/// Gets each iteration as it ends, on process 0 only. If it throws, solve() throws an Error on all processes.
using Observer = std::function<void(const Progress&)>;

/// Iterates until the tolerance is certified or a limit is reached; Result::reason() says which.
/// Collective over `comm`, with the same problem and settings on every process.
[[nodiscard]] Result solve(MPI_Comm comm, Problem problem, const Settings& settings = {},
                           const Observer& observer = {});

/// How one solve is watched, stopped, saved and started.
struct Control {
  Observer observer{};
  /// Asked often on each process. Once it returns true on any, the result is the best one so far.
  std::function<bool()> stop_requested{};
  /// If set, the state is saved to this file, and a solve continues from it if it exists. Its function is certified
  /// anew, so a checkpoint of other data costs time but gives no false bound. evolve() cannot do that, and refuses it.
  std::string checkpoint{};
  double checkpoint_every = 600;                ///< seconds
  std::optional<StoredFunction> first_guess{};  ///< on the same box and tree; for galerkin or eigen()
};

/// A problem that is set up once and solved for many right-hand sides. Each solve starts from the grids of the one
/// before. All members are collective. Results may outlive it.
class PreparedProblem {
 public:
  /// The operator is set up by the first solve. The problem's own `rhs` must be empty.
  PreparedProblem(MPI_Comm comm, Problem problem, const Settings& settings = {});
  PreparedProblem(PreparedProblem&&) noexcept;
  PreparedProblem& operator=(PreparedProblem&&) noexcept;
  ~PreparedProblem();

  [[nodiscard]] Result solve(Source rhs, const Control& control = {});

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

/// Encloses the `count` lowest eigenvalues of a problem without data, to the relative width `settings.tolerance`.
/// The settings' method and preset do not apply. Collective.
[[nodiscard]] Result eigen(MPI_Comm comm, Problem problem, int count,
                           const Settings& settings = {.tolerance = 1e-6, .tree = TreeShape::linear},
                           const Control& control = {});

/// Follows the `evolution` of a problem, and bounds the relative L2 error at each of its times by
/// `settings.tolerance`. The integrals of the `densities` times u are enclosed there. The settings' method and preset
/// do not apply. Collective.
[[nodiscard]] Result evolve(MPI_Comm comm, Problem problem, const Settings& settings = {},
                            std::vector<Source> densities = {}, const Control& control = {});

/// The function of a result file, as a load, an initial value or a first guess. Each process that calls it opens the
/// file.
[[nodiscard]] StoredFunction read_function(const std::string& path);

/// A formula of the whole point that calls tables by their names, such as "exp(a(x1, x2))", as a part of a coefficient.
/// Its terms also make a load, an initial value or a density. Their errors are enclosed, unlike those of callables.
/// The problem needs its dimension, box, parameters and end time.
[[nodiscard]] Summand tabulated(const Problem& problem, const std::string& formula,
                                const std::map<std::string, DataTable>& tables);

/// The option that an error is about, such as "max-rank" for Settings::max_rank. Empty if it is about no single one.
[[nodiscard]] std::string option_of(const Error& error);

/// A certified approximation v of the solution u, spread over the processes. It keeps the problem's callables, so
/// what they refer to must outlive it. Every number is the same on all processes.
class Result {
 public:
  Result(Result&&) noexcept;
  Result& operator=(Result&&) noexcept;
  ~Result();

  [[nodiscard]] StopReason reason() const;
  /// These enclose |u - v|_a / |u|_a, whatever the reason.
  [[nodiscard]] double error_lower() const;
  [[nodiscard]] double error_upper() const;
  /// The integral of v over the box.
  [[nodiscard]] Scaled integral() const;
  /// The errors are in the energy norm of the operator plus this constant. It is zero unless there are both Dirichlet
  /// data and negative terms, with which a(u, u) can be negative.
  [[nodiscard]] double norm_shift() const;
  /// Encloses a(u, u), which is f(u) without Dirichlet data.
  [[nodiscard]] Interval energy() const;
  [[nodiscard]] const std::vector<Progress>& history() const;
  /// With first-order terms or time, the weight of the norm: the formula that was chosen, "callable" for the problem's
  /// own, or "1".
  [[nodiscard]] const std::string& norm_weight() const;
  /// False if the coercivity or the rate of growth that the bounds rest on assumes that no eigenvalue was missed.
  [[nodiscard]] bool proven() const;

  /// Empty unless the result is one of evolve(). Then v is u at the last of them, which after a limit is the time that
  /// the run has got to. error_upper() is in L2, and the largest over these times; energy() is zero.
  [[nodiscard]] std::vector<double> times() const;
  /// The result at one of them alone, with that time's function, integral, errors and quantities. It shares this one's
  /// data and may outlive it, but cannot be written. Refuses any other time.
  [[nodiscard]] Result at(double time) const;
  /// Of an evolution: an estimate of the error that error_upper() bounds.
  [[nodiscard]] double error_estimate() const;
  /// Of an evolution: errors grow at most like exp(growth_rate() t).
  [[nodiscard]] double growth_rate() const;
  /// Of an evolution: an interval for each of its densities, at the time of v.
  [[nodiscard]] std::vector<Interval> quantities() const;
  /// Their standard deviations, where there are parameters and the density does not depend on them.
  [[nodiscard]] std::vector<std::optional<Interval>> deviations() const;
  /// Their Sobol indices, likewise.
  [[nodiscard]] std::vector<std::optional<SobolIndices>> sobol() const;

  /// Empty unless the result is one of eigen(). Then v is the first eigenfunction, and error_upper() the largest width.
  [[nodiscard]] const std::vector<Eigenvalue>& eigenvalues() const;
  /// For each of them, a proven distance from its `value` within which the operator has some eigenvalue.
  [[nodiscard]] const std::vector<double>& radii() const;
  /// For each of them, the leading products of its eigenfunction. Empty if a limit left no room for them.
  [[nodiscard]] const std::vector<LeadingProducts>& assignments() const;
  /// By row, estimates of the integrals of the sum of the terms times m u_i u_j, for their eigenfunctions. Collective.
  [[nodiscard]] std::vector<std::vector<double>> matrix(const std::vector<Term>& terms) const;
  /// v as a load, an initial value or a first guess on the same communicator. It is a copy, spread as v is.
  [[nodiscard]] StoredFunction function() const;

  /// v at a point of the box. The error bounds do not cover point values. Collective.
  [[nodiscard]] Scaled value(std::span<const double> point) const;
  /// The same at many points, whose coordinates follow each other. Collective, and v is then copied to each process.
  [[nodiscard]] std::vector<Scaled> values(std::span<const double> points) const;
  /// For each of them, all partial derivatives of v. Collective, likewise.
  [[nodiscard]] std::vector<Scaled> gradients(std::span<const double> points) const;
  /// u itself at a point, to about the relative tolerance in any dimension. The operator must separate. Collective.
  [[nodiscard]] PointValue point_value(std::span<const double> point) const;
  /// Encloses the integral of `density` times u, at the cost of another solve. Collective.
  [[nodiscard]] Interval quantity(const Source& density) const;
  /// Encloses the standard deviation of that integral over the parameters, on which the density must not depend.
  /// That takes two solves, and a tighter one for u if the deviation is small. Collective, like the next three.
  [[nodiscard]] Interval standard_deviation(const Source& density) const;
  /// Both of these, and the Sobol indices.
  [[nodiscard]] Statistics statistics(const Source& density) const;
  /// The same for the integral of (K grad u - v u).n over a face. A Dirichlet face must meet no other.
  [[nodiscard]] Statistics flux(Face face) const;
  /// The same for the mean of u on a face.
  [[nodiscard]] Statistics face_mean(Face face) const;
  /// Writes a result file, which lacks the problem. Collective; process 0 does the writing.
  void write(const std::string& path) const;

 private:
  struct Parts;
  explicit Result(std::shared_ptr<Parts> parts);
  friend class PreparedProblem;
  friend Result eigen(MPI_Comm, Problem, int, const Settings&, const Control&);
  friend Result evolve(MPI_Comm, Problem, const Settings&, std::vector<Source>, const Control&);
  std::shared_ptr<Parts> parts_;
};

}  // namespace htwave
