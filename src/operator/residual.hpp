#pragma once

#include "operator/load.hpp"

namespace htwave {

/// Bounds on what resolving the data changes in S^-1 (T v - g).
struct DataErrors {
  double load = 0;
  double weight = 0;
  double potential = 0;

  [[nodiscard]] double total() const { return load + weight + potential; }
};

/// T v - g on a finite product index set. It refers to the transfer tensors of v and of the load.
struct Residual {
  BlockTensor z;    ///< exact on its support, but for `data_errors`
  double tail = 0;  ///< a bound on |S^-1 (T v - g)| outside that support
  DataErrors data_errors{};
  double norm = 0;        ///< |S v|
  double load_value = 0;  ///< <g, v>
};

/// Compresses the operator adaptively: in each coordinate it keeps the wavelets that v needs for a tail of at most
/// `tolerance` in all, and those of v and of `also`. With an empty load this is T v, and with a zero v it is -g.
/// Collective.
[[nodiscard]] Residual residual(const Operator& op, const HTensor& v, const Load& load, double tolerance,
                                const HTensor* also = nullptr);

}  // namespace htwave
