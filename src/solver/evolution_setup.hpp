#pragma once

#include "certify/slab_bound.hpp"
#include "operator/fitted_function.hpp"
#include "operator/load.hpp"
#include "operator/norm_weight.hpp"
#include "solver/evolution_state.hpp"
#include "solver/least_eigenvalue.hpp"
#include "solver/tree_pair.hpp"

namespace htwave {

/// All of an evolution that does not change from slab to slab. All members that do work are collective.
struct EvolutionSetup {
  /// `comm` must outlive the set-up. Data are fitted `finer` times more accurately than the tolerance asks.
  EvolutionSetup(const Communicator& comm, Problem problem, const Settings& given, Defaults defaults, double finer);

  [[nodiscard]] double until() const { return times.back(); }
  /// A time in the operator's units.
  [[nodiscard]] double duration(double time) const { return Scaled(time, op->exponent()).value(); }
  /// A source without time times the root of the weight to the power 1 or -1, fitted in L2 on the solver's tree.
  [[nodiscard]] FittedTensor fitted(Source source, int power, double accuracy, std::string_view option) const;
  /// The function's exponent changes until its norm is moderate, and the norm is set.
  [[nodiscard]] Moment normalised(CellTensor function, Moment moment) const;
  [[nodiscard]] Moment initial(double accuracy) const;
  /// A lower bound of the norm with the capacity.
  [[nodiscard]] double norm_of(const CellTensor& v) const;
  [[nodiscard]] Variation variation(const Span& span) const {
    return is_steady ? Variation{} : variation_within(*op, span);
  }

  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  double accuracy;                        ///< of the data
  std::vector<std::string> open_weights;  ///< the first is in use
  NormWeight weight;
  Problem data;  ///< for the unknown sqrt(rho) u
  std::vector<Problem> symmetric;
  Vector times;   ///< the stored ones, with the end
  Vector breaks;  ///< in time, at which the data or the coefficients jump
  Form form;      ///< until the operator has it
  TreePair trees;
  std::vector<Span> spans;               ///< without time
  bool has_data;                         ///< a source or boundary data
  bool is_steady = false;                ///< the conductivity and the potentials do not depend on time
  bool is_by_lines;                      ///< the operator is symmetric, separable and constant, and there are no data
  std::unique_ptr<Tree> slab_tree;       ///< unless it is
  std::unique_ptr<Operator> op;          ///< on that tree and all of the time, or else in space
  std::optional<FittedTensor> capacity;  ///< if it varies
  std::optional<FittedTensor> stored_source;  ///< constant in time
  LeastEigenvalue rate;                       ///< errors fall at least at this rate, in the operator's units

 private:
  [[nodiscard]] Form make_form(const Communicator& comm, Defaults defaults, double finer, double capacity_shift = 1);
  void check_data() const;
  void find_rate();
};

}  // namespace htwave
