// The terms of a Source as tensors, to a relative accuracy in L2. All functions are collective.
#pragma once

#include "operator/function_tensor.hpp"

namespace htwave {

struct SourceSampling {
  const Operator& op;
  double accuracy = 1e-10;
  double functions = 1;  ///< how many different ones the whole source has
  std::string option;    ///< for messages
};

/// A term without `general`: one tensor of rank 2^sums, or one for each exponential of an inverse power.
void add_separable(const Term& term, const SourceSampling& sampling, FunctionSum& sum);
/// By the hierarchical SVD of samples on a product mesh. @pre dim <= 3
[[nodiscard]] FunctionTensor sample_general(const Term& term, const SourceSampling& sampling);
/// Refuses a function on another tree or box.
[[nodiscard]] FunctionTensor import_stored(const StoredFunction& stored, const SourceSampling& sampling);

}  // namespace htwave
