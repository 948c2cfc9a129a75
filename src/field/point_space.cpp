#include "field/point_space.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/watch.hpp"
#include "space/gauss_values.hpp"
#include "space/messages.hpp"
#include "space/modes.hpp"
#include "space/projection.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

constexpr Size points_beyond_degree = 3;
constexpr int most_field_steps = 300;
constexpr Size least_product_rank = 6;  // below it, plain loops are faster
constexpr double least_pivot = 1e-15;   // of its entry on the diagonal

/// By Gauss and Jordan, in place.
void invert_definite(MutableView a) {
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

Vector inverses_of(Vector values) {
  for (double& value : values) value = 1 / value;
  return values;
}

}  // namespace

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

Matrix PointMatrices::times(const Matrix& values, const Vector& factors) const {
  const Size rank = plain.rows();
  Matrix result(values.rows(), rank);
  for (Size q = 0; q < values.rows(); ++q) {
    const View own = blocks[q / point_block].view().column_range(q % point_block * rank, rank);
    if (rank >= least_product_rank) {
      multiply(values.view().row_range(q, 1), own, result.view().row_range(q, 1), factors[q]);
      continue;
    }
    for (Size a = 0; a < rank; ++a) {
      for (Size b = 0; b < rank; ++b) result(q, b) += factors[q] * values(q, a) * own(a, b);
    }
  }
  return result;
}

PointSpace::PointSpace(const Operator& op, const std::vector<Grid>& grids, Size degree)
    : cell_points_(degree + points_beyond_degree) {
  const Tree& tree = op.tree();
  const Vector squares = stiffnesses(op);
  const bool has_potentials = has_order_zero(op);
  std::vector<Message> lines = gather_messages(tree, [&](int node) {
    if (!tree[node].is_leaf() || tree[node].begin >= op.dim()) return Message{};
    const Elements elements = op.line(node).elements(grids[tree[node].begin], degree);
    const Modes modes =
        ritz_pairs(elements, ElementSolver(elements, op.floor()), op.floor(), Matrix::identity(elements.dimension()));
    Continuous functions = elements.functions(modes.unknowns);
    return message_of(std::move(functions.values.coefficients), std::move(functions.slopes.coefficients),
                      row_matrix(modes.energies));
  });
  tree.comm().together([&] {
    for (Message& line : lines) {
      if (line.empty()) continue;
      const int i = dim();
      const Matrix grid = grid_matrix(grids[i]);
      Axis& axis =
          axes_.emplace_back(Axis{{cellwise_from(grid, std::move(line[0])), cellwise_from(grid, std::move(line[1]))}});
      axis.values = at_points(axis.modes.values, i);
      axis.slopes = at_points(axis.modes.slopes, i);
      scale(axis.slopes.view(), std::sqrt(squares[i]));
      if (has_potentials) {
        axis.order_zero = gram(axis.slopes);
        scale(axis.order_zero.view(), -1);
        for (Size k = 0; k < line[2].size(); ++k) axis.order_zero(k, k) += line[2](0, k);
      }
      energies_ = pairwise_sums(energies_, line[2].values());
      points_.functions.push_back(
          gauss_values(projected(op.field()->axes[i].functions, grids[i], cell_points_), cell_points_));
      const Matrix all = product(transpose(row_matrix(weights_)), row_matrix(gauss_weights(grids[i], cell_points_)));
      weights_.assign(all.values().begin(), all.values().end());
    }
    for (double& energy : energies_) energy = std::max(energy, op.floor());
  });
}

Matrix PointSpace::at_points(const Cellwise& f, int axis) const {
  const Grid& grid = axes_[axis].modes.values.grid;
  Matrix values = gauss_values(
      projected(f, grid, std::min(f.terms + (f.grid == grid ? 0 : cell_points_), cell_points_)), cell_points_);
  Vector roots = gauss_weights(grid, cell_points_);
  for (double& root : roots) root = std::sqrt(root);
  scale_rows(values.view(), roots);
  return values;
}

Cellwise PointSpace::legendre_basis(int axis, Size terms) const {
  const Grid& grid = axes_[axis].modes.values.grid;
  return {grid, terms, Matrix::identity(grid.cells() * terms)};
}

PointFlux PointSpace::gradient(const Matrix& array) const {
  PointFlux flux;
  for (int component = 0; component < dim(); ++component) {
    std::vector<Operand> maps;
    maps.reserve(axes_.size());
    for (int i = 0; i < dim(); ++i) maps.emplace_back(i == component ? axes_[i].slopes : axes_[i].values);
    flux.push_back(mapped_rows(array, maps));
  }
  return flux;
}

PointFlux PointSpace::values(const std::vector<SpaceArray>& components) const {
  PointFlux flux;
  for (const auto& [frames, core] : components) {
    std::vector<Matrix> tables(dim());
    for (int i = 0; i < dim(); ++i) tables[i] = at_points(frames[i], i);
    flux.push_back(mapped_rows(core, std::vector<Operand>(tables.begin(), tables.end())));
  }
  return flux;
}

