// The library. It never initialises or finalises MPI, prints nothing, and sends messages on a private communicator.
// A collective call throws htwave::Error on all processes or on none.
#pragma once

#include <mpi.h>

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "htwave/core/error.hpp"
#include "htwave/core/scaled.hpp"
#include "htwave/problem/problem.hpp"
#include "htwave/solver/progress.hpp"
#include "htwave/solver/settings.hpp"

namespace htwave {

class Result;

/// Gets each iteration as it ends, on process 0 only. If it throws, solve() throws an Error on all processes.
using Observer = std::function<void(const Progress&)>;

/// Iterates until the tolerance is certified or a limit is reached; Result::reason() says which.
/// Collective over `comm`, with the same problem and settings on every process.
[[nodiscard]] Result solve(MPI_Comm comm, Problem problem, const Settings& settings = {},
                           const Observer& observer = {});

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
  /// Encloses f(u) = a(u, u).
  [[nodiscard]] Interval energy() const;
  [[nodiscard]] const std::vector<Progress>& history() const;

  /// v at a point of the box. The error bounds do not cover point values. Collective.
  [[nodiscard]] Scaled value(std::span<const double> point) const;
  /// Encloses the integral of `density` times u, at the cost of another solve. Collective.
  [[nodiscard]] Interval quantity(const Source& density) const;
  /// Encloses the standard deviation of that integral over the parameters, on which the density must not depend.
  /// Collective.
  [[nodiscard]] Interval standard_deviation(const Source& density) const;
  /// Writes a result file, which lacks the problem. Collective; process 0 does the writing.
  void write(const std::string& path) const;

 private:
  struct Parts;
  explicit Result(std::unique_ptr<Parts> parts);
  friend Result solve(MPI_Comm, Problem, const Settings&, const Observer&);
  std::unique_ptr<Parts> parts_;
};

}  // namespace htwave
