#pragma once

#include "operator/load.hpp"
#include "richardson/damped_norms.hpp"
#include "richardson/wavelet_operator.hpp"

namespace htwave {

/// T v - g on a finite product index set. It refers to the transfer tensors of v and of the load.
struct WaveletResidual {
  BlockTensor z;          ///< exact on its support, but for `data_error`
  double tail = 0;        ///< a bound on |S^-1 (T v - g)| outside that support
  double data_error = 0;  ///< a bound on what fitting the data changes in S^-1 (T v - g)
  double norm = 0;        ///< |S v|
};

/// Compresses the operator adaptively: in each coordinate it keeps the wavelets that v needs for a tail of at most
/// `tolerance` in all, and those of v. With an empty load this is T v, and with a zero v it is -g. Collective.
[[nodiscard]] WaveletResidual wavelet_residual(const WaveletOperator& op, const HTensor& v, const Load& load,
                                               double tolerance);

/// A residual z with the norm of S^-1 z.
struct MeasuredResidual {
  WaveletResidual residual;
  double value = 0;                          ///< on the residual's support, to a few percent
  double upper = 0;                          ///< with the tail and the errors of the data
  Arithmetic arithmetic = Arithmetic::gram;  ///< one that resolves this residual
  DampedNorms damped{};
};

/// `expected` is a guess at the norm; a poor one only costs time. Collective.
[[nodiscard]] MeasuredResidual measured_residual(const WaveletOperator& op, const HTensor& v, const Load& load,
                                                 double expected);

}  // namespace htwave
