#pragma once

#include "operator/norm_weight.hpp"

namespace htwave {

/// A stored load, density or initial value as the solver needs it.
struct StoredDatum {
  StoredFunction function{};
  double error = 0;  ///< at each point, over the magnitude of `function` there
};

/// Times the roots of the densities, and that of the norm's weight to the `power` 1 or -1. The other arguments are
/// those of reweighted(). Collective.
[[nodiscard]] StoredDatum stored_datum(const Tree& tree, const StoredFunction& stored,
                                       const std::vector<Distribution>& distributions, const NormWeight& weight,
                                       int power, double accuracy, std::string_view option);

}  // namespace htwave
