// The inside of a Solver, which its files and the Adjoint share.
#pragma once

#include "operator/quantity_loads.hpp"
#include "solver/iteration.hpp"
#include "solver/setup.hpp"
#include "solver/sharper_solve.hpp"
#include "solver/solver.hpp"

namespace htwave {

inline constexpr double largest_norm = 1e100;  // of a function to verify or to start from, in the units of the solution
inline constexpr double constant_rounding = 1e-12;  // the energy norm that rounding gives a constant of size 1

/// Whether it pays to ask cancels_exactly() before the source is fitted.
[[nodiscard]] bool is_quickly_multiplied_out(const Source& source);

/// Refuses a lifting that is not periodic where the box is. Collective.
void require_periodic(const Operator& op, const Load& load);

/// All members but exponent() are collective.
struct Solver::Parts {
  Parts(std::shared_ptr<SolverSetup> shared, Source given, bool may_switch);

  /// Fits the load, refuses it if it must, and starts the iteration.
  void start(bool may_switch, std::optional<std::int64_t> load_exponent);
  /// The solution is 2 to this power times that of the normalised problem.
  [[nodiscard]] std::int64_t exponent() const { return iteration->load().exponent - op->exponent(); }
  [[nodiscard]] std::optional<StopReason> step(Iteration& of, const std::function<bool()>& stop_requested) const;
  struct Unknown {
    std::optional<CellTensor> function;  ///< nothing if it lives on another box or tree
    Reweighted fit;
  };
  /// A function on the stored tree, as the iteration would hold it with its lifting.
  [[nodiscard]] Unknown unknown_of(const StoredFunction& function) const;
  /// What the fit of the weight's root adds to the relative error of a function, which has its lifting. `energy` is at
  /// most that of the solution.
  [[nodiscard]] double weighting_error(const Reweighted& fit, const CellTensor& v, double energy) const;
  /// The iteration's result, times the roots that turn it into u, and what those add to its relative error.
  struct Output {
    StoredFunction function;  ///< still with the roots of the distributions
    double of_weight = 0;
    double of_distributions = 0;

    [[nodiscard]] double error() const { return of_weight + of_distributions; }
  };
  /// The reference holds until the iteration changes.
  [[nodiscard]] const Output& output() const;
  /// Does not communicate.
  [[nodiscard]] bool has_output_error() const {
    return !setup->weight.roots.empty() || !setup->distributions().empty();
  }
  /// Solves the problem again, and compares v with each solution on the way until its bound is the one wanted.
  void sharpen(const CellTensor& v, double wanted, ErrorBounds& bounds) const;
  /// Refuses a quantity that is not valid, or that the operator does not bound.
  [[nodiscard]] QuantityLoads loads_of(const FaceQuantity& quantity) const;
  /// The one of the two iterations with the smaller error. Does not communicate, like the next.
  [[nodiscard]] const Iteration& sharpest() const;
  /// Whether the last tolerance has been met.
  [[nodiscard]] bool may_sharpen() const;
  /// Continues the last iteration to this tolerance, or else the one whose state is given.
  void start_sharper(double tolerance, std::optional<StateRecord> state = {});

  std::shared_ptr<SolverSetup> setup;
  const Settings& settings = setup->settings;
  const std::unique_ptr<Operator>& op = setup->op;
  std::int64_t matrix_bytes = setup->matrix_bytes;
  Settings inner;  ///< of the iteration, whose tolerance leaves room for the error of output()
  Source rhs;
  double stored_error = 0;    ///< of its stored function, relative at each point
  Scaled reordering_error{};  ///< of its stored function, in L2
  std::unique_ptr<Iteration> iteration;
  std::unique_ptr<SharperSolve> sharper;  ///< if a quantity has needed one; later ones share it

 private:
  using OutputSource = std::tuple<Iterate, double, double>;  ///< the iterate, its bound and its least energy
  mutable std::optional<std::pair<OutputSource, Output>> output_;
};

}  // namespace htwave
