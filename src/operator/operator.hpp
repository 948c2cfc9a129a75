#pragma once

#include <memory>
#include <optional>

#include "function/data_space.hpp"
#include "operator/leaves.hpp"

namespace htwave {

/// The costly part of an operator: the fits of a form's functions, and its compiled products. It does not depend on the
/// constant of order zero, so an operator shares it with its shifts and its transpose.
struct FittedForm {
  /// The arguments are those of Operator. Collective.
  FittedForm(const Tree& tree, Form form, double accuracy, std::optional<std::int64_t> exponent);

  /// From the form's units to the operator's.
  [[nodiscard]] double in_units(double value) const { return Scaled(value, -leaves.exponent).value(); }

  FittedLeaves leaves;
  TreeOperator cores;
  std::vector<Coordinate> coordinates;
  std::vector<int> fixed_ends;  ///< how many, for each coordinate
  bool is_separable;            ///< nothing but a constant is outside the reference
  bool is_weighted;
  // As in the form, and in its units.
  int dim;
  double constant;
  double excess;
  Spectrum equivalence;
  bool has_interaction;
  Capacity capacity;
  FirstOrder first_order;
  Vector rough_fields;
  double symmetric_size;
  double surplus;
  double capacity_shift;  ///< that of SymmetricPart
  bool may_be_indefinite;
  std::shared_ptr<const LogField> field;
  // As in the form, but in the operator's units.
  FitErrors fit_errors;
  std::vector<CoulombCore> coulomb_cores;
};

/// What an operator is changed by for one slab of time. The rates are in the operator's units.
struct Slab {
  Span span;
  Size degree = 0;
  double decay = 0;  ///< the operator acts on exp(decay t) u
  double lift = 0;   ///< a constant that the reference has and the operator has not
};

/// On functions that vanish on the Dirichlet faces, the symmetric part is at least factor B - deficit.
struct Coercivity {
  double factor = 1;
  double deficit = 0;
};

/// A form with fitted coefficients, moved to the unit cube and divided by 2^exponent() and by the box's volume.
/// Members that take a node are for a leaf, on its owner.
class Operator {
 public:
  /// Resolves the coefficients to the relative `accuracy`. Collective. `tree` must outlive the operator.
  /// The exponent is chosen to make the coefficients moderate, unless it is given.
  Operator(const Tree& tree, Form form, double accuracy, std::optional<std::int64_t> exponent = {});

  /// This operator plus a constant in the form's units, with its own reference and bounds, and the same exponent. Fits
  /// and compiles nothing. Refuses a sum that cannot be proven positive definite. Collective.
  /// @pre !is_weighted(), since a constant does not separate in a weighted L2 product, and !has_capacity()
  [[nodiscard]] Operator shifted(double constant) const;
  /// With u and phi exchanged; if the form has skew factors, for pairs of which one vanishes on their faces. The
  /// reference, c and C stay. Fits and compiles nothing. Collective.
  [[nodiscard]] Operator transposed() const;
  /// The same with the constant c that follows if the symmetric part has no eigenvalue below `least`, in the operator's
  /// units. Does not communicate.
  [[nodiscard]] Operator with_least_eigenvalue(double least) const;
  /// For the time within a slab. Fits and compiles nothing. Collective. @pre the last coordinate is time
  [[nodiscard]] Operator on_slab(const Slab& slab) const;

  [[nodiscard]] const Tree& tree() const { return *data_space_.tree; }
  /// The number of coordinates that are no parameters.
  [[nodiscard]] int dim() const { return fitted_->dim; }
  [[nodiscard]] const Coordinate& coordinate(int i) const { return fitted_->coordinates[i]; }
  [[nodiscard]] Span span(int i) const { return coordinate(i).span; }
  /// With a capacity, that of the eigenvalues: the form has been divided by the capacity's unit as well.
  [[nodiscard]] std::int64_t exponent() const {
    return fitted_->leaves.exponent - (capacity().is_mass() ? capacity().unit.exponent() - 1 : 0);
  }
  /// The multiple of the mass that was added to the form, by shifted() or since it may be shifted, in the operator's
  /// units.
  [[nodiscard]] double shift() const {
    return fitted_->in_units(reaction_ - fitted_->leaves.reaction + capacity().shift);
  }
  /// The product of the coordinates' measures.
  [[nodiscard]] Scaled volume() const;
  /// Of the coefficients' errors and ranges.
  [[nodiscard]] Rigour rigour() const { return fitted_->leaves.rigour; }

  /// If there is one, the diffusion is multiplied by it. All other members, and Residual, then describe the operator
  /// without it, which is its reference.
  [[nodiscard]] const LogField* field() const { return fitted_->field.get(); }

