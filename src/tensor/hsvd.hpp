// Orthogonalisation, the hierarchical SVD, and the truncations that rest on it. All functions are collective.
// orthogonalise, hsvd and recompress take families too; an error is then that of all members together.
#pragma once

#include <limits>
#include <vector>

#include "tensor/block_tensor.hpp"

namespace htwave {

inline constexpr int any_rank = std::numeric_limits<int>::max();

/// The same tensor with orthonormal columns in every node but the root. Cost: O(d r^4 + r^2 sum_i n_i).
[[nodiscard]] HTensor orthogonalise(const BlockTensor& x);
/// @pre v is orthogonalised
[[nodiscard]] double orthogonal_norm(const HTensor& v);

/// A tensor in the bases of its singular vectors.
struct Hsvd {
  HTensor tensor;
  std::vector<Vector> sigma;  ///< decreasing, for each node on its owner
};
/// @pre v is orthogonalised
[[nodiscard]] Hsvd hsvd(HTensor v);

struct Truncation {
  HTensor tensor;
  double error = 0;
  bool rank_capped = false;  ///< the rank limit forced an error above the tolerance
};

/// Drops the cheapest basis vectors, for the smallest largest rank at which the sum of their `costs` (squared errors,
/// for each node on its owner) stays within tolerance^2. What is left of that goes to the other nodes.
[[nodiscard]] Truncation drop_columns(HTensor v, const std::vector<Vector>& costs, double tolerance, int rank_limit);
/// Drops the cheapest rows of the mode frames while the sum of their `costs` stays within tolerance^2.
[[nodiscard]] Approximation drop_rows(HTensor v, const std::vector<Vector>& costs, double tolerance);
/// The largest threshold for which the costs below it sum to at most `budget`; all are finite and not negative.
[[nodiscard]] double threshold_within(const Tree& tree, const std::vector<Vector>& costs, double budget);

/// RECOMPRESS. @post |v - result.tensor| <= result.error <= tolerance, in l2, unless result.rank_capped
[[nodiscard]] Truncation recompress(Hsvd v, double tolerance, int rank_limit = any_rank);
/// For each leaf on its owner and each index, the squared norm of all entries that have this index.
[[nodiscard]] std::vector<Vector> squared_contractions(const Hsvd& v);
/// COARSEN. @post |v - result.tensor| <= result.error <= tolerance, in l2
[[nodiscard]] Approximation coarsen(Hsvd v, double tolerance);
/// RECOMPRESS and then COARSEN, with one decomposition for both. The errors add.
[[nodiscard]] Truncation reduce(const BlockTensor& x, double rank_tolerance, double support_tolerance,
                                int rank_limit = any_rank);

}  // namespace htwave
