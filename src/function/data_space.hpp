#pragma once

#include <array>

#include "function/span.hpp"
#include "tensor/tree.hpp"

namespace htwave {

/// How large a test function can be on the unit cube if its norm is 1. These numbers turn errors of the data into
/// errors of the functional that they define.
struct TestNorms {
  double value = 0;  ///< its L2 norm
  /// For each coordinate. The L2 norms of the derivatives, each divided by its entry, have squares that sum to at
  /// most 1.
  Vector slopes{};
  Vector traces{};  ///< for each coordinate, the L2 norm on any cut across it
  /// The same on each of its two faces. One is finite even if the diffusion vanishes on the other.
  std::vector<std::array<double, 2>> faces{};
  double sixth = 0;  ///< its L6 norm, for up to three coordinates
};

/// From the first two members, and from how many of each coordinate's two faces hold the function at zero.
[[nodiscard]] TestNorms test_norms(double value, Vector slopes, const std::vector<int>& dirichlet_faces);

/// Where data live, and how their errors count. The same on every process.
struct DataSpace {
  const Tree* tree = nullptr;
  std::vector<Span> spans{};
  TestNorms norms{};
};

}  // namespace htwave
