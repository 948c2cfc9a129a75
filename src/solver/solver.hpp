#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "function/rigour.hpp"
#include "htwave/problem/problem.hpp"
#include "htwave/solver/progress.hpp"
#include "htwave/solver/settings.hpp"
#include "parallel/communicator.hpp"
#include "solver/state.hpp"

namespace htwave {

/// A wavelet that the solution uses in one coordinate.
struct ActiveWavelet {
  int level = 0;        ///< -1 for the coarsest functions
  double position = 0;  ///< of its centre, in the box's coordinates
  double weight = 0;    ///< its contraction: the relative L2 norm of all coefficients that involve it
};

/// A certified function. It refers to the solver that made it.
struct Outcome {
  StopReason reason = StopReason::converged;
  double error_lower = 0;  ///< enclosure of |u - v|_a / |u|_a
  double error_upper = 0;
  Rigour rigour = Rigour::enclosed;  ///< of the operator and the load
  Scaled integral{};
  Interval energy{};  ///< encloses f(u) = a(u, u)
  int max_rank = 1;
  int max_intermediate_rank = 1;
  std::int64_t coefficients = 0;
  int max_level = 0;
  /// `read` works on the node's owner only and does not communicate. `factor` is a power of two.
  StoredFunction function{};
  /// For a leaf, on its owner only.
  std::function<std::vector<ActiveWavelet>(int node)> wavelets{};
};

struct Enclosure {
  Interval interval{};
  StopReason reason = StopReason::converged;  ///< of the adjoint solve
  Rigour rigour = Rigour::enclosed;           ///< of the density
};

struct ErrorBounds {
  double lower = 0;
  double upper = 0;
};

/// Refuses settings that are out of range or do not fit together, naming the option.
void validate(const Settings& settings);

/// A solve that goes an iteration at a time. All members but state() are collective.
class Iterative {
 public:
  virtual ~Iterative() = default;
  [[nodiscard]] virtual const SolverState& state() const = 0;
  /// Does one iteration, adds it to the history and returns nothing; or returns why there is no further one.
  /// `stop_requested` is polled often, by each process for itself. When it returns true on any, or memory runs out,
  /// the iteration is abandoned, and state() is as before the call.
  [[nodiscard]] virtual std::optional<StopReason> step(const std::function<bool()>& stop_requested) = 0;
  /// For a solve that has stalled: the one cause that limits its bound most, with its size.
  [[nodiscard]] virtual std::string obstacle() const = 0;
};

/// The solve of a problem. It prints and writes nothing. All members but the accessors are collective,
/// and throw an Error on all processes or none. Setting up heeds the memory limit.
class Solver final : public Iterative {
 public:
  /// Validates and resolves the data. `comm` must outlive the solver.
  Solver(const Communicator& comm, Problem problem, const Settings& settings);
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;
  ~Solver() override;

  [[nodiscard]] const Tree& tree() const;
  [[nodiscard]] const SolverState& state() const override;
  /// A bound on that of the scaled operator. Richardson needs about as many steps for a decade of the error.
  [[nodiscard]] double condition_number() const;
  /// Continues from a state of the same problem, method, preset and tree, whose tensors live on tree().
  /// The tolerance and the limits may differ. Throws a file error if the state is inconsistent.
  void restore(SolverState state);

  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;

  /// The best function certified so far, which is zero at the start. Cheap, and leaves the state alone.
  [[nodiscard]] Outcome outcome(StopReason reason) const;

  /// Encloses the relative error of any stored function on tree(), whose `read` is called on the owners.
  /// Returns nothing if the function is not a finite combination of the basis functions.
  [[nodiscard]] std::optional<ErrorBounds> verify(const StoredFunction& function) const;

 private:
  friend class Adjoint;
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

class Iteration;

/// The solve that encloses the integral of a density times u, under the settings of the solver, which must outlive it.
class Adjoint final : public Iterative {
 public:
  Adjoint(const Solver& solver, const Source& density);
  ~Adjoint() override;

  [[nodiscard]] const SolverState& state() const override { return state_; }
  /// Continues from a state of the same density. One in other units is ignored.
  void restore(SolverState state);
  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;
  /// Valid at any stage of either solve; stopping early only widens it.
  [[nodiscard]] Enclosure enclosure(StopReason reason) const;

 private:
  const Solver::Parts* primal_;
  std::unique_ptr<Iteration> iteration_;
  SolverState state_;
};

}  // namespace htwave
