#include "function/low_rank_values.hpp"

#include "function/lobatto.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "tensor/htensor.hpp"

namespace htwave {
namespace {

constexpr double rms_to_bound = 10;  // about the bound on the error of compressing, over its root mean square
constexpr Size many_sampled = 1000;  // points of a coordinate, from which on the basis is sought from some of them
constexpr Size sample_stride = 3;
constexpr Size sampled_margin = 48;    // points at each end, which are all taken
constexpr double sampled_share = 0.5;  // of the error, for those points
constexpr double sampling_loss = 10;   // by which the error at all points may exceed its aim, before all are taken
constexpr Size rows_per_check = 256;

/// One product for each rank. The cells resolve a smooth function so well that some of its columns span the others.
LowRankValues low_rank_pair(View values, double allowed, Size most_rank) {
  std::vector<Matrix> bases;
  double error = HUGE_VAL;
  const auto project = [&](Matrix columns, double share) {
    const double budget = square(share * allowed) * static_cast<double>(columns.size());
    Matrix basis = column_space(std::move(columns), {}, budget, most_rank, 1, Team{}).basis;
    const Matrix coefficients = product(transpose(basis), values);
    error = 0;
    for (Size first = 0; first < values.rows; first += rows_per_check) {
      Matrix rest(values.row_range(first, std::min(rows_per_check, values.rows - first)));
      multiply(basis.view().row_range(first, rest.rows()), coefficients, rest.view(), -1, 1);
      error = std::max(error, largest_magnitude(rest));
    }
    bases = message_of(std::move(basis), transposed(coefficients));
  };
  if (values.columns > many_sampled) {
    std::vector<Size> taken;
    for (Size j = 0; j < values.columns; ++j) {
      if (j % sample_stride == 0 || std::min(j, values.columns - 1 - j) < sampled_margin) taken.push_back(j);
    }
    Matrix columns = Matrix::uninitialised(values.rows, std::ssize(taken));
    for (Size i = 0; i < values.rows; ++i) {
      for (Size k = 0; k < columns.columns(); ++k) columns(i, k) = values(i, taken[k]);
    }
    project(std::move(columns), sampled_share);
  }
  if (!(error <= sampling_loss * rms_to_bound * allowed)) project(Matrix(values), 1);
  return {Matrix::identity(bases[0].columns()), std::move(bases), error};
}

}  // namespace

LowRankValues low_rank_values(const Matrix& values, std::span<const Grid> grids, double accuracy, Size most_rank) {
  const double allowed = accuracy / rms_to_bound;
  if (grids.size() == 2) return low_rank_pair(values, allowed, most_rank);
  Matrix core = values;
  std::vector<Matrix> bases;
  for (const Grid& grid : grids) {
    core.reshape(grid.cells() * fit_degree + 1, core.size() / (grid.cells() * fit_degree + 1));
    bases.push_back(
        column_space(core, {}, square(allowed) * static_cast<double>(values.size()), most_rank, 1, Team{}).basis);
    core = product(transpose(core), bases.back());
  }
  Matrix kept = core;
  for (const Matrix& basis : bases) {
    core.reshape(basis.columns(), core.size() / basis.columns());
    core = product(transpose(core), transpose(basis));
  }
  add(-1, values.view().reshaped(core.rows(), core.columns()), core.view());
  return {std::move(kept), std::move(bases), largest_magnitude(core)};
}

}  // namespace htwave
