// What the run loop and the files need of a solve.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "core/rigour.hpp"
#include "htwave/problem/problem.hpp"
#include "htwave/solver/progress.hpp"
#include "htwave/solver/settings.hpp"
#include "htwave/solver/statistics.hpp"
#include "parallel/communicator.hpp"
#include "solver/active_function.hpp"
#include "solver/state.hpp"

namespace htwave {

/// Families of functions, whose roots have a column for each member.
struct StoredStates {
  std::vector<StoredFunction> families{};
  /// If an earlier iterate had better ends than these functions: its families, on which those ends rest.
  std::vector<StoredFunction> earlier_families{};
};

/// In units of the tolerance: the width that a run aims for in a standard deviation, relative to it, and in an index.
inline constexpr double deviation_width = 10;
inline constexpr double index_width = 100;
/// A solve is tightened for them by at most this factor. A variance that needs more counts as nearly vanishing.
inline constexpr double most_tightening = 30;

/// A quantity as a function of the parameters, for surrogates.
struct StoredVariable {
  StoredFunction function{};  ///< constant in space; its integral over space approximates the quantity
  Scaled error{};             ///< bounds the root mean square of the difference
  int parameters = 0;
};

/// The integral of a density times u, or its mean over the parameters.
struct Enclosure {
  Interval interval{};
  StopReason reason = StopReason::converged;  ///< of the solve that it rests on
  Rigour rigour = Rigour::enclosed;           ///< of the density
  /// Over the parameters, if there are any and the density does not depend on them.
  std::optional<Interval> deviation{};
  bool is_void = false;  ///< the density cannot be told from zero, as a condition that holds only on a face
  std::optional<SobolIndices> sobol{};
  std::optional<StoredVariable> variable{};  ///< whenever there is a deviation; it is read as in Outcome
};

/// An evolution at one time. Errors are relative, in L2 with the capacity times the norm's weight.
struct Snapshot {
  double time = 0;
  double error_upper = 0;
  double error_estimate = 0;  ///< no bound
  Scaled integral{};
  int max_rank = 1;
  std::vector<Enclosure> quantities{};  ///< in the order asked for
  StoredFunction function{};            ///< as in Outcome
};

/// The share of a function's mean square that lies within one standard deviation of the cuts of a parameter, or that
/// comes from its change on the last cells before the zeros and poles of a density.
struct CutWeight {
  double share = 0;
  int parameter = 0;  ///< from 0
  bool is_at_pole = false;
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
  /// By leaf, on its owner.
  std::vector<std::vector<ActiveFunction>> active{};

  /// If there are any, `function` is the first eigenfunction, and `energy` its interval.
  std::vector<Eigenvalue> eigenvalues{};
  /// For each, some eigenvalue of the operator lies within this distance of its value.
  Vector radii{};
  /// The eigenfunctions, and those that separate them from the rest. They are the members of the families in turn.
  StoredStates states{};
  /// About how far an eigenvalue falls, relative to itself, if the Dirichlet faces move out by 1% of their sides.
  /// A fall within the width of its interval counts as none.
  double wall_effect = 0;
  /// A count of the eigenvalues on a fine grid suggests that the search has missed one.
  bool suspects_missed_state = false;
  /// The errors are in the norm of the operator plus this constant.
  double norm_shift = 0;

  CutWeight cut_weight{};

  /// With first-order terms or time: false if the bound's rate of growth or its coercivity assumes that no eigenvalue
  /// was missed.
  std::optional<bool> proven{};
  /// Of an evolution: the stored times that it has reached, in order. If a limit has kept it from the end, the last is
  /// the time that it has got to, which may be 0. `function` and `integral` are those of the last, `error_upper` is the
  /// largest, and `error_lower` and `energy` are zero.
  std::vector<Snapshot> times{};
  /// Of an evolution: errors grow at most like exp(growth_rate t).
  double growth_rate = 0;
};

/// Refuses settings that are out of range or do not fit together, naming the option.
void validate(const Settings& settings);

/// A solve that goes an iteration at a time. All members but the first are collective.
class Iterative {
 public:
  virtual ~Iterative() = default;
  [[nodiscard]] virtual const std::vector<Progress>& history() const = 0;
  /// Shares the tensors where it can, so it is cheap.
  [[nodiscard]] virtual StateRecord record() const = 0;
  /// Does one iteration, adds it to the history and returns nothing; or returns why there is no further one.
  /// `stop_requested` is polled often, by each process for itself. When it returns true on any, or memory runs out,
  /// the iteration is abandoned, and the state is as before the call.
  [[nodiscard]] virtual std::optional<StopReason> step(const std::function<bool()>& stop_requested) = 0;
  /// For a solve that has stalled: the one cause that limits its bound most, with its size.
  [[nodiscard]] virtual std::string obstacle() const = 0;
  /// For a solve that has taken very many iterations: why, if that is known. Else empty. Does not communicate.
  [[nodiscard]] virtual std::string hindrance() const { return ""; }
};

/// Which of the settings are only defaults, so that the solver may choose otherwise.
struct Defaults {
  bool method = false;  ///< Galerkin for all but the paper's kind of problem, and where Richardson would crawl
  bool tree = false;    ///< the linear tree for a chain of interactions, and with parameters
  bool order = false;   ///< of the coordinates, for eigenvalues
  /// Gives a problem the norm's weight of a formula. If it is set, the solver chooses a weight where none is given.
  void (*set_weight)(Problem&, std::string_view formula) = nullptr;
};

/// The solve that a run is for. It prints and writes nothing, and throws an Error on all processes or none.
class MainSolve : public Iterative {
 public:
  [[nodiscard]] virtual const Tree& tree() const = 0;
  /// Without the parameters.
  [[nodiscard]] virtual int dim() const = 0;
  /// With the method and the tree that are used.
  [[nodiscard]] virtual const Settings& settings() const = 0;
  /// Continues from a state of the same problem, method, preset and tree, whose tensors live on tree().
  /// The tolerance and the limits may differ. Throws a file error if the state is inconsistent. Collective.
  virtual void restore(StateRecord record) = 0;
  /// The formula of the norm's weight, if the solver has chosen it; else empty. To continue or verify the solve, parse
  /// it into the problem. Does not communicate.
  [[nodiscard]] virtual std::string chosen_norm_weight() const { return ""; }
  /// Whether certify_newest() may improve the result. Does not communicate.
  [[nodiscard]] virtual bool has_uncertified_iterate() const { return false; }
  /// After a stop and the last checkpoint: certifies the newest iterate, and keeps it if it is better. If it throws,
  /// nothing has changed. Collective.
  virtual void certify_newest() {}
  /// The best result certified so far. Cheap, and leaves the state alone. Collective.
  [[nodiscard]] virtual Outcome outcome(StopReason reason) const = 0;
};

}  // namespace htwave