Matrix PointSpace::tested(const PointFlux& flux) const {
  Matrix sum(std::ssize(energies_), flux[0].columns());
  for (int component = 0; component < dim(); ++component) {
    std::vector<Operand> maps;
    maps.reserve(axes_.size());
    for (int i = 0; i < dim(); ++i) maps.push_back(transpose(i == component ? axes_[i].slopes : axes_[i].values));
    add(1, mapped_rows(flux[component], maps), sum.view());
  }
  return sum;
}

Matrix PointSpace::tested(const SpaceArray& plain, const SpaceArray& flux) const {
  std::vector<Matrix> tables;
  for (int i = 0; i < dim(); ++i) {
    tables.push_back(cell_products(axes_[i].modes.values, plain.frames[i]));
    add(1, cell_products(axes_[i].modes.slopes, flux.frames[i]), tables.back().view());
  }
  return mapped_rows(plain.core, std::vector<Operand>(tables.begin(), tables.end()));
}

Matrix PointSpace::order_zero(const Matrix& array) const {
  if (axes_[0].order_zero.size() == 0) return {};
  Matrix sum(array.rows(), array.columns());
  Size before = 1;
  for (const Axis& axis : axes_) {
    add(1, mapped_index(array, before, axis.order_zero), sum.view());
    before *= axis.order_zero.rows();
  }
  return sum;
}

Matrix PointSpace::apply(const PointMatrices& matrices, const Vector& factors, const Matrix& array) const {
  PointFlux flux = gradient(array);
  for (Matrix& component : flux) component = matrices.times(component, factors);
  Matrix image = tested(flux);
  if (const Matrix rest = order_zero(array); rest.size() > 0) multiply(rest, matrices.plain, image.view(), 1, 1);
  return image;
}

// The preconditioner is the operator of the inverse coefficient between two inverses of the reference. It is at least
// the true inverse, and close to it for all but the smoothest functions.
Matrix PointSpace::solve(const PointMatrices& matrices, const PointMatrices& inverses, const Vector& factors,
                         Matrix& residual, const Aim& aim) const {
  const Vector divisors = inverses_of(energies_);
  const Vector inverse_factors = inverses_of(factors);
  Matrix solution(residual.rows(), residual.columns());
  Matrix direction = solution;
  Vector gains;
  double energy = 0;
  const auto enough = [&] { return square(aim.accuracy) * std::max(energy, aim.least_energy); };
  double last = HUGE_VAL;
  for (int step = 0; step < most_field_steps; ++step) {
    Matrix smoothed = residual;
    scale_rows(smoothed.view(), divisors);
    smoothed = apply(inverses, inverse_factors, smoothed);
    scale_rows(smoothed.view(), divisors);
    const double cost = dot(smoothed.values(), residual.values());
    if (!(cost > enough())) break;
    add(cost / std::exchange(last, cost), direction, smoothed.view());
    direction = std::move(smoothed);
    const Matrix image = apply(matrices, factors, direction);
    const double length = cost / dot(image.values(), direction.values());
    if (!(length > 0 && std::isfinite(length))) break;
    add(length, direction, solution.view());
    add(-length, image, residual.view());
    energy += length * cost;
    // Where the contrast is high the cost overrates the error of the function, and the last gains say more.
    gains.push_back(length * cost);
    const auto recent = std::span(gains).last(std::min(gains.size(), 2 + gains.size() / 4));
    if (!aim.is_for_flux && std::reduce(recent.begin(), recent.end()) < enough()) break;
  }
  return solution;
}

SpaceArray PointSpace::functions(Matrix array) const {
  SpaceArray result{{}, std::move(array)};
  for (const Axis& axis : axes_) result.frames.push_back(axis.modes.values);
  return result;
}

SpaceArray PointSpace::projection(const PointFlux& flux, int component, Size degree) const {
  SpaceArray result;
  std::vector<Matrix> tables;
  for (int i = 0; i < dim(); ++i) {
    result.frames.push_back(legendre_basis(i, i == component ? degree : degree + 1));
    tables.push_back(transposed(at_points(result.frames.back(), i)));
  }
  result.core = mapped_rows(flux[component], std::vector<Operand>(tables.begin(), tables.end()));
  return result;
}

Vector PointSpace::tails(const PointFlux& flux, const Vector& factors, int axis, Size degree) const {
  const Size count = axes_[axis].values.rows();
  Size before = 1;
  for (int i = 0; i < axis; ++i) before *= axes_[i].values.rows();
  const Size after = points_.size() / (before * count);
  Vector sums(count / cell_points_);
  for (int component = 0; component < dim(); ++component) {
    const Matrix table = at_points(legendre_basis(axis, axis == component ? degree : degree + 1), axis);
    Matrix lost = mapped_index(mapped_index(flux[component], before, transpose(table)), before, table);
    add(-1, flux[component], lost.view());
    const Vector squares = squared_row_norms(lost);
    for (Size q = 0; q < lost.rows(); ++q) sums[q / after % count / cell_points_] += factors[q] * squares[q];
  }
  return sums;
}

}  // namespace htwave
