#include "field/field_grids.hpp"

#include <algorithm>
#include <cmath>

#include "field/field_samples.hpp"
#include "space/marking.hpp"
#include "space/messages.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size probing_degree = field_degree + 2;
constexpr double probing_solve_share = 0.15;  // of the accuracy
constexpr Size grid_samples = 4;
/// Of a side. Two jumps may nearly coincide, and a cell between them would spoil the lines' eigenfunctions.
constexpr double narrowest_field_cell = 1e-10;
constexpr int most_field_refinements = 40;
constexpr std::array<Size, 3> most_field_cells{512, 64, 16};  // by the dimension

Grid without_narrow_cells(const Grid& grid) {
  const Position least = narrowest_field_cell * grid.length();
  Grid wide{{grid.breaks.front()}};
  for (const Position place : grid.breaks) {
    if (place - wide.breaks.back() >= least && grid.breaks.back() - place >= least) wide.breaks.push_back(place);
  }
  wide.breaks.push_back(grid.breaks.back());
  return wide;
}

/// With the field's jumps, and fine enough to see its features.
Grid seeing_field(const LogField& field, int axis, Grid grid, double accuracy, Size limit) {
  const auto& [functions, jumps] = field.axes[axis];
  grid = with_breaks(grid, jumps);
  Matrix mixing(functions.columns(), functions.columns());
  const auto count = [&](const LogField::Shape& shape, double size) {
    for (const LogField::Product& product : shape.products) {
      const Size k = product.functions.at(axis);
      mixing(k, k) = std::max(mixing(k, k), std::min(std::abs(product.coefficient), shape.magnitude()) * size);
    }
  };
  count(field.offset, 1);
  for (const LogField::Mode& mode : field.modes) count(mode.shape, mode.spread);
  const Cellwise weighted = mixed(functions, mixing);
  while (split_worst(grid, oscillation(weighted, grid, probing_degree).squared_norms, square(accuracy), {}, limit))
    continue;
  return grid;
}

/// In the gradient and in the flux, for each coordinate; and last the energy.
Message sample_tails(const PointSpace& space, const FunctionEquation& equation, const SpaceSystem& system) {
  const SpaceSolution found = equation.solve(system, nullptr);
  const PointFlux flux = system.k.times(found.values);
  const Vector inverses = system.k.inverse().factors;
  Message tails;
  for (int i = 0; i < space.dim(); ++i) {
    tails.push_back(row_matrix(space.tails(found.values, system.k.factors, i, field_degree, field_degree + 1)));
    add(1, row_matrix(space.tails(flux, inverses, i, field_degree + 1, field_degree)), tails.back().view());
  }
  tails.push_back(Matrix::scalar(equation.energy(system.k, found)));
  return tails;
}

}  // namespace

std::vector<Grid> field_grids(const Operator& op, const Load& load, std::vector<Grid> grids, double accuracy) {
  const LogField& field = *op.field();
  const Communicator& comm = op.tree().comm();
  const Size limit = most_field_cells.at(op.dim() - 1);
  // Says whether a grid has changed.
  const auto change = [&](const std::function<Grid(int axis)>& refined) {
    bool has_changed = false;
    const std::vector<Message> all = share_work(comm, op.dim(), [&](Size i) {
      return message_of(grid_matrix(without_narrow_cells(refined(static_cast<int>(i)))));
    });
    for (int i = 0; i < op.dim(); ++i) {
      Grid grid = grid_from(all[i][0]);
      has_changed = has_changed || grid != grids[i];
      grids[i] = std::move(grid);
    }
    return has_changed;
  };
  change([&](int i) { return seeing_field(field, i, grids[i], accuracy, limit); });
  for (int pass = 0; pass < most_field_refinements; ++pass) {
    const PointSpace space(op, grids, probing_degree);
    const SpaceData data(op, load, space);
    const FieldSamples samples(op, data, space, accuracy);
    const std::vector<Message> tails = share_work(comm, grid_samples, [&](Size sample) {
      const PointMatrices ones = PointMatrices::ones(space.points().size());
      return sample_tails(space, {space, data.loads, data.lifting},
                          samples.system(FieldShapes::of(field, space), ones, sample, probing_solve_share * accuracy));
    });
    const bool has_changed = change([&](int i) {
      Vector errors(grids[i].cells());
      double energy = 0;
      for (const Message& own : tails) {
        std::ranges::transform(errors, own[i].values(), errors.begin(), std::plus());
        energy += own.back()(0, 0);
      }
      Grid grid = grids[i];
      split_worst(grid, errors, square(accuracy) * energy / op.dim(), {}, limit,
                  op.dim() > 1 ? field.axes[i].jumps : std::vector<Position>{});
      return grid;
    });
    if (!has_changed) break;
  }
  return grids;
}

}  // namespace htwave
