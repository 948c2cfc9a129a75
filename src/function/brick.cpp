#include "function/brick.hpp"

#include <algorithm>
#include <cmath>

#include "core/watch.hpp"

namespace htwave {
namespace {

std::int64_t start_of(const Cell& cell) { return cell.position << (deepest_level - cell.level); }

/// Calls visit(index in the brick, index in an array of the given sizes that holds it from `offset` on).
template <class Visit>
void each_entry(const Brick& brick, const std::array<Size, brick_axes>& sizes,
                const std::array<Size, brick_axes>& offset, const Visit& visit) {
  Size from = 0;
  for (Size a = 0; a < brick.sizes[0]; ++a) {
    for (Size b = 0; b < brick.sizes[1]; ++b) {
      const Size row = ((offset[0] + a) * sizes[1] + offset[1] + b) * sizes[2] + offset[2];
      for (Size c = 0; c < brick.sizes[2]; ++c) visit(from++, row + c);
    }
  }
}

/// From the polynomials on a cell to those on the cells of a mesh that tile it, from `first` on.
Matrix restriction(const Cell& cell, const Mesh& mesh, Size first) {
  Size count = 0;
  const std::int64_t end = start_of({cell.level, cell.position + 1});
  while (first + count < std::ssize(mesh) && start_of(mesh[first + count]) < end) ++count;
  Mesh relative;
  for (Size c = first; c < first + count; ++c) {
    const int depth = mesh[c].level - cell.level;
    relative.push_back({depth, mesh[c].position - (cell.position << depth)});
  }
  return refined({{Cell{}}, Matrix::identity(order)}, relative).coefficients;
}

}  // namespace

double volume_of(const CellBox& box) { return std::ldexp(1.0, -box[0].level - box[1].level - box[2].level); }

CellBox half_of(CellBox box, int axis, int side) {
  box.at(axis) = box.at(axis).half(side);
  return box;
}

Brick Brick::transformed(int axis, View matrix) const {
  Brick result{box, sizes};
  result.sizes.at(axis) = matrix.rows;
  const Size count = sizes.at(axis);
  const Size inner = axis == 0 ? sizes[1] * sizes[2] : (axis == 1 ? sizes[2] : 1);
  const Size outer = std::ssize(coefficients) / (count * inner);
  expect_allocation(sizeof(double) * outer * matrix.rows * inner);
  result.coefficients.assign(outer * matrix.rows * inner, 0.0);
  for (Size slice = 0; slice < outer; ++slice) {
    for (Size m = 0; m < matrix.rows; ++m) {
      double* target = &result.coefficients[(slice * matrix.rows + m) * inner];
      for (Size n = 0; n < count; ++n) {
        const double factor = matrix(m, n);
        const double* source = &coefficients[(slice * count + n) * inner];
        for (Size k = 0; k < inner && factor != 0; ++k) target[k] += factor * source[k];
      }
    }
  }
  return result;
}

void Brick::add(double factor, const Brick& other) {
  std::array<Size, brick_axes> both{};
  std::ranges::transform(sizes, other.sizes, both.begin(), [](Size a, Size b) { return std::max(a, b); });
  if (both != sizes) {
    Vector wider(both[0] * both[1] * both[2]);
    each_entry(*this, both, {}, [&](Size from, Size to) { wider[to] = coefficients[from]; });
    coefficients = std::move(wider);
    sizes = both;
  }
  each_entry(other, sizes, {}, [&](Size from, Size to) { coefficients[to] += factor * other.coefficients[from]; });
}

MergedBrick merged(const Brick& first, const Brick& second, int axis) {
  const LegendreMaps& maps = legendre_maps();
  const bool alike =
      first.sizes.at(axis) == 1 && first.sizes == second.sizes && first.coefficients == second.coefficients;
  const Size rows = alike ? 1 : order;
  MergedBrick result{first.transformed(axis, maps.from_half[0].view().row_range(0, rows))};
  result.whole.add(1, second.transformed(axis, maps.from_half[1].view().row_range(0, rows)));
  Cell& cell = result.whole.box.at(axis);
  cell = {cell.level - 1, cell.position / 2};
  for (int side = 0; side < 2 && !alike; ++side) {
    Brick rest = result.whole.transformed(axis, maps.to_half.at(side));
    rest.add(-1, side == 0 ? first : second);
    result.lost = std::hypot(result.lost, std::sqrt(dot(rest.coefficients, rest.coefficients)));
  }
  return result;
}

std::vector<Mesh> product_mesh(const std::vector<const Brick*>& bricks, int dim) {
  std::vector<Mesh> meshes;
  for (int i = 0; i < dim; ++i) {
    CellTree tree(0);
    for (const Brick* brick : bricks) tree.reach(brick->box.at(i), false);
    meshes.push_back(std::move(tree).flatten().mesh);
  }
  return meshes;
}

ProductFunction on_product_mesh(const std::vector<const Brick*>& bricks, int dim) {
  ProductFunction f{product_mesh(bricks, dim), {}};
  std::array<Size, brick_axes> sizes{1, 1, 1};
  for (int i = 0; i < dim; ++i) sizes.at(i) = std::ssize(f.meshes[i]) * order;
  f.coefficients = Matrix(1, sizes[0] * sizes[1] * sizes[2]);
  for (const Brick* brick : bricks) {
    if (std::ranges::all_of(brick->coefficients, [](double entry) { return entry == 0; })) continue;
    Brick fine = *brick;
    std::array<Size, brick_axes> offset{};
    for (int i = 0; i < dim; ++i) {
      const Cell& cell = brick->box.at(i);
      const Size first = std::ranges::lower_bound(f.meshes[i], start_of(cell), {}, start_of) - f.meshes[i].begin();
      offset.at(i) = first * order;
      if (f.meshes[i][first] != cell) fine = fine.transformed(i, restriction(cell, f.meshes[i], first));
    }
    each_entry(fine, sizes, offset, [&](Size from, Size to) { f.coefficients(0, to) = fine.coefficients[from]; });
  }
  return f;
}

}  // namespace htwave
