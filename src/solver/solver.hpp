#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "problem/face_quantity.hpp"
#include "solver/iterative.hpp"

namespace htwave {

struct ErrorBounds {
  double lower = 0;
  double upper = 0;
  bool has_jumps = false;  ///< most of the upper bound is owed to jumps of the function
};

/// From this condition number of the scaled operator on, Richardson counts as crawling.
inline constexpr double slow_condition = 200;

/// The solve of a problem. It prints and writes nothing. All members but the accessors are collective,
/// and throw an Error on all processes or none. Setting up heeds the memory limit.
class Solver final : public MainSolve {
 public:
  /// Validates and resolves the data. `comm` must outlive the solver.
  Solver(const Communicator& comm, Problem problem, const Settings& settings, Defaults defaults = {});
  /// For another right-hand side, with all else as in `earlier`, whose operator it shares and whose grids it starts
  /// from. The operator is set up again if a stored function in `rhs` needs it on another tree.
  Solver(const Solver& earlier, Source rhs);
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;
  ~Solver() override;

  [[nodiscard]] const Tree& tree() const override;
  [[nodiscard]] int dim() const override;
  [[nodiscard]] const Settings& settings() const override;
  [[nodiscard]] std::string chosen_norm_weight() const override;
  [[nodiscard]] const std::vector<Progress>& history() const override;
  [[nodiscard]] StateRecord record() const override;
  /// That of the scaled operator, if Richardson was tried; else 1. It needs about as many steps for a decade of the
  /// error.
  [[nodiscard]] double condition_number() const;
  void restore(StateRecord record) override;

  [[nodiscard]] std::optional<StopReason> step(const std::function<bool()>& stop_requested) override;
  [[nodiscard]] std::string obstacle() const override;
  [[nodiscard]] std::string hindrance() const override;

  [[nodiscard]] bool has_uncertified_iterate() const override;
  void certify_newest() override;
  /// The function is zero at the start.
  [[nodiscard]] Outcome outcome(StopReason reason) const override;

  /// Before the first iteration: starts from a function on the same box and tree, whose `read` is called on the owners.
  void guess(const StoredFunction& function);

  /// Refuses a quantity that this operator does not bound, so that it need not wait for the end of the solve.
  void check_face(const FaceQuantity& quantity) const;
  /// Refuses points for which point_values() cannot serve.
  void check_points(std::span<const Vector> points) const;
  /// The solution at points, to about the relative tolerance. It does not depend on the iteration.
  [[nodiscard]] std::vector<PointValue> point_values(std::span<const Vector> points) const;

  /// Encloses the relative error of any stored function on tree(), whose `read` is called on the owners.
  /// Returns nothing if the function lives on another box. For a coupled problem, a bound above `wanted` is improved
  /// by comparison with better solutions, which costs a solve.
  [[nodiscard]] std::optional<ErrorBounds> verify(const StoredFunction& function, double wanted = HUGE_VAL) const;

 private:
  friend class Adjoint;
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace htwave
