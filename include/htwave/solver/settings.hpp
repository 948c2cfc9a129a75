#pragma once

#include <cstdint>
#include <limits>

namespace htwave {

enum class Method { richardson, galerkin };
enum class Preset { practical, paper };
enum class TreeShape { balanced, linear };

inline constexpr int max_eigenvalues = 32;

/// How a problem is solved, and when to stop.
struct Settings {
  double tolerance = 1e-3;  ///< stop when |u - v|_a <= tolerance |u|_a is certified
  Method method = Method::richardson;
  Preset preset = Preset::practical;  ///< Richardson's parameters
  TreeShape tree = TreeShape::balanced;
  int max_rank = std::numeric_limits<int>::max();        ///< of the result and, but for inner steps, the iterates
  int max_iterations = std::numeric_limits<int>::max();  ///< counted across restarts
  std::int64_t max_memory = 0;                           ///< bytes per process; 0 shares out what the node has
  int scalapack_min_rank = 96;                           ///< from this rank on, a process group factorises a node
};

}  // namespace htwave
