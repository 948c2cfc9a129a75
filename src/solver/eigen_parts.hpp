#pragma once

#include "solver/eigen_iteration.hpp"
#include "solver/eigen_solver.hpp"

namespace htwave {

/// Members that are not const are collective, and so are those that say so.
struct EigenSolver::Parts {
  /// Validates, chooses the tree and the order of the coordinates, and sets up the operator.
  Parts(const Communicator& comm, Problem problem, int wanted, const Settings& given, Defaults defaults,
        std::optional<double> second_floor);
  void start_iteration(const std::vector<StoredFunction>& guesses);

  /// The ranks of one tensor for all states grow with their number, unless there are few coordinates.
  [[nodiscard]] bool has_separate_states() const;
  [[nodiscard]] bool is_confined() const;
  [[nodiscard]] EigenSetting setting() { return {op.value(), count, settings, certifier.value(), search.value()}; }
  [[nodiscard]] Eigenvalue in_units(const EigenvalueBounds& bounds) const;
  /// The functions on the unit cube have the norm 1, and times this so have those on the box.
  [[nodiscard]] Scaled amplitude() const;
  /// With the mantissa of the amplitude, and members of the norm 1 if their `masses` are given. Collective.
  [[nodiscard]] Families on_box(const Families& families, const Vector& masses) const;
  /// The same for the result without its spare functions. Collective.
  [[nodiscard]] std::vector<CellTensor> wanted_states() const;
  /// The way back; nothing if the functions do not fit the problem. Collective.
  [[nodiscard]] std::optional<Families> on_cube(const std::vector<StoredFunction>& stored) const;
  /// A clause that names the limit which the iteration has run into, if there is one. Collective.
  [[nodiscard]] std::string limit_reached() const;

  int count;
  SecondFloor second;
  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  Form form;        // by the users' coordinates. The tree depends on it
  double accuracy;  // of the coefficients
  std::optional<Tree> tree;
  std::optional<Operator> op;
  std::optional<EigenFloors> floors;
  std::optional<EigenCertifier> certifier;
  std::optional<EigenSearch> search;
  std::unique_ptr<EigenIteration> iteration;

 private:
  Form make_form(const Communicator& comm, Defaults defaults, double share);
  [[nodiscard]] Operator operator_on(const Tree& own) const;
  void make_operator(const Communicator& comm);
  void seek(const std::vector<StoredFunction>& guesses);
};

}  // namespace htwave
