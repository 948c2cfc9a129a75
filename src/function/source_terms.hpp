// The terms of a Source as one tensor of the least ranks, to a relative accuracy in L2.
// All functions are collective.
#pragma once

#include <string>

#include "function/function_tensor.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// The smallest relative error that resolving data aims for.
inline constexpr double finest_accuracy = 1e-14;

struct SourceResolution {
  const DataSpace& space;
  double accuracy = 1e-10;
  double functions = 1;  ///< how many different ones the whole source has
  std::string option;    ///< for messages
};

/// A term without `general`: one tensor of rank 2^sums, or one for each exponential of an inverse power.
void add_separable(const Term& term, const SourceResolution& how, FunctionSum& sum);
/// A term with `general`, by piecewise polynomials on boxes. Its error may be far above the accuracy if it has jumps.
/// @pre dim is 2 or 3
[[nodiscard]] FunctionTensor resolve_general(const Term& term, const SourceResolution& how);

struct ResolvedSource {
  std::optional<FunctionTensor> function;  ///< nothing if it cannot be told from zero
  DataError error;
};
/// The sum of all terms.
[[nodiscard]] ResolvedSource resolve_source(std::span<const Term> terms, const DataSpace& space, double accuracy,
                                            const std::string& option);

}  // namespace htwave
