#include "engine/wells.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "engine/directions.hpp"
#include "operator/residual.hpp"
#include "parallel/decisions.hpp"
#include "space/eigenfunctions.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

using Relaxed = ProductModel::Product;

constexpr double search_work = 1.5e7;  // of one sweep from each start
constexpr Size fewest_starts = 6;
constexpr Size most_starts = 160;
constexpr Size starts_per_coordinate = 24;
constexpr Size starts_per_diagonal = 4;  // of so many, one has equal shares of all sides, or mirrored ones in turn
constexpr double pole_cell = 1e-5;       // the model has narrower cells next to a pole
constexpr std::size_t most_wells = 64;
constexpr double same_overlap = 0.5;
constexpr double least_well_overlap = 1e-2;   // a product creeps along a valley, and may stop short of its bottom
constexpr double flat_share = 1e-6;           // of a factor's kinetic energy; a field that varies less is flat
constexpr int saddle_sweeps = 40;             // in which a product leaves a saddle
constexpr double near_deviations = 3;         // from a point to the well that it names, in widths of the lowest state
constexpr double near_share = 0.1;            // or as a share of the side
constexpr double well_level_accuracy = 1e-3;  // the fields are coarse

double flat_rise(const Relaxed& product, int i) {
  const ProductModel::Field& field = product.fields[i];
  return flat_share * (product.kinetic_energies[i] + std::abs(field.potential[field.bottom]));
}

bool is_flat(const ProductModel& model, const Relaxed& product, int i) {
  return std::ranges::max(product.fields[i].rim(model.ends(i).is_periodic)) <= flat_rise(product, i);
}

bool leans_on_wall(const ProductModel& model, const Relaxed& product) {
  for (int i = 0; i < std::ssize(product.fields); ++i) {
    const Size bottom = product.fields[i].bottom;
    const bool is_at_face =
        (bottom == 0 && model.ends(i).fixed[0]) || (bottom == model.grid(i).cells() - 1 && model.ends(i).fixed[1]);
    if (is_at_face && !is_flat(model, product, i)) return true;
  }
  return false;
}

Vector bottom_of(const ProductModel& model, const Relaxed& product) {
  Vector point;
  for (int i = 0; i < std::ssize(product.fields); ++i) {
    const Size cell = is_flat(model, product, i) ? model.cell_at(i, 0.5) : product.fields[i].bottom;
    point.push_back(static_cast<double>(model.grid(i).middle(cell)));
  }
  return point;
}

void pack(const ProductModel& model, const Relaxed& product, bool is_home, Vector& numbers) {
  const auto append = [&](const Vector& part) { numbers.insert(numbers.end(), part.begin(), part.end()); };
  append({product.energy, dot(product.kinetic_energies, Vector(product.fields.size(), 1.0)),
          leans_on_wall(model, product) ? 1.0 : 0.0, is_home ? 1.0 : 0.0});
  append(bottom_of(model, product));
  for (int i = 0; i < std::ssize(product.fields); ++i) {
    append(product.factors[i]);
    append(product.fields[i].rim(model.ends(i).is_periodic));
    append(product.fields[i].stiffness);
  }
}

/// The wells that `search` packs on the coordinator.
std::vector<Well> decided_wells(const ProductModel& model, const std::function<void(Vector&)>& search) {
  const Tree& tree = model.op().tree();
  Vector numbers;
  tree.comm().together([&] {
    if (tree.comm().is_coordinator()) search(numbers);
  });
  numbers = tree.comm().broadcast(std::move(numbers));
  std::vector<Well> wells;
  tree.comm().together([&] {
    for (NumberReader reader(numbers); !reader.is_at_end();) {
      const auto next = [&](Size count) {
        const std::span<const double> part = reader.numbers(count);
        return Vector(part.begin(), part.end());
      };
      Well& well = wells.emplace_back(
          Well{reader.number(), reader.number(), reader.number() != 0, reader.number() != 0, next(tree.dim())});
      for (int i = 0; i < tree.dim(); ++i) {
        well.factors.push_back(next(model.grid(i).cells()));
        well.potentials.push_back(next(model.grid(i).cells()));
        well.stiffnesses.push_back(next(model.grid(i).cells()));
      }
    }
  });
  return wells;
}

/// Random points seldom have all coordinates on one side, as the lowest wells of a chain do.
Vector start_shares(Size number, Size count, int dim) {
  const Matrix random = uniform_matrix(1, dim, number);
  const Size diagonal = number / starts_per_diagonal;
  const double share = (static_cast<double>(number) + 0.5) / static_cast<double>(count);
  Vector shares;
  for (int i = 0; i < dim; ++i) {
    const double ordered = diagonal % 2 == 1 && i % 2 == 1 ? 1 - share : share;
    shares.push_back(number % starts_per_diagonal == 0 || dim == 1 ? ordered : (1 + random(0, i)) / 2);
  }
  return shares;
}

