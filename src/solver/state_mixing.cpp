#include "solver/state_mixing.hpp"

#include <algorithm>
#include <numeric>

#include "core/watch.hpp"

namespace htwave {
namespace {

constexpr double largest_overlap = 0.02;  // that is left between two functions
constexpr double least_remainder = 1e-6;  // of a function's squared norm, beyond the span of the lower ones
constexpr int most_jacobi_sweeps = 12;
// A small rotation costs nothing unless its coefficient is kept, so it is made for a share of the limit.
constexpr double small_angle = 0.05;
constexpr double small_rotation_share = 0.05;

bool is_too_strong(double coupling, double distance, const CouplingLimit& limit) {
  return std::abs(coupling) > limit.coupling ||
         std::min(std::abs(coupling), square(coupling) / std::abs(distance)) > limit.shift;
}

void subtract(double factor, std::span<const double> source, std::span<double> target) {
  for (std::size_t k = 0; k < source.size() && factor != 0; ++k) target[k] -= factor * source[k];
}

double plain_dot(std::span<const double> x, std::span<const double> y) {
  double sum = 0;
  for (std::size_t k = 0; k < x.size(); ++k) sum += x[k] * y[k];
  return sum;
}

/// The inverse of Cholesky's factor, which is the method of Gram and Schmidt.
Matrix orthonormal_rows(Matrix mass) {
  Matrix rows = Matrix::identity(mass.rows());
  for (Size k = 0; k < mass.rows(); ++k) {
    poll_limits();
    const double pivot = std::max(mass(k, k), least_remainder);
    for (Size later = k + 1; later < mass.rows(); ++later) {
      const double factor = mass(later, k) / pivot;
      subtract(factor, mass.row(k), mass.row(later));
      subtract(factor, rows.row(k), rows.row(later));
    }
    for (double& entry : rows.row(k)) entry /= std::sqrt(pivot);
  }
  return rows;
}

Matrix form_between(const Matrix& rows, const Matrix& form) {
  Matrix half(rows.rows(), rows.rows());
  Matrix whole(rows.rows(), rows.rows());
  for (Size i = 0; i < rows.rows(); ++i) {
    poll_limits();
    for (Size j = 0; j <= i; ++j) subtract(-rows(i, j), form.row(j), half.row(i));
    for (Size j = 0; j <= i; ++j) whole(i, j) = whole(j, i) = plain_dot(half.row(i), rows.row(j));
  }
  return whole;
}

/// Jacobi's rotation, by 45 degrees at most.
void rotate_pair(Matrix& form, Matrix& rows, Size i, Size j) {
  const double ratio = (form(j, j) - form(i, i)) / (2 * form(i, j));
  const double tangent = std::copysign(1.0, ratio) / (std::abs(ratio) + std::sqrt(1 + square(ratio)));
  const double cosine = 1 / std::sqrt(1 + square(tangent));
  const auto turn = [&](double& x, double& y) {
    y = cosine * (y + tangent * std::exchange(x, cosine * (x - tangent * y)));
  };
  for (Size k = 0; k < form.rows(); ++k) turn(form(i, k), form(j, k));
  for (Size k = 0; k < form.rows(); ++k) turn(form(k, i), form(k, j));
  for (Size k = 0; k < form.rows(); ++k) turn(rows(i, k), rows(j, k));
}

CouplingLimit stricter(const CouplingLimit& a, const CouplingLimit& b) {
  return {std::min(a.coupling, b.coupling), std::min(a.shift, b.shift)};
}

}  // namespace

bool needs_mixing(const TrialMatrices& trial, Size i, Size j, const CouplingLimit& limit) {
  if (std::isnan(trial.mass(i, j))) return false;
  const double coupling = trial.energy(i, j) - (trial.quotient(i) + trial.quotient(j)) / 2 * trial.mass(i, j);
  const double distance = trial.quotient(j) - trial.quotient(i);
  return std::abs(trial.mass(i, j)) > 2 * largest_overlap ||
         is_too_strong(std::abs(coupling) + std::abs(distance * trial.mass(i, j)) / 2, distance, limit);
}

std::vector<std::map<Size, double>> mixings(const TrialMatrices& trial, Size first, Size last,
                                            std::span<const CouplingLimit> limits) {
  const Size size = last - first;
  Matrix mass(size, size);
  Matrix form(size, size);
  for (Size i = 0; i < size; ++i) {
    for (Size j = 0; j < size; ++j) {
      if (std::isnan(trial.mass(first + i, first + j))) continue;
      mass(i, j) = trial.mass(first + i, first + j);
      form(i, j) = trial.energy(first + i, first + j) - trial.quotient(first) * mass(i, j);
    }
  }
  Matrix rows = orthonormal_rows(std::move(mass));
  form = form_between(rows, form);
  bool has_turned = true;
  for (int sweep = 0; sweep < most_jacobi_sweeps && std::exchange(has_turned, false); ++sweep) {
    for (Size i = 0; i < size; ++i) {
      poll_limits();
      for (Size j = i + 1; j < size; ++j) {
        const double distance = form(j, j) - form(i, i);
        CouplingLimit limit = stricter(limits[first + i], limits[first + j]);
        if (std::abs(form(i, j)) < small_angle * std::abs(distance)) limit.coupling *= small_rotation_share;
        if (!is_too_strong(form(i, j), distance, limit)) continue;
        rotate_pair(form, rows, i, j);
        has_turned = true;
      }
    }
  }
  std::vector<std::map<Size, double>> all(size);
  for (Size i = 0; i < size; ++i) {
    const auto distance = [&](Size j) { return trial.quotient(first + j) - trial.quotient(first) - form(i, i); };
    std::vector<Size> weakest(size);
    std::iota(weakest.begin(), weakest.end(), 0);
    std::ranges::stable_sort(weakest, {}, [&](Size j) { return std::abs(rows(i, j) * distance(j)); });
    CouplingLimit left = limits[first + i];
    for (const Size j : weakest) {
      const double coupling = rows(i, j) * distance(j);
      if (i == j || std::abs(rows(i, j)) > largest_overlap || is_too_strong(coupling, distance(j), left)) {
        all[i][first + j] = rows(i, j);
      } else {
        left.coupling = std::sqrt(square(left.coupling) - square(coupling));
      }
    }
  }
  return all;
}

}  // namespace htwave
