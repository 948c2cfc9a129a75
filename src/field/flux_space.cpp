#include "field/flux_space.hpp"

#include <cmath>

#include "space/messages.hpp"
#include "space/modes.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// The tables of FluxSpace::Axis, and a row with the norms of the slopes.
Message flux_modes(const Ends& ends, const PointSpace& space, int axis) {
  const Grid& grid = space.modes(axis).grid;
  const Ends dual = ends.is_periodic ? ends : Ends{{!ends.fixed[0], !ends.fixed[1]}};
  const Elements elements(grid, dual, CellForms::diagonal(Vector(grid.cells(), 1.0), space.degree()),
                          CellForms::diagonal(Vector(grid.cells()), space.degree() + 1));
  const Continuous modes = elements.functions(
      ritz_pairs(elements, ElementSolver(elements, 1), 1, Matrix::identity(elements.dimension())).unknowns);
  const Size constants = dual.fixed[0] || dual.fixed[1] ? 0 : 1;
  const Matrix one = space.table(Cellwise::steps(grid.whole(), {1}), axis);
  const auto with_constant = [&](const Cellwise& f, bool has_constant) {
    const Matrix own = space.table(f, axis);
    return side_by_side(has_constant ? one : Matrix(one.rows(), 1),
                        own.view().column_range(constants, own.columns() - constants));
  };
  Matrix across = with_constant(modes.slopes, !ends.fixed[0] && !ends.fixed[1]);
  Vector norms = column_norms(across);
  Vector inverses(norms.size(), 1.0);
  for (std::size_t k = 1; k < norms.size(); ++k) inverses[k] = 1 / norms[k];
  scale_columns(across.view(), inverses);
  norms[0] = 0;
  return message_of(with_constant(modes.values, constants > 0), std::move(across), row_matrix(norms));
}

/// The plain part and the flux of the potential's and the springs' image. A spring is a linear flux with its slope.
Message order_zero_images(const Line& line, const PointSpace& space, int axis) {
  const Cellwise& modes = space.modes(axis);
  Matrix plain = space.table(projected(modes, modes.grid, modes.terms, &line.potential().fit), axis);
  Cellwise ramps = Cellwise::zero(modes.grid.whole(), 2, modes.columns());
  for (int end = 0; end < 2; ++end) {
    const Vector values = end_values(modes, end == 0 ? 0 : modes.grid.cells() - 1, end);
    const double spring = line.ends().springs.at(end);
    add((end - 0.5) * spring, row_matrix(values), ramps.coefficients.view().row_range(0, 1));
    add(spring / std::sqrt(12.0), row_matrix(values), ramps.coefficients.view().row_range(1, 1));
  }
  add(1, space.table(derivative(ramps), axis), plain.view());
  return message_of(std::move(plain), space.table(ramps, axis));
}

}  // namespace

FluxSpace::FluxSpace(const Operator& op, const PointSpace& space) : space_(&space) {
  const Tree& tree = op.tree();
  const Vector squares = stiffnesses(op);
  std::vector<Message> lines = gather_messages(tree, [&](int node) {
    if (!tree[node].is_leaf() || tree[node].begin >= op.dim()) return Message{};
    Message own = flux_modes(op.line(node).ends(), space, tree[node].begin);
    if (space.has_order_zero())
      std::ranges::move(order_zero_images(op.line(node), space, tree[node].begin), std::back_inserter(own));
    return own;
  });
  tree.comm().together([&] {
    std::erase_if(lines, [](const Message& line) { return line.empty(); });
    Size count = 1;
    for (Message& line : lines) {
      const auto i = static_cast<int>(axes_.size());
      Axis& axis = axes_.emplace_back(Axis{std::move(line[0]), std::move(line[1]), std::sqrt(squares[i])});
      count *= axis.normal.columns();
      if (!space.has_order_zero()) continue;
      axis.function_values = space.table(space.modes(i), i);
      axis.plain_image = std::move(line[3]);
      axis.flux_image = std::move(line[4]);
    }
    divergence_ = Matrix(count, op.dim());
    for (Size mode = 0; mode < count; ++mode) {
      for (Size i = op.dim() - 1, rest = mode; i >= 0; rest /= axes_[i--].normal.columns())
        divergence_(mode, i) = axes_[i].root * lines[i][2](0, rest % axes_[i].normal.columns());
    }
  });
}

