#pragma once

#include <memory>
#include <optional>

#include "operator/load.hpp"
#include "operator/norm_weight.hpp"
#include "richardson/wavelet_operator.hpp"
#include "solver/stored_datum.hpp"
#include "solver/tree_pair.hpp"

namespace htwave {

/// Of the tolerance, for the coefficients that do not separate, whose ranks grow with it, and for all other data.
inline constexpr double coupling_share = 1e-3;
inline constexpr double data_share = 1e-4;

/// Refuses an operator whose residuals would be too large.
void require_modest_ranks(const Operator& op);

/// All of a linear solve that does not depend on the right-hand side. All members but the accessors are collective.
struct SolverSetup {
  /// `comm` must outlive the set-up.
  SolverSetup(const Communicator& comm, Problem problem, const Settings& given, Defaults defaults);

  /// False if a set-up that had known of this load would have chosen another tree, in order to take it.
  [[nodiscard]] bool takes(const StoredFunction& load) const;
  [[nodiscard]] double data_accuracy() const;
  /// For a load that depends on the parameters, in a solve to this tolerance. A field magnifies its errors.
  [[nodiscard]] double random_data_accuracy(double tolerance) const;
  /// Also settles the settings that follow from the kind of problem.
  [[nodiscard]] Form make_form(const Communicator& comm, Defaults defaults);
  /// The exponent is chosen, unless it is given.
  void make_operator(std::optional<std::int64_t> exponent);
  /// The problem's data for the unknown sqrt(rho) u. Does not communicate.
  [[nodiscard]] const Problem& data() const { return weighted_problem ? *weighted_problem : valid.problem; }
  /// All functions of the solver have the roots of their densities. Does not communicate.
  [[nodiscard]] const std::vector<Distribution>& distributions() const { return valid.problem.distributions; }
  /// A function on the stored tree times the root of the norm's weight, to the power 1 or -1.
  [[nodiscard]] Reweighted reweighted(const StoredFunction& function, int power) const;
  /// The same for a datum, which also gets the roots of the densities.
  [[nodiscard]] StoredDatum datum(const StoredFunction& function, int power, std::string_view option) const;
  /// The transposed operator, or the operator itself if it is symmetric.
  [[nodiscard]] const Operator& transposed();
  /// If Richardson does not suit the problem, changes the method if it `may_switch`, and otherwise refuses.
  void set_up_wavelets(bool may_switch, const Load& load);

  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  decltype(Problem::conductivity) spare_conductivity;  // if it has given way to the exponent
  // With terms of first order. These come from make_form().
  decltype(Defaults::set_weight) set_weight;
  std::vector<std::string> open_weights;  // the first is in use
  NormWeight weight;
  std::optional<Problem> weighted_problem;
  std::vector<Problem> symmetric;  // below the form's symmetric part

  std::optional<Form> first_form;  // the tree depends on it
  TreePair trees;
  const Tree& tree = trees.tree;
  bool has_default_tree;
  double condition = 1;
  std::unique_ptr<Operator> op;
  std::unique_ptr<Operator> transposed_op;    // if it differs, and has been asked for
  std::unique_ptr<WaveletOperator> wavelets;  // for Richardson
  std::optional<bool> is_proven;              // as in Outcome

 private:
  /// Goes back to the sum of products, if the conductivity is one.
  bool give_up_field();
  /// Raises the operator's constant c by an eigenvalue if that pays. Returns the bound of that eigenvalue.
  double make_coercive();
};

}  // namespace htwave
