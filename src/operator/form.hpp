#pragma once

#include <array>
#include <compare>
#include <memory>
#include <string_view>
#include <vector>

#include "function/sparse_sum.hpp"
#include "operator/origin.hpp"
#include "problem/validation.hpp"
#include "space/elements.hpp"
#include "tensor/tree_operator.hpp"

namespace htwave {

struct LogField;

/// A direction of the box, with the measure in which functions are integrated along it.
struct Coordinate {
  enum class Kind : std::uint8_t { space, parameter, time };

  Kind kind = Kind::space;
  Span span;
  std::array<bool, 2> has_pole{};  ///< an attractive one, at each end
  Size degree = 0;                 ///< of the polynomials on a slab of time
  /// Of a parameter. The functions of the solver and of the certificate are u times its density_root().
  Distribution distribution{};

  /// Time counts as one, since it has no stiffness.
  [[nodiscard]] bool is_parameter() const { return kind != Kind::space; }
  [[nodiscard]] bool is_time() const { return kind == Kind::time; }
  [[nodiscard]] bool has_any_pole() const { return has_pole[0] || has_pole[1]; }
  /// Of the whole span: its length in space, and the probability 1 for a parameter.
  [[nodiscard]] double measure() const { return is_parameter() ? 1 : span.length(); }
};

/// Bounds on the errors of terms in several coordinates that were fitted as a whole.
struct FitErrors {
  double potential = 0;     ///< at any point
  double conductivity = 0;  ///< the same, relative to the reference's diffusion
  double poles = 0;         ///< of poles on faces and Coulomb terms outside their cores, relative to that too

  double fields = 0;  ///< of b and v; it multiplies the energy norm of one function and the L2 norm of the other

  [[nodiscard]] bool any() const { return potential + conductivity + poles + fields > 0; }
};

/// The cube around the centre of a Coulomb term, in which Gaussians fall short of it.
struct CoulombCore {
  std::array<int, 3> coordinates{};
  std::array<double, 3> centre{};
  double radius = 0;
  /// What they miss of a residual, in the dual of the reference's energy, is at most this times the largest L2 norm
  /// that the function has in the other coordinates, over the cube.
  double strength = 0;
};

/// How a form holds the capacity m of A u = lambda m u. See docs/capacity.md.
struct Capacity {
  enum class Kind : std::uint8_t {
    none,
    weight,   ///< it is the product of the axes' masses, and the form has been divided by its unit
    product,  ///< it is the mass of the form's products, whose factors are not negative
    sum       ///< the same with any factors
  };

  Kind kind = Kind::none;
  Scaled unit = 1;       ///< m is this times what the form holds, to which the other members refer
  Spectrum range{1, 1};  ///< for a weight, relative to the L2 product that has it
  double error = 0;      ///< at any point, of the terms that were fitted as a whole
  double shift = 0;      ///< the multiple of it that is among the form's terms of order zero

  [[nodiscard]] bool is_mass() const { return kind == Kind::product || kind == Kind::sum; }
};

/// One way to write the terms of first order and of the weight at phi = u, to bound the lowest eigenvalue.
struct FieldSplit {
  struct Component {
    SparseSum rough{};                  ///< the field that is not integrated by parts
    double mean_error = 0;              ///< bounds the root mean square of a further one, along any line
    std::map<double, double> masses{};  ///< at least this times u^2 is integrated over the plane at each place
  };

  SparseSum potential{};
  std::vector<Component> components{};
};

/// What takes the place of the terms of first order and of the weight at phi = u, from below. See docs/drift.md.
struct SymmetricPart {
  SparseSum potential{};  ///< it has a share in the reference, but is not among the form's terms
  double size = 0;        ///< bounds its magnitude
  double surplus = 0;     ///< bounds its difference from the terms of order zero that the form has in its place
  Vector rough{};  ///< for each coordinate in space, over the side's length: bounds the field that is left as it is
  std::vector<FieldSplit> splits{};  ///< the most promising first
  double capacity = 0;               ///< the multiple of a vanishing capacity that the potential has too
};

/// Bounds for each coordinate in space, over the side's length. They are empty without terms of first order.
struct FirstOrder {
  Vector speeds{};  ///< on |b| + |v|
  Vector errors{};  ///< on their terms that were fitted as a whole
};

/// A bilinear form a(u, phi) on a box, before it is fitted: a separable reference B, plus products of factors in single
/// coordinates. Functions are numbers in its table. It refers to the callables of the problem that it was made of.
struct Form {
  /// The integral of a function times u phi, where either may be differentiated. A derivative comes with the root of
  /// the axis' diffusion w^2, unless the term is one of first order.
  struct Factor {
    int function = FunctionTable::one;
    int derivatives = 0;   ///< bits, as in SizeByDerivatives
    bool is_skew = false;  ///< moving the derivative from u to phi only changes the sign
    Origin origin = Origin::interaction;
    bool is_rate = false;  ///< u is differentiated in time, which is not among the bits

