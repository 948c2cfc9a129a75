#pragma once

#include <cstdint>

namespace htwave {

/// A basis function of one coordinate that a result uses: a wavelet, or a hat or bubble of the elements.
struct ActiveFunction {
  int level = 0;        ///< -1 for the coarsest wavelets; a cell of the elements has about the width 2^-level
  double position = 0;  ///< of its centre, in the box's coordinates
  double weight = 0;    ///< the relative L2 norm of all coefficients that involve it, or its Legendre polynomial
};

/// How many functions an iterate uses, over all coordinates, and the finest level among them.
struct Usage {
  std::int64_t coefficients = 0;
  int max_level = 0;
};

}  // namespace htwave
