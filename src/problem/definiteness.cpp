#include "problem/definiteness.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "core/fail.hpp"
#include "linalg/factorisations.hpp"

namespace htwave {
namespace {

/// Relative to sqrt(a_ii a_jj); it covers a table that was printed with 15 digits.
constexpr double asymmetry_tolerance = 1e-13;

/// The square roots of the diagonal. Their products neither overflow nor underflow.
Vector diagonal_roots(const std::vector<MatrixEntry>& sorted, int dim) {
  Vector roots(dim);
  for (int i = 0; i < dim; ++i) {
    const double value = entry_at(sorted, i, i);
    if (value <= 0) refuse("--diffusion: the matrix is not positive definite: a({0},{0}) = {1}", i + 1, value);
    if (!std::isnormal(value)) refuse("--diffusion: a({0},{0}) = {1} is too small for a double", i + 1, value);
    roots[i] = std::sqrt(value);
  }
  return roots;
}

/// New numbers for the coordinates, breadth first from those with the fewest neighbours. Rings and shuffled chains
/// get a narrow band.
std::vector<int> breadth_first_numbers(const std::vector<MatrixEntry>& entries, int dim) {
  const MatrixRows neighbours = rows_of(entries, dim);
  std::vector<int> starts(dim);
  std::iota(starts.begin(), starts.end(), 0);
  std::sort(starts.begin(), starts.end(),
            [&](int a, int b) { return std::pair(neighbours[a].size(), a) < std::pair(neighbours[b].size(), b); });
  std::vector<int> numbers(dim, -1);
  std::vector<int> queue;
  const auto visit = [&](int i) {
    if (numbers[i] >= 0) return;
    numbers[i] = static_cast<int>(queue.size());
    queue.push_back(i);
  };
  std::size_t done = 0;
  for (const int start : starts) {
    for (visit(start); done < queue.size(); ++done) {
      for (const MatrixEntry& next : neighbours[queue[done]]) visit(next.column);
    }
  }
  return numbers;
}

/// The columns that the renumbered matrix is stored in: those of a narrow band, or else `dim` for the whole of it.
int stored_columns(const std::vector<MatrixEntry>& entries, const std::vector<int>& numbers, int dim) {
  int width = 0;
  for (const MatrixEntry& entry : entries) width = std::max(width, numbers[entry.row] - numbers[entry.column]);
  return width <= std::max(8, dim / 16) ? width + 1 : dim;
}

Vector correlation_eigenvalues(const std::vector<MatrixEntry>& entries, int dim) {
  const Vector roots = diagonal_roots(entries, dim);
  const std::vector<int> numbers = breadth_first_numbers(entries, dim);
  Matrix scaled(dim, stored_columns(entries, numbers, dim));
  const bool banded = scaled.columns() < dim;
  for (const auto& [row, column, value] : entries) {
    const double correlation = row == column ? 1 : value / (roots[row] * roots[column]);
    if (row != column && std::abs(correlation) >= 1) {
      refuse("--diffusion: the matrix is not positive definite: a({0},{1})^2 is not below a({0},{0}) a({1},{1})",
             row + 1, column + 1);
    }
    const int i = numbers[row];
    const int j = numbers[column];
    if (!banded) {
      scaled(i, j) = correlation;
    } else if (i >= j) {
      scaled(j, i - j) = correlation;
    }
  }
  return banded ? band_eigenvalues(std::move(scaled)) : eigenvalues(std::move(scaled));
}

}  // namespace

double entry_at(const std::vector<MatrixEntry>& sorted, int row, int column) {
  const auto found = std::lower_bound(sorted.begin(), sorted.end(), MatrixEntry{row, column, 0}, precedes);
  return found != sorted.end() && found->row == row && found->column == column ? found->value : 0;
}

MatrixRows rows_of(const std::vector<MatrixEntry>& sorted, int dim) {
  MatrixRows rows(dim);
  auto first = sorted.begin();
  for (int row = 0; row < dim; ++row) {
    const auto last =
        std::partition_point(first, sorted.end(), [&](const MatrixEntry& entry) { return entry.row <= row; });
    rows[row] = {std::exchange(first, last), last};
  }
  return rows;
}

std::vector<MatrixEntry> symmetrised(std::vector<MatrixEntry> entries, int dim) {
  if (entries.empty()) {
    for (int i = 0; i < dim; ++i) entries.push_back({i, i, 1});
  }
  if (!std::is_sorted(entries.begin(), entries.end(), precedes)) std::sort(entries.begin(), entries.end(), precedes);
  for (std::size_t k = 0; k < entries.size(); ++k) {
    const auto [row, column, value] = entries[k];
    if (std::min(row, column) < 0 || std::max(row, column) >= dim) {
      refuse("--diffusion: a({},{}) lies outside a matrix of dimension {}", row + 1LL, column + 1LL, dim);
    }
    if (!std::isfinite(value)) refuse("--diffusion: a({},{}) is not finite", row + 1, column + 1);
    if (k > 0 && !precedes(entries[k - 1], entries[k])) {
      refuse("--diffusion: a({},{}) is given twice", row + 1, column + 1);
    }
  }
  const Vector roots = diagonal_roots(entries, dim);
  // In place: the first entry of a pair to be visited gives both their mean.
  for (auto& [row, column, value] : entries) {
    const auto found = std::lower_bound(entries.begin(), entries.end(), MatrixEntry{column, row, 0}, precedes);
    const bool has_mirror = found != entries.end() && found->row == column && found->column == row;
    const double mirror = has_mirror ? found->value : 0;
    if (std::abs(value - mirror) / (roots[row] * roots[column]) > asymmetry_tolerance) {
      refuse("--diffusion: the matrix is not symmetric: a({0},{1}) = {2}, but a({1},{0}) = {3}", row + 1, column + 1,
             value, mirror);
    }
    value = value == 0 || mirror == 0 ? 0 : std::midpoint(std::min(value, mirror), std::max(value, mirror));
    if (has_mirror) found->value = value;
  }
  std::erase_if(entries, [](const MatrixEntry& entry) { return entry.value == 0; });
  return entries;
}

Spectrum correlation_spectrum(const std::vector<MatrixEntry>& entries, int dim) {
  if (std::ssize(entries) == dim) return {1, 1};
  const Vector values = correlation_eigenvalues(entries, dim);
  // Covers the rounding of the scaling and the backward error of the eigensolver.
  const double margin = 16 * dim * std::numeric_limits<double>::epsilon() * values.back();
  if (values.front() <= 2 * margin) {
    refuse("--diffusion: the matrix is not positive definite{}: scaled to a unit diagonal it has the eigenvalue {:.3g}",
           values.front() < -margin ? "" : " to working precision", values.front());
  }
  return {values.front() - margin, values.back() + margin};
}

std::int64_t correlation_spectrum_bytes(const std::vector<MatrixEntry>& entries, int dim) {
  return std::int64_t{sizeof(double)} * dim * stored_columns(entries, breadth_first_numbers(entries, dim), dim);
}

}  // namespace htwave
