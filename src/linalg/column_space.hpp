#pragma once

#include <cstdint>

#include "linalg/team.hpp"

namespace htwave {

/// An error e in entry (i, j) costs e^2 (1 + rows[i] columns[j]). Empty vectors stand for zeros.
struct EntryCosts {
  Vector rows;
  Vector columns;
};

struct ColumnSpace {
  Matrix basis;         ///< orthonormal columns, one at least, the most important first
  Vector row_costs;     ///< for each basis vector, the mean of EntryCosts::rows under its squared entries
  Vector column_error;  ///< cost of what the projection onto the basis loses of each column
};

/// A small basis onto which the columns of `a` project with a total cost of at most `budget`, or at rounding level,
/// unless that takes more than `rank_limit` vectors.
/// The basis is sampled at random, but its error is computed: exactly without EntryCosts, and with them as if the
/// parts lost were orthogonal. Cost: O(rows columns rank).
[[nodiscard]] ColumnSpace column_space(Matrix a, const EntryCosts& costs, double budget, Size rank_limit,
                                       std::uint64_t seed, const Team& team);

}  // namespace htwave