/// A random point never lands in the narrow well of a pole. This moves a start to the nearer end of each side that may
/// have one, and returns nothing if there is no such end.
std::optional<Vector> at_poles(const ProductModel& model, Vector shares) {
  bool has_moved = false;
  for (int i = 0; i < std::ssize(shares); ++i) {
    const int end = shares[i] < 0.5 ? 0 : 1;
    if (!model.ends(i).fixed.at(end) || model.grid(i).width(model.cell_at(i, end)) > pole_cell) continue;
    shares[i] = end;
    has_moved = true;
  }
  return has_moved ? std::optional(std::move(shares)) : std::nullopt;
}

/// Whether the point lies on the slope of the factor's well, and not far from its bottom.
bool lies_in_well(const ProductModel& model, const Relaxed& product, int i, double share) {
  if (is_flat(model, product, i)) return true;
  const ProductModel::Field& field = product.fields[i];
  const Grid& grid = model.grid(i);
  const bool is_periodic = model.ends(i).is_periodic;
  const auto distance = [&](Size cell) {
    const double plain = std::abs(static_cast<double>((grid.middle(cell) - grid.middle(field.bottom)) / grid.length()));
    return is_periodic ? std::min(plain, 1 - plain) : plain;
  };
  double variance = 0;
  for (Size cell = 0; cell < grid.cells(); ++cell)
    variance += square(distance(cell) * product.factors[i][cell]) * grid.width(cell);
  const Size own = model.cell_at(i, share);
  const Vector rim = field.rim(is_periodic);
  for (Size cell = own - 2; cell <= own + 2; ++cell) {
    const Size next = is_periodic ? (cell + grid.cells()) % grid.cells() : std::clamp<Size>(cell, 0, grid.cells() - 1);
    if (rim[next] > field.potential[next] - field.potential[field.bottom] + flat_rise(product, i)) return false;
  }
  return distance(own) <= std::max(near_deviations * std::sqrt(variance), near_share);
}

/// The magnitudes of a product's factors on the cells of the model. Collective.
Relaxed magnitudes_of(const ProductModel& model, const CellTensor& product) {
  const Tree& tree = model.op().tree();
  const std::vector<Vector> means = tree.gather([&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    const Grid& grid = model.grid(tree[node].begin);
    const Matrix own = projected(product.leaf(node), grid, 1).coefficients;
    Vector values(grid.cells());
    for (Size cell = 0; cell < grid.cells(); ++cell)
      values[cell] = std::abs(own(cell, 0)) / std::sqrt(grid.width(cell));
    return values;
  });
  Relaxed result;
  tree.comm().together([&] {
    result = model.at(Vector(tree.dim(), 0.5));
    for (int node = 0; node < tree.size(); ++node) {
      if (tree[node].is_leaf()) result.factors[tree[node].begin] = means[node];
    }
  });
  return result;
}

/// Linear on each cell, since elements would resolve the steps of the means. It is at least half of these.
Coefficient sloped_coefficient(const Grid& grid, const Vector& means) {
  Coefficient f{Cellwise::zero(grid, 2, 1), Vector(means.size()), means, means};
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const Size before = std::max<Size>(cell - 1, 0);
    const Size after = std::min(cell + 1, grid.cells() - 1);
    const auto distance = static_cast<double>((grid.middle(after) - grid.middle(before)) / grid.length());
    const double rise =
        std::clamp((means[after] - means[before]) / distance * grid.width(cell), -means[cell], means[cell]);
    f.fit.on(cell)(0, 0) = means[cell] * std::sqrt(grid.width(cell));
    f.fit.on(cell)(1, 0) = rise * std::sqrt(grid.width(cell) / 12);
    f.smallest[cell] -= std::abs(rise) / 2;
    f.largest[cell] += std::abs(rise) / 2;
  }
  return f;
}

}  // namespace