PointFlux FluxSpace::at_points(const Matrix& array) const {
  const Size count = divergence_.rows();
  PointFlux flux;
  for (int component = 0; component < space_->dim(); ++component) {
    std::vector<Operand> maps;
    maps.reserve(axes_.size());
    for (int i = 0; i < space_->dim(); ++i) maps.emplace_back(i == component ? axes_[i].normal : axes_[i].across);
    flux.push_back(mapped_rows(Matrix(array.view().row_range(component * count, count)), maps));
  }
  return flux;
}

Matrix FluxSpace::tested(const PointFlux& flux) const {
  const Size count = divergence_.rows();
  Matrix array = Matrix::uninitialised(space_->dim() * count, flux[0].columns());
  Matrix source(count, array.columns());
  for (int component = 0; component < space_->dim(); ++component) {
    std::vector<Operand> maps;
    maps.reserve(axes_.size());
    for (int i = 0; i < space_->dim(); ++i)
      maps.push_back(transpose(i == component ? axes_[i].normal : axes_[i].across));
    const Matrix own = mapped_rows(flux[component], maps);
    copy(own, array.view().row_range(component * count, count));
    for (Size mode = 0; mode < count; ++mode) {
      for (Size k = 0; k < own.columns(); ++k) source(mode, k) += divergence_(mode, component) * own(mode, k);
    }
  }
  add_source(source, array);
  return array;
}

void FluxSpace::add_source(const Matrix& source, Matrix& array) const {
  const Size count = divergence_.rows();
  const Vector squares = squared_row_norms(divergence_);
  for (int i = 0; i < space_->dim(); ++i) {
    for (Size mode = 1; mode < count; ++mode) {
      const double share = divergence_(mode, i) / squares[mode];
      for (Size k = 0; k < array.columns(); ++k) array(i * count + mode, k) -= share * source(mode, k);
    }
  }
}

PointFlux FluxSpace::balancing(const Matrix& core, const std::vector<Matrix>& plain,
                               const std::vector<Matrix>& flux) const {
  std::vector<Matrix> sources(plain.size());
  for (int i = 0; i < space_->dim(); ++i) sources[i] = product(transpose(axes_[i].across), plain[i]);
  Matrix array(space_->dim() * divergence_.rows(), core.columns());
  add_source(mapped_rows(core, std::vector<Operand>(sources.begin(), sources.end())), array);
  PointFlux result = at_points(array);
  for (int i = 0; i < space_->dim(); ++i) {
    if (flux[i].size() == 0) continue;
    std::vector<Operand> maps(plain.begin(), plain.end());
    maps[i] = flux[i];
    add(1 / axes_[i].root, mapped_rows(core, maps), result[i].view());
  }
  return result;
}

PointFlux FluxSpace::balancing(const SpaceArray& plain, const SpaceArray& flux) const {
  std::vector<Matrix> plains;
  std::vector<Matrix> fluxes;
  for (int i = 0; i < space_->dim(); ++i) {
    plains.push_back(space_->table(plain.frames[i], i));
    fluxes.push_back(space_->table(flux.frames[i], i));
  }
  return balancing(plain.core, plains, fluxes);
}

PointFlux FluxSpace::balancing_order_zero(const Matrix& array) const {
  PointFlux sum;
  for (int own = 0; own < space_->dim(); ++own) {
    std::vector<Matrix> plains(axes_.size());
    for (int i = 0; i < space_->dim(); ++i) plains[i] = i == own ? axes_[i].plain_image : axes_[i].function_values;
    std::vector<Matrix> fluxes(axes_.size());
    fluxes[own] = axes_[own].flux_image;
    add(1, balancing(array, plains, fluxes), sum);
  }
  return sum;
}

}  // namespace htwave
