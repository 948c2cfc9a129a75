#pragma once

#include <array>
#include <compare>
#include <string_view>
#include <vector>

#include "function/sparse_sum.hpp"
#include "problem/validation.hpp"
#include "space/elements.hpp"
#include "tensor/tree_operator.hpp"

namespace htwave {

/// The options that coefficients come from.
inline constexpr std::array<std::string_view, 4> coefficient_options{"--weight", "--potential", "--conductivity",
                                                                     "--interaction"};

/// A bilinear form a(u, phi) on a box, before it is fitted: a separable reference B, plus products of factors in single
/// coordinates. Functions are numbers in its table. It refers to the callables of the problem that it was made of.
struct Form {
  /// The integral of a function times u phi, where either may be differentiated. A derivative comes with the root of
  /// the axis' diffusion w^2.
  struct Factor {
    int function = FunctionTable::one;
    int derivatives = 0;   ///< bits, as in SizeByDerivatives
    bool is_skew = false;  ///< moving the derivative from u to phi only changes the sign
    std::string_view option{};

    auto operator<=>(const Factor&) const = default;  // NOLINT(modernize-use-nullptr): the 0 is the compiler's own
  };
  /// The reference has the integral of diffusion m w^2 u' phi' + V u phi in each coordinate, and of m u phi in the
  /// others. V may be negative here; the operator moves that part out of the reference.
  struct Axis {
    Span span;
    Ends ends{};
    double diffusion = 0;  ///< 0 for a parameter
    int weight = FunctionTable::one;
    int potential = FunctionTable::zero;
    int mass = FunctionTable::one;
    int excess = FunctionTable::zero;  ///< the terms without derivatives are at most the sum of these and `excess`
    std::vector<Factor> factors{};     ///< that the products name
    std::map<Factor, double> terms{};  ///< products with no other factor, and their coefficients
  };

  /// Adds a product of factors in increasing coordinates; one without any is a constant.
  void add(double coefficient, std::span<const std::pair<int, Factor>> product);
  /// The number of a factor among those of its axis.
  int number(int coordinate, const Factor& factor);

  FunctionTable functions{};
  std::vector<Axis> axes{};  ///< the parameters come last
  int dim = 0;               ///< without them
  Scaled diffusion = 1;      ///< multiplies that of each axis
  double reaction = 0;       ///< of the reference
  /// None has more than one derivative of u and one of phi, once skew ones are moved.
  ProductSum products{};
  double constant = 0;
  /// The terms with derivatives, those of the reference included, lie between these multiples of the reference's.
  /// The other terms outside the reference are not negative.
  Spectrum equivalence{};
  double excess = 0;
  double potential_error = 0;     ///< of terms that had to be fitted, at any point
  double conductivity_error = 0;  ///< the same, relative to the reference's diffusion
  Rigour rigour = Rigour::enclosed;
  bool has_interaction = false;  ///< there are terms without derivatives outside the reference
  bool is_chain = false;         ///< no product joins coordinates that are far apart, but for the two ends

 private:
  std::vector<std::map<Factor, int>> numbers_;
};

/// The form of a problem's equation, with terms that do not separate fitted to the relative `accuracy`.
/// With `may_weigh`, a conductivity that is a product may become the reference's m. Does not communicate.
[[nodiscard]] Form form_of(const ValidProblem& valid, double accuracy = 1e-12, bool may_weigh = true);

/// The parts of form_of.
void add_diffusion(const Problem& problem, Spectrum correlation, double accuracy, bool may_weigh, Form& form);
void add_potentials(const Problem& problem, double accuracy, Form& form);
[[nodiscard]] std::vector<Span> spans_of(const Form& form);

}  // namespace htwave