    auto operator<=>(const Factor&) const = default;  // NOLINT(modernize-use-nullptr): the 0 is the compiler's own
  };
  /// The reference has the integral of diffusion m w^2 u' phi' + V u phi in each coordinate, and of m u phi in the
  /// others. V may be negative here; the operator moves that part out of the reference.
  struct Axis : Coordinate {
    Ends ends{};
    double diffusion = 0;  ///< 0 for a parameter
    int weight = FunctionTable::one;
    int conductivity = FunctionTable::one;  ///< multiplies w^2 in place of m, in one dimension or with a capacity
    int potential = FunctionTable::zero;
    int mass = FunctionTable::one;
    int excess = FunctionTable::zero;  ///< the terms without derivatives are at most the sum of these and `excess`
    std::vector<Factor> factors{};     ///< that the products name
    std::map<Factor, double> terms{};  ///< products with no other factor, and their coefficients

    /// Whether a term differentiates only one of u and phi here.
    [[nodiscard]] bool has_mixed_derivatives() const;
  };

  /// Adds a product of factors in increasing coordinates; one without any is a constant.
  void add(double coefficient, std::span<const std::pair<int, Factor>> product);
  /// The number of a factor among those of its axis.
  int number(int coordinate, const Factor& factor);

  FunctionTable functions{};
  std::vector<Axis> axes{};      ///< the parameters come last
  int dim = 0;                   ///< without them
  Scaled diffusion = 1;          ///< multiplies that of each axis
  double reaction = 0;           ///< of the reference
  double interaction_floor = 0;  ///< the part of that which comes from bounding the interaction
  /// None has more than one derivative of u and one of phi, once skew ones are moved.
  ProductSum products{};
  double constant = 0;
  /// The terms with derivatives, those of the reference included, lie between these multiples of the reference's.
  /// The other terms outside the reference are not negative, or have been paid for by a share of the diffusion.
  Spectrum equivalence{};
  double excess = 0;
  FitErrors fit_errors{};
  std::vector<CoulombCore> cores{};
  Capacity capacity{};
  FirstOrder first_order{};
  SymmetricPart symmetric{};
  std::shared_ptr<const LogField> field{};  ///< it multiplies the diffusion, and is not among the terms
  Rigour rigour = Rigour::enclosed;
  bool has_interaction = false;  ///< there are terms without derivatives outside the reference
  bool is_chain = false;         ///< no product joins coordinates that are far apart, but for the two ends
  bool may_shift = false;  ///< a constant may be added that makes the operator positive definite, as for eigenvalues
  bool may_be_indefinite = false;  ///< whoever uses the operator sees to that

 private:
  std::vector<std::map<Factor, int>> numbers_;
};

enum class FormUse {
  solve,
  weighted_solve,  ///< a conductivity that is a product may become the reference's m
  eigenvalues
};

/// The form of a problem's equation, with terms that do not separate fitted to the relative `accuracy`.
/// In time, the reference gets `capacity_shift` over the end time, times a capacity that vanishes.
/// Does not communicate; processes that share the form call it within deciding_once().
[[nodiscard]] Form form_of(const ValidProblem& valid, double accuracy = 1e-12, FormUse use = FormUse::weighted_solve,
                           double capacity_shift = 1);

/// The parts of form_of.
void add_diffusion(const Problem& problem, Spectrum correlation, double accuracy, bool may_weigh, Form& form);
void add_potentials(const Problem& problem, double accuracy, Form& form);
/// After the other two.
void tame_attractive_poles(const Problem& problem, double accuracy, Form& form);
void add_coulomb_terms(const Problem& problem, double accuracy, Form& form);
/// After add_potentials() and before add_diffusion(). Returns it in the form's unit, unless it has become a weight.
[[nodiscard]] SparseSum add_capacity(const Problem& problem, double accuracy, Form& form);
/// Before add_potentials(): adds the capacity times the derivative in time.
void add_time_derivative(const Problem& problem, double accuracy, double capacity_shift, Form& form);
/// Last of all: adds the multiple of the capacity m that makes the form positive definite.
void shift_by_capacity(const SparseSum& m, Form& form);

/// A potential of the symmetric part in the summands that are bounded one by one, each with its range if it is known.
[[nodiscard]] std::vector<std::pair<Range, SparseSum>> symmetric_summands(const SparseSum& potential, Form& form);
[[nodiscard]] Ends ends_of(const Side& side);
[[nodiscard]] std::vector<Span> spans_of(const Form& form);
/// Whether it has only the diffusion so far, and no springs.
[[nodiscard]] bool has_only_derivatives(const Form& form);
/// The sum as one product, if it is one or depends on one coordinate.
[[nodiscard]] std::optional<SparseSum::Product> as_product(const SparseSum& sum, FunctionTable& table);
/// The same product with factors whose means are about 1. @pre they are bounded and not negative
[[nodiscard]] SparseSum::Product with_unit_means(SparseSum::Product product, Origin origin, Form& form);

}  // namespace htwave