std::vector<Well> find_wells(const ProductModel& model, const CellTensor& lowest_product) {
  const Tree& tree = model.op().tree();
  const Relaxed home = magnitudes_of(model, lowest_product);
  return decided_wells(model, [&](Vector& numbers) {
    std::vector<Relaxed> found{home};
    model.relax(found[0], true);
    const Size count = std::clamp(static_cast<Size>(search_work / model.sweep_work()), fewest_starts,
                                  std::min(most_starts, starts_per_coordinate * tree.dim()));
    std::vector<Vector> starts;
    for (Size number = 0; number < count; ++number) {
      starts.push_back(start_shares(number, count, tree.dim()));
      if (std::optional<Vector> moved = at_poles(model, starts.back())) starts.push_back(std::move(*moved));
    }
    for (const Vector& shares : starts) {
      Relaxed product = model.at(shares);
      model.relax(product, true);
      if (!std::isfinite(product.energy)) continue;
      const auto known = std::ranges::find_if(
          found, [&](const Relaxed& other) { return model.overlap(product, other) > same_overlap; });
      if (known == found.end()) {
        found.push_back(std::move(product));
      } else if (!(known->energy <= product.energy)) {
        *known = std::move(product);
      }
    }
    std::erase_if(found, [](const Relaxed& product) { return !std::isfinite(product.energy); });
    std::ranges::stable_sort(found, {}, &Relaxed::energy);
    // The mean field moves each factor a little, which adds up in high dimension.
    const double least_overlap = std::pow(same_overlap, std::sqrt(tree.dim()));
    for (std::size_t k = 0; k < std::min(found.size(), most_wells); ++k)
      pack(model, found[k], model.overlap(found[k], home) > least_overlap, numbers);
  });
}

Well well_around(const ProductModel& model, const Vector& point) {
  return decided_wells(model, [&](Vector& numbers) {
    Vector shares;
    for (int i = 0; i < std::ssize(point); ++i)
      shares.push_back(static_cast<double>((point[i] - model.grid(i).breaks.front()) / model.grid(i).length()));
    Relaxed product = model.at(shares);
    model.relax(product, true, saddle_sweeps);
    bool has_minimum = false;
    bool is_near = true;
    for (int i = 0; i < std::ssize(point); ++i) {
      has_minimum = has_minimum || !is_flat(model, product, i);
      is_near = is_near && lies_in_well(model, product, i, shares[i]);
    }
    if (!has_minimum || !std::isfinite(product.energy))
      refuse("--well: the point is at no minimum, since the potential is flat there");
    if (leans_on_wall(model, product))
      refuse(
          "--well: the point is at no minimum that holds a state; from there the potential falls to a face of --box");
    if (!is_near) {
      refuse("--well: the point is at no minimum of the potential; downhill from it lies --well {}",
             point_text(model, bottom_of(model, product)));
    }
    pack(model, product, false, numbers);
  })[0];
}

bool lies_in(const ProductModel& model, const Well& well, const CellTensor& product) {
  const Relaxed given = magnitudes_of(model, product);
  const Communicator& comm = model.op().tree().comm();
  double overlap = 0;
  comm.together([&] {
    if (!comm.is_coordinator()) return;
    Vector shares;
    for (int i = 0; i < std::ssize(given.factors); ++i) {
      const Size peak = std::ranges::max_element(given.factors[i]) - given.factors[i].begin();
      shares.push_back(model.grid(i).distance(peak, 0) + model.grid(i).width(peak) / 2);
    }
    Relaxed relaxed = model.at(shares);
    model.relax(relaxed, true);
    overlap = model.overlap(relaxed, {well.factors});
  });
  return comm.max(overlap) > least_well_overlap;
}

LevelSource well_levels(const ProductModel& model, const Well& well) {
  return [&](int node, Size count) {
    const int i = model.op().tree()[node].begin;
    const Line line(sloped_coefficient(model.grid(i), well.stiffnesses[i]),
                    sloped_coefficient(model.grid(i), well.potentials[i]), model.ends(i));
    const Eigenfunctions found =
        lowest_eigenfunctions(line, break_grid(model.op(), node), count, well_level_accuracy, model.op().floor());
    return LineLevels{found.modes.energies,
                      found.elements.functions(found.modes.unknowns.view().column_range(0, count)).values};
  };
}

std::string point_text(const ProductModel& model, const Vector& point) {
  constexpr double shown_share = 1e-2;  // of a side
  std::vector<std::string> texts(point.size());
  for (int i = 0; i < std::ssize(point); ++i) {
    const double unit = std::pow(10, std::round(std::log10(shown_share * static_cast<double>(model.grid(i).length()))));
    texts[model.op().tree().number(i)] = fmt::format("{:.12g}", std::round(point[i] / unit) * unit + 0.0);
  }
  if (std::ranges::count(texts, texts[0]) == std::ssize(texts)) return texts[0];
  return fmt::format("{}", fmt::join(texts, ","));
}

}  // namespace htwave
