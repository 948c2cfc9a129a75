#pragma once

#include <cstdint>
#include <limits>
#include <vector>

namespace htwave {

enum class Method { richardson, galerkin };
enum class Preset { practical, paper };
enum class TreeShape { balanced, linear };

inline constexpr int max_eigenvalues = 1000;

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

  // For eigenvalues only.
  double absolute_tolerance = 0;  ///< an interval may also be this wide
  std::vector<double> well{};     ///< a point; if given, the lowest states of the well around it are sought
  std::vector<int> order{};       ///< of the coordinates on the tree, from 0; empty for that of their numbers
};

}  // namespace htwave
