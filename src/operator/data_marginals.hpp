#pragma once

#include "operator/drift_model.hpp"
#include "operator/factor_means.hpp"

namespace htwave {

/// Sets the `data` of lines that have their meshes, unless the load and the initial value vanish. This is the last use
/// of `means`, which is left with functions of terms that are gone.
void set_data_marginals(const Problem& problem, FactorMeans& means, std::vector<DriftLine>& lines);

}  // namespace htwave
