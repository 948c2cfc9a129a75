#include "solver/stored_variable.hpp"

#include <algorithm>

#include "function/stored_measure.hpp"
#include "solver/solution.hpp"

namespace htwave {
namespace {

/// Of the error and of the deviation. It trades the size of the file for the accuracy of a surrogate.
constexpr double stored_variable_loss = 1e-4;

}  // namespace

StoredVariable stored_variable(const Operator& op, const Spread& spread, double error, std::int64_t exponent,
                               const std::vector<Distribution>& distributions) {
  auto [function, loss] = spread.compressed(stored_variable_loss * std::min(error, spread.deviation()));
  const int parameters = function.tensor.tree->dim() - op.dim();  // the operator of an evolution also has the time
  return {times_roots(stored(std::make_shared<const CellTensor>(std::move(function)), exponent), distributions, -1),
          op.volume() * Scaled(1, exponent) * (error + loss), parameters};
}

}  // namespace htwave
