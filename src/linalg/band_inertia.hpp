#pragma once

#include <optional>

#include "linalg/matrix.hpp"

namespace htwave {

/// A symmetric matrix with few entries, all of them near the diagonal.
struct SparseBand {
  struct Entry {
    Size row = 0;  ///< less than the column
    Size column = 0;
    double value = 0;
  };

  Vector diagonal{};
  Vector scales{};  ///< for each row, the sum of the magnitudes that its diagonal entry was added up from
  std::vector<Entry> above{};
};

/// At least the number of eigenvalues that are not positive, whatever rounding does. None if that may exceed `limit`.
/// Cost: the size times the squared bandwidth.
[[nodiscard]] std::optional<Size> most_negative_eigenvalues(SparseBand matrix, Size limit);

}  // namespace htwave
