#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/rigour.hpp"
#include "htwave/problem/problem.hpp"
#include "htwave/solver/progress.hpp"
#include "htwave/solver/settings.hpp"
#include "parallel/communicator.hpp"
#include "solver/active_function.hpp"
#include "solver/state.hpp"

namespace htwave {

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
  /// By leaf, on its owner.
  std::vector<std::vector<ActiveFunction>> active{};
};

struct Enclosure {
  Interval interval{};
  StopReason reason = StopReason::converged;  ///< of the adjoint solve
  Rigour rigour = Rigour::enclosed;           ///< of the density
  /// Over the parameters, if there are any and the density does not depend on them.
  std::optional<Interval> deviation{};
};

struct ErrorBounds {
  double lower = 0;
  double upper = 0;
  bool has_jumps = false;  ///< most of the upper bound is owed to jumps of the function
};

/// Refuses settings that are out of range or do not fit together, naming the option.
void validate(const Settings& settings);

/// A solve that goes an iteration at a time. All members but the first two are collective.
class Iterative {
 public:
  virtual ~Iterative() = default;
  [[nodiscard]] virtual const std::vector<Progress>& history() const = 0;
  /// Shares the tensors, so it is cheap.
  [[nodiscard]] virtual StateRecord record() const = 0;
  /// Does one iteration, adds it to the history and returns nothing; or returns why there is no further one.
  /// `stop_requested` is polled often, by each process for itself. When it returns true on any, or memory runs out,
  /// the iteration is abandoned, and the state is as before the call.
  [[nodiscard]] virtual std::optional<StopReason> step(const std::function<bool()>& stop_requested) = 0;
  /// For a solve that has stalled: the one cause that limits its bound most, with its size.
  [[nodiscard]] virtual std::string obstacle() const = 0;
};

/// Which of the settings are only defaults, so that the solver may choose otherwise.
struct Defaults {
  bool method = false;  ///< Galerkin for all but the paper's kind of problem, and where Richardson would crawl
  bool tree = false;    ///< the linear tree for a chain of interactions, and with parameters
};

/// From this condition number of the scaled operator on, Richardson counts as crawling.
inline constexpr double slow_condition = 200;

/// The solve of a problem. It prints and writes nothing. All members but the accessors are collective,
/// and throw an Error on all processes or none. Setting up heeds the memory limit.
class Solver final : public Iterative {
 public:
  /// Validates and resolves the data. `comm` must outlive the solver.
  Solver(const Communicator& comm, Problem problem, const Settings& settings, Defaults defaults = {});
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;
  ~Solver() override;

  [[nodiscard]] const Tree& tree() const;
  /// Without the parameters.
  [[nodiscard]] int dim() const;
  /// With the method and the tree that are used.
  [[nodiscard]] const Settings& settings() const;
  [[nodiscard]] const std::vector<Progress>& history() const override;
  [[nodiscard]] StateRecord record() const override;
  /// That of the scaled operator, if Richardson was tried; else 1. It needs about as many steps for a decade of the
  /// error.
  [[nodiscard]] double condition_number() const;
  /// Continues from a state of the same problem, method, preset and tree, whose tensors live on tree().
  /// The tolerance and the limits may differ. Throws a file error if the state is inconsistent.
  void restore(StateRecord record);

  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;

  /// The best function certified so far, which is zero at the start. Cheap, and leaves the state alone.
  [[nodiscard]] Outcome outcome(StopReason reason) const;

  /// Encloses the relative error of any stored function on tree(), whose `read` is called on the owners.
  /// Returns nothing if the function lives on another box. For a coupled problem, a bound above `wanted` is improved
  /// by comparison with better solutions, which costs a solve.
  [[nodiscard]] std::optional<ErrorBounds> verify(const StoredFunction& function, double wanted = HUGE_VAL) const;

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

  [[nodiscard]] const std::vector<Progress>& history() const override;
  [[nodiscard]] StateRecord record() const override;
  /// Continues from a state of the same density. One in other units is ignored.
  void restore(StateRecord record);
  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;
  /// Valid at any stage of either solve; stopping early only widens it.
  [[nodiscard]] Enclosure enclosure(StopReason reason) const;

 private:
  const Solver::Parts* primal_;
  Settings settings_;
  bool has_deviation_ = false;
  std::unique_ptr<Iteration> iteration_;
};

}  // namespace htwave