  [[nodiscard]] const TreeOperator& cores() const { return fitted_->cores; }
  /// The states of a leaf, as the cores number them.
  [[nodiscard]] const std::vector<LeafOperator>& states(int node) const { return leaves_[node]->states; }
  [[nodiscard]] const LeafFactors& factors(int node) const { return leaves_[node]->factors; }
  /// For each state, bounds on the operator in the other coordinates that it is multiplied with. A derivative
  /// counts in the energy of the reference, and a function without one in L2.
  [[nodiscard]] const std::vector<SizeByDerivatives>& partners(int node) const { return partners_[node]; }

  /// The root's state that is the *mass* M of the eigenvalue problem A u = lambda M u: the capacity over its unit.
  /// Without a capacity, or if that is the weight of the lines, it is the identity state.
  [[nodiscard]] int mass_state() const { return cores().mass_state(); }
  /// Whether the mass is not the identity state. The operator is then not its reference.
  [[nodiscard]] bool has_capacity() const { return capacity().is_mass(); }
  /// Its `range` compares the mass with the identity state.
  [[nodiscard]] const Capacity& capacity() const { return fitted_->capacity; }
  /// As partners(), within the mass.
  [[nodiscard]] const std::vector<SizeByDerivatives>& mass_partners(int node) const { return mass_partners_[node]; }

  /// The reference B is the Kronecker sum of the lines. Coordinates with equal data have one object.
  [[nodiscard]] const Line& line(int node) const { return leaves_[node]->line; }
  /// A lower bound of the spectrum of B; for a singular B, of that on the functions with the mean zero.
  [[nodiscard]] double floor() const { return floor_; }
  /// By how much the true potentials of all lines together may fall below the least values that the lines state.
  [[nodiscard]] double undershoot() const { return fitted_->in_units(fitted_->leaves.undershoot); }
  /// On functions that vanish on the Dirichlet faces, the operator lies between these multiples of B. If it is not
  /// symmetric, the lower one is for its symmetric part and may be negative, and the upper one bounds a(u, phi) over
  /// the two energy norms. On a slab the lower one is only the factor of coercivity().
  [[nodiscard]] Spectrum equivalence() const { return equivalence_; }
  [[nodiscard]] bool is_symmetric() const { return fitted_->first_order.speeds.empty() && !has_time(); }
  [[nodiscard]] bool has_time() const { return fitted_->coordinates.back().is_time(); }
  /// In time, the symmetric part is that in space, plus capacity_shift() times the capacity.
  [[nodiscard]] Coercivity coercivity() const { return coercivity_; }
  [[nodiscard]] double capacity_shift() const { return fitted_->in_units(fitted_->capacity_shift); }
  /// Of the terms that the fields and the weight add. They are at most `fields` times the energy norm of one function
  /// and the L2 norm of the other, plus `potential` times both L2 norms. That also bounds their share in coercivity().
  struct TransportSize {
    double fields = 0;
    double potential = 0;
  };
  [[nodiscard]] TransportSize transport_size() const;
  /// About how far the coefficients of the symmetric part are from the reference's, as a ratio.
  [[nodiscard]] double contrast() const { return contrast_; }
  /// On a slab, bounds the derivative in time over the L2 norm, for polynomials of one degree more than the slab's.
  [[nodiscard]] double rate_size() const { return rate_size_; }
  [[nodiscard]] double lift() const { return fitted_->in_units(lift_); }  ///< as in Slab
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
  [[nodiscard]] bool is_weighted() const { return fitted_->is_weighted; }
  [[nodiscard]] const FitErrors& fit_errors() const { return fit_errors_; }
  [[nodiscard]] const std::vector<CoulombCore>& coulomb_cores() const { return fitted_->coulomb_cores; }
  /// For test functions with the energy 1 in B.
  [[nodiscard]] const DataSpace& data_space() const { return data_space_; }

 private:
  /// Without a `reaction`, it is that of the form, or the definite one if there is one.
  Operator(std::shared_ptr<const FittedForm> fitted, std::optional<double> reaction, bool is_transposed,
           std::optional<double> lift = {});
  [[nodiscard]] double needed_lift() const;
  void make_leaves(double deficit);
  void bound_reference(double deficit);
  void bound_equivalence(double deficit);
  void bound_first_order();

  std::shared_ptr<const FittedForm> fitted_;
  double reaction_;  // takes the place of that of the fitted leaves
  double lift_ = 0;  // as in Slab, but in the form's units
  bool is_transposed_;
  DataSpace data_space_;
  std::vector<std::shared_ptr<const OperatorLeaf>> leaves_;  // by node, on its owner; equal ones are one object
  std::vector<std::vector<SizeByDerivatives>> partners_;
  std::vector<std::vector<SizeByDerivatives>> mass_partners_;
  double floor_ = 0;
  double deficit_ = 0;  // the terms without derivatives are at least those of B less this
  bool has_other_potentials_ = false;
  Spectrum equivalence_;
  Coercivity coercivity_;
  double contrast_ = 1;
  double rate_size_ = 0;
  FitErrors fit_errors_;
  std::optional<double> offset_;
  bool is_singular_ = false;
};

}  // namespace htwave
