#pragma once

#include <string>
#include <vector>

#include "function/span.hpp"
#include "problem/validation.hpp"
#include "tensor/tree_operator.hpp"

namespace htwave {

/// A bilinear form a(u, phi) on a box, before anything is fitted: a separable reference B, plus products of factors in
/// single coordinates. It refers to the callables of the problem that it was made of.
struct Form {
  /// The reference has the integral of diffusion w^2 u' phi' + (V + reaction) u phi in each coordinate.
  struct Axis {
    Span span;
    std::array<bool, 2> fixed{true, true};  ///< the ends at which u and phi vanish
    double diffusion = 1;
    Scaled reaction{};
  };
  /// The integral of u phi, where either may be differentiated. A derivative comes with the root of the reference's
  /// diffusion w^2, so that it has the size 1 in the reference's energy.
  struct Factor {
    int derivatives = 0;   ///< bits, as in SizeByDerivatives
    bool is_skew = false;  ///< moving the derivative from u to phi only changes the sign
  };

  std::vector<Axis> axes;
  const Field* weight = nullptr;     ///< w; 1 if it is unset
  const Field* potential = nullptr;  ///< V; 0 if it is unset
  std::vector<std::vector<Factor>> factors{};  ///< for each coordinate
  /// Of these factors. None has more than one derivative of u and one of phi, once skew ones are moved.
  ProductSum products{};
  Spectrum equivalence{};  ///< lower B <= a <= upper B
};

/// The form of a problem's equation.
[[nodiscard]] Form form_of(const ValidProblem& valid);

}  // namespace htwave
