#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "problem/validation.hpp"

namespace htwave {

/// Orders entries by row, then column.
[[nodiscard]] inline bool precedes(const MatrixEntry& a, const MatrixEntry& b) {
  return a.row != b.row ? a.row < b.row : a.column < b.column;
}

/// The entry of a sorted matrix; zero if it is absent.
[[nodiscard]] double entry_at(const std::vector<MatrixEntry>& sorted, int row, int column);

using MatrixRows = std::vector<std::span<const MatrixEntry>>;
/// The rows of a sorted matrix, which refer to its entries.
[[nodiscard]] MatrixRows rows_of(const std::vector<MatrixEntry>& sorted, int dim);

/// Brings a diffusion matrix into the form of ValidProblem. Refuses it unless it is finite and symmetric to
/// rounding, with a positive diagonal.
[[nodiscard]] std::vector<MatrixEntry> symmetrised(std::vector<MatrixEntry> entries, int dim);

/// Encloses the spectrum of a symmetrised matrix scaled to a unit diagonal, or refuses the matrix as not positive
/// definite. Cost: O(dim^2 b) if the coordinates can be renumbered to a bandwidth b, and O(dim^3) at most.
[[nodiscard]] Spectrum correlation_spectrum(const std::vector<MatrixEntry>& entries, int dim);

/// The memory that correlation_spectrum needs beside the entries.
[[nodiscard]] std::int64_t correlation_spectrum_bytes(const std::vector<MatrixEntry>& entries, int dim);

}  // namespace htwave
