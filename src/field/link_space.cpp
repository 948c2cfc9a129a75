#include "field/link_space.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/watch.hpp"
#include "space/messages.hpp"

namespace htwave {
namespace {

constexpr int most_field_steps = 300;
constexpr Size largest_small_inverse = 20;
constexpr Size least_product_rank = 6;       // below it, plain loops are faster
constexpr double least_pivot = 1e-15;        // of its entry on the diagonal
constexpr double least_known_share = 1e-12;  // of the energy of a known part, for that of the solution

/// By Gauss and Jordan, in place.
void invert_small(MutableView a) {
  const Vector entries = diagonal(a);
  for (Size k = 0; k < a.rows; ++k) {
    const std::span<double> pivot_row = a.row(k);
    const double inverse = 1 / std::max(std::exchange(pivot_row[k], 1), least_pivot * entries[k]);
    for (double& entry : pivot_row) entry *= inverse;
    for (Size i = 0; i < a.rows; ++i) {
      if (i == k) continue;
      const std::span<double> row = a.row(i);
      const double factor = std::exchange(row[k], 0);
      for (Size j = 0; j < a.columns; ++j) row[j] -= factor * pivot_row[j];
    }
  }
}

/// In place, by halves and their Schur complement.
void invert_definite(MutableView a) {
  if (a.rows <= largest_small_inverse) return invert_small(a);
  const Size half = a.rows / 2;
  const Size rest = a.rows - half;
  const MutableView first = a.block(0, 0, half, half);
  const MutableView last = a.block(half, half, rest, rest);
  const MutableView lower = a.block(half, 0, rest, half);
  const MutableView upper = a.block(0, half, half, rest);
  invert_definite(first);
  const Matrix solved = product(lower, first);
  multiply(solved, upper, last, -1, 1);
  invert_definite(last);
  multiply(last, solved, lower, -1, 0);
  copy(transposed(lower), upper);
  multiply(upper, solved, first, -1, 1);
}

}  // namespace

PointFlux combined(const PointFlux& flux, View mixing) {
  PointFlux result;
  for (const Matrix& component : flux) result.push_back(product(component, mixing));
  return result;
}

void add(double factor, const PointFlux& source, PointFlux& target) {
  for (std::size_t i = 0; i < source.size(); ++i) {
    if (i == target.size()) target.emplace_back(source[i].rows(), source[i].columns());
    add(factor, source[i], target[i].view());
  }
}

double dot(const PointFlux& first, const PointFlux& second) {
  double sum = 0;
  for (std::size_t i = 0; i < first.size(); ++i) sum += dot(first[i].values(), second[i].values());
  return sum;
}

PointMatrices PointMatrices::ones(Size points) {
  PointMatrices all{{}, Matrix::scalar(1)};
  for (Size first = 0; first < points; first += point_block)
    all.blocks.push_back(row_matrix(Vector(std::min(point_block, points - first), 1.0)));
  return all;
}

PointMatrices PointMatrices::inverse(const Communicator& comm) const {
  PointMatrices result;
  for (Message& block : share_work(comm, std::ssize(blocks) + 1, [&](Size item) {
         Matrix own = item < std::ssize(blocks) ? blocks[item] : plain;
         for (Size first = 0; first < own.columns(); first += own.rows()) {
           poll_limits();
           invert_definite(own.view().column_range(first, own.rows()));
         }
         return message_of(std::move(own));
       }))
    result.blocks.push_back(std::move(block[0]));
  result.plain = std::move(result.blocks.back());
  result.blocks.pop_back();
  return result;
}

PointCoefficient PointCoefficient::inverse() const {
  PointCoefficient result{inverses, matrices, factors};
  for (double& value : result.factors) value = 1 / value;
  return result;
}

PointFlux PointCoefficient::times(const PointFlux& flux) const {
  const Size rank = matrices.plain.rows();
  PointFlux all;
  for (const Matrix& values : flux) {
    Matrix& result = all.emplace_back(values.rows(), rank);
    for (Size q = 0; q < values.rows(); ++q) {
      const View own = matrices.blocks[q / point_block].view().column_range(q % point_block * rank, rank);
      if (rank >= least_product_rank) {
        multiply(values.view().row_range(q, 1), own, result.view().row_range(q, 1), factors[q]);
        continue;
      }
      for (Size a = 0; a < rank; ++a) {
        for (Size b = 0; b < rank; ++b) result(q, b) += factors[q] * values(q, a) * own(a, b);
      }
    }
  }
  return all;
}

Matrix LinkSpace::apply(const PointCoefficient& k, const Matrix& array) const {
  Matrix image = tested(k.times(at_points(array)));
  if (const Matrix rest = order_zero(array); rest.size() > 0) multiply(rest, k.matrices.plain, image.view(), 1, 1);
  return image;
}

// The preconditioner is the operator of the inverse coefficient between two inverses of the reference. It is at least
// the true inverse, and close to it for all but the smoothest functions.
Matrix LinkSpace::solve(const PointCoefficient& k, const PointFlux& known, Matrix& residual, const Aim& aim) const {
  const PointCoefficient inverse = k.inverse();
  Matrix solution(residual.rows(), residual.columns());
  Matrix direction = solution;
  Matrix of_known = solution;
  double energy = 0;
  if (!known.empty()) {
    const PointFlux flux = k.times(known);
    energy = dot(flux, known);
    of_known = tested(flux);
    add(-1, of_known, residual.view());
  }
  const double least_energy = std::max(aim.least_energy, least_known_share * energy);
  const auto enough = [&] { return square(aim.accuracy) * std::max(energy, least_energy); };
  Vector gains;
  double last = HUGE_VAL;
  for (int step = 0; step < most_field_steps; ++step) {
    Matrix next = smoothed(apply(inverse, smoothed(residual)));
    const double cost = dot(next.values(), residual.values());
    if (!(cost > enough())) break;
    add(cost / std::exchange(last, cost), direction, next.view());
    direction = std::move(next);
    const Matrix image = apply(k, direction);
    const double length = cost / dot(image.values(), direction.values());
    if (!(length > 0 && std::isfinite(length))) break;
    add(length, direction, solution.view());
    add(-length, image, residual.view());
    energy += length * (cost + 2 * dot(of_known.values(), direction.values()));
    // Where the contrast is high the cost overrates the error, and the last gains say more.
    gains.push_back(length * cost);
    const auto recent = std::span(gains).last(std::min(gains.size(), 2 + gains.size() / 4));
    if (!aim.is_for_flux && gains.size() > 1 && std::reduce(recent.begin(), recent.end()) < enough()) break;
  }
  return solution;
}

}  // namespace htwave
