#include "field/point_space.hpp"

#include <algorithm>
#include <cmath>

#include "space/gauss_values.hpp"
#include "space/messages.hpp"
#include "space/modes.hpp"
#include "space/projection.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

constexpr Size points_beyond_degree = 3;

}  // namespace

PointSpace::PointSpace(const Operator& op, const std::vector<Grid>& grids, Size degree)
    : degree_(degree), cell_points_(degree + points_beyond_degree) {
  const Tree& tree = op.tree();
  const Vector squares = stiffnesses(op);
  const bool has_potentials = htwave::has_order_zero(op);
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
      axis.values = table(axis.modes.values, i);
      axis.slopes = table(axis.modes.slopes, i);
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

Matrix PointSpace::table(const Cellwise& f, int axis) const {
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

PointFlux PointSpace::at_points(const Matrix& array) const {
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
    for (int i = 0; i < dim(); ++i) tables[i] = table(frames[i], i);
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
  if (!has_order_zero()) return {};
  Matrix sum(array.rows(), array.columns());
  Size before = 1;
  for (const Axis& axis : axes_) {
    add(1, mapped_index(array, before, axis.order_zero), sum.view());
    before *= axis.order_zero.rows();
  }
  return sum;
}

Matrix PointSpace::smoothed(Matrix load) const {
  for (Size k = 0; k < load.rows(); ++k) {
    for (double& entry : load.row(k)) entry /= energies_[k];
  }
  return load;
}

SpaceArray PointSpace::functions(Matrix array) const {
  SpaceArray result{{}, std::move(array)};
  for (const Axis& axis : axes_) result.frames.push_back(axis.modes.values);
  return result;
}

SpaceArray PointSpace::projection(const PointFlux& flux, int component) const {
  SpaceArray result;
  std::vector<Matrix> tables;
  for (int i = 0; i < dim(); ++i) {
    result.frames.push_back(legendre_basis(i, degree_ + 1));
    tables.push_back(transposed(table(result.frames.back(), i)));
  }
  result.core = mapped_rows(flux[component], std::vector<Operand>(tables.begin(), tables.end()));
  return result;
}

Vector PointSpace::tails(const PointFlux& flux, const Vector& factors, int axis, Size own_terms,
                         Size other_terms) const {
  const Size count = axes_[axis].values.rows();
  Size before = 1;
  for (int i = 0; i < axis; ++i) before *= axes_[i].values.rows();
  const Size after = points_.size() / (before * count);
  Vector sums(count / cell_points_);
  for (int component = 0; component < dim(); ++component) {
    const Matrix kept = table(legendre_basis(axis, axis == component ? own_terms : other_terms), axis);
    Matrix lost = mapped_index(mapped_index(flux[component], before, transpose(kept)), before, kept);
    add(-1, flux[component], lost.view());
    const Vector squares = squared_row_norms(lost);
    for (Size q = 0; q < lost.rows(); ++q) sums[q / after % count / cell_points_] += factors[q] * squares[q];
  }
  return sums;
}

}  // namespace htwave
