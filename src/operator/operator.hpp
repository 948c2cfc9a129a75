#pragma once

#include <memory>
#include <optional>

#include "function/data_space.hpp"
#include "operator/leaves.hpp"

namespace htwave {

/// A form with fitted coefficients, moved to the unit cube and divided by 2^exponent() and by the box's volume.
/// Members that take a node are for a leaf, on its owner.
class Operator {
 public:
  /// Resolves the coefficients to the relative `accuracy`. Collective. `tree` must outlive the operator.
  /// The exponent is chosen to make the coefficients moderate, unless it is given.
  Operator(const Tree& tree, Form form, double accuracy, std::optional<std::int64_t> exponent = {});

  [[nodiscard]] const Tree& tree() const { return *data_space_.tree; }
  /// The number of coordinates that are no parameters.
  [[nodiscard]] int dim() const { return dim_; }
  [[nodiscard]] Span span(int coordinate) const { return data_space_.spans[coordinate]; }
  [[nodiscard]] std::int64_t exponent() const { return exponent_; }
  /// The constant that was added to a form that allows it, in the operator's units.
  [[nodiscard]] double shift() const { return shift_; }
  /// Without the parameters, over which integrals are means.
  [[nodiscard]] Scaled volume() const;
  /// Of the coefficients' errors and ranges.
  [[nodiscard]] Rigour rigour() const { return rigour_; }

  [[nodiscard]] const TreeOperator& cores() const { return *cores_; }
  /// The states of a leaf, as the cores number them.
  [[nodiscard]] const std::vector<LeafOperator>& states(int node) const { return leaves_[node]->states; }
  /// For each of these, bounds on the operator in the other coordinates that it is multiplied with. A derivative
  /// counts in the energy of the reference, and a function without one in L2.
  [[nodiscard]] const std::vector<SizeByDerivatives>& partners(int node) const { return partners_[node]; }

  /// The reference B is the Kronecker sum of the lines. Coordinates with equal data have one object.
  [[nodiscard]] const Line& line(int node) const { return leaves_[node]->line; }
  /// A lower bound of the spectrum of B; for a singular B, of that on the functions with the mean zero.
  [[nodiscard]] double floor() const { return floor_; }
  /// On functions that vanish on the Dirichlet faces, the operator lies between these multiples of B.
  [[nodiscard]] Spectrum equivalence() const { return equivalence_; }
  /// On all other functions it lies below the upper multiple of B plus this constant.
  [[nodiscard]] double value_weight() const { return has_other_potentials_ ? floor_ : 0; }
  /// A number s for which the operator plus s / 2 is not negative on any function; zero where that can be shown.
  /// Collective.
  [[nodiscard]] double norm_shift() const;
  /// The operator less B, if that is a constant.
  [[nodiscard]] std::optional<double> offset() const { return offset_; }
  [[nodiscard]] bool is_reference() const { return offset_ == 0.0; }
  /// Whether the constants have no energy. Test functions then have the mean zero.
  [[nodiscard]] bool is_singular() const { return is_singular_; }
  /// Whether the lines' L2 products have weights.
  [[nodiscard]] bool is_weighted() const { return is_weighted_; }
  [[nodiscard]] const FitErrors& fit_errors() const { return fit_errors_; }
  [[nodiscard]] const std::vector<CoulombCore>& coulomb_cores() const { return coulomb_cores_; }
  /// For test functions with the energy 1 in B.
  [[nodiscard]] const DataSpace& data_space() const { return data_space_; }

 private:
  void bound_reference(const Form& form, double deficit);
  void bound_equivalence(const Form& form, double deficit);
  /// By leaf, on all processes.
  [[nodiscard]] std::vector<std::vector<SizeByDerivatives>> state_sizes() const;

  DataSpace data_space_;
  std::int64_t exponent_ = 0;
  double shift_ = 0;
  Rigour rigour_ = Rigour::enclosed;
  int dim_;
  std::vector<std::shared_ptr<const OperatorLeaf>> leaves_;
  std::optional<TreeOperator> cores_;
  std::vector<std::vector<SizeByDerivatives>> partners_;
  double floor_ = 0;
  double deficit_ = 0;  // the terms without derivatives are at least those of B less this
  bool has_other_potentials_ = false;
  Spectrum equivalence_;
  std::optional<double> offset_;
  bool is_singular_ = false;
  bool is_weighted_ = false;
  std::vector<CoulombCore> coulomb_cores_;
  FitErrors fit_errors_;
};

}  // namespace htwave
