#include "certify/cell_count.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "linalg/band_inertia.hpp"

namespace htwave {
namespace {

// These only choose the grids and the energies.
constexpr int first_cell_halvings = 4;
constexpr Size split_fraction = 3;  // one in so many rows and columns is halved in a pass
constexpr Size most_counted_cells = 200'000;
constexpr Size most_side_cells = 50'000;
constexpr double most_count_work = 8e9;  // cells times the squared bandwidth
constexpr double trusted_work = 1e6;     // from which the error of a grid predicts that of the finest
constexpr double largest_payment = 0.9;  // of a cell's gradient energy
constexpr double wanted_place = 0.4;     // in the gap; the solver's residuals suit a separation there
constexpr double best_place = 0.8;
constexpr std::array last_places{0.15, 0.04};
constexpr double hopeless_error = 8;      // in gaps
constexpr double negligible_error = 0.1;  // in gaps
constexpr double telling_error = 0.5;     // in gaps

/// With its mean a, a function's part of the form on a cell is at least ground a^2 times the area, plus the energies
/// of its derivatives, of which it has given up `payment` times the Poincare constants.
struct CellPart {
  double ground = 0;
  double payment = 0;
};

/// About how far the eigenvalues near an energy are too low, judged by the cells where the potential is below it.
struct NetworkErrors {
  double mean_of_size = 0;  ///< by the cells' size alone, so it falls with its square
  double largest_of_size = 0;
  double largest = 0;  ///< also by the variation of the coefficients, and by mixed derivatives
};

/// Where a cell comes in the elimination. A periodic direction is folded, so that neighbours stay near each other.
Size folded(Size cell, Size cells, bool is_periodic) {
  if (!is_periodic) return cell;
  return 2 * cell < cells ? 2 * cell : 2 * (cells - cell) - 1;
}

/// The form of the operator less an energy, on a grid.
class CellNetwork {
 public:
  CellNetwork(const PlaneCoefficients& coefficients, PlaneGrid grid)
      : coefficients_(coefficients), grid_(std::move(grid)), bounds_(coefficients.on(grid_)) {
    for (int i = 0; i < 2; ++i) {
      for (Size cell = 0; cell < grid_.at(i).cells(); ++cell) widths_.at(i).push_back(grid_.at(i).width(cell));
    }
    slow_ = bandwidth(0) <= bandwidth(1) ? 0 : 1;
  }

  [[nodiscard]] Size cells() const { return grid_[0].cells() * grid_[1].cells(); }
  [[nodiscard]] double work() const { return static_cast<double>(cells() * bandwidth(slow_) * bandwidth(slow_)); }

  [[nodiscard]] std::optional<Size> count(double energy, Size limit) const {
    const double kinetic = typical_kinetic_energy(energy);
    SparseBand matrix{Vector(cells()), Vector(cells())};
    std::array<Vector, 2> resistances{Vector(cells()), Vector(cells())};  // from the mean to an edge
    for (Size cell = 0; cell < cells(); ++cell) {
      const CellPart part = part_of(cell, energy, kinetic);
      for (int i = 0; i < coefficients_.dim(); ++i) {
        const double left = 1 - part.payment * poincare_constant(cell, i);
        if (!(left > 0)) return std::nullopt;
        resistances.at(i)[cell] = resistance(cell, i) / left;
      }
      matrix.diagonal[number(cell)] = part.ground * area(cell);
      matrix.scales[number(cell)] = (std::abs(part.ground) + energy * mass(cell)) * area(cell);
    }
    for (int i = 0; i < coefficients_.dim(); ++i) add_links(i, resistances.at(i), matrix);
    return most_negative_eigenvalues(std::move(matrix), limit);
  }

  [[nodiscard]] NetworkErrors estimated_errors(double energy) const {
    const double kinetic = typical_kinetic_energy(energy);
    NetworkErrors errors;
    double total = 0;
    for (Size cell = 0; cell < cells(); ++cell) {
      const CellMinorant own = shifted_potential(cell, energy);
      if (own.constant > 0) continue;
      const CellPart part = part_of(cell, energy, kinetic);
      const double local = std::max(kinetic, kinetic_energy(cell, energy));
      const double constant = mean_poincare_constant(cell);
      double lost = part.payment * constant;
      for (int i = 0; i < coefficients_.dim(); ++i)
        lost += std::abs(1 - stiffness(cell, i) / bounds_.stiffness.at(i)[cell].mean) / coefficients_.dim();
      const double of_size = square(local) * constant * mass(cell);
      errors.largest_of_size = std::max(errors.largest_of_size, of_size);
      errors.largest = std::max(errors.largest, std::abs(own.mean - part.ground) / mass(cell) + local * lost);
      if (!(kinetic_energy(cell, energy) > 0 && part.payment * constant < largest_payment)) continue;
      errors.mean_of_size += area(cell) * mass(cell) * of_size;
      total += area(cell) * mass(cell);
    }
    if (total > 0) errors.mean_of_size /= total;
    return errors;
  }

  /// Halves the rows and columns whose cells are widest against the wavelength, where functions of this energy live.
  [[nodiscard]] PlaneGrid refined(double energy) const {
    const double kinetic = typical_kinetic_energy(energy);
    std::array<Vector, 2> needs{Vector(grid_[0].cells()), Vector(grid_[1].cells())};
    for (Size cell = 0; cell < cells(); ++cell) {
      const double height = shifted_potential(cell, energy).constant / mass(cell) / kinetic;
      const double weight = mass(cell) * (height > 0 ? 1 / square(1 + height) : 1 - height);
      for (int i = 0; i < coefficients_.dim(); ++i) {
        double& need = needs.at(i)[place(cell, i)];
        need = std::fmax(need, weight * poincare_constant(cell, i));
      }
    }
    Vector all = needs[0];
    all.insert(all.end(), needs[1].begin(), needs[1].end());
    std::ranges::sort(all, std::greater());
    const double threshold = all[std::ssize(all) / split_fraction];
    PlaneGrid finer = grid_;
    for (int i = 0; i < coefficients_.dim(); ++i) {
      std::vector<Position> middles;
      for (Size cell = 0; cell < grid_.at(i).cells(); ++cell) {
        if (needs.at(i)[cell] >= threshold && grid_.at(i).can_halve(cell)) middles.push_back(grid_.at(i).middle(cell));
      }
      finer.at(i) = with_breaks(grid_.at(i), middles);
    }
    return finer;
  }

 private:
  [[nodiscard]] Size place(Size cell, int i) const {
    return i == 0 ? cell / grid_[1].cells() : cell % grid_[1].cells();
  }
  [[nodiscard]] double width(Size cell, int i) const { return widths_.at(i)[place(cell, i)]; }
  [[nodiscard]] double stiffness(Size cell, int i) const { return bounds_.stiffness.at(i)[cell].least; }
  [[nodiscard]] double taper(Size cell, int i) const { return bounds_.stiffness.at(i)[cell].taper; }
  [[nodiscard]] double area(Size cell) const { return width(cell, 0) * width(cell, 1); }
  [[nodiscard]] double mass(Size cell) const { return -bounds_.negated_mass[cell].constant; }
  [[nodiscard]] Size bandwidth(int slow) const {
    return grid_.at(1 - slow).cells() * (coefficients_.ends(slow).is_periodic ? 2 : 1);
  }
  [[nodiscard]] Size number(Size cell) const {
    const Size row = folded(place(cell, slow_), grid_.at(slow_).cells(), coefficients_.ends(slow_).is_periodic);
    return row * grid_.at(1 - slow_).cells() + place(cell, 1 - slow_);
  }

  [[nodiscard]] double poincare_constant(Size cell, int i) const {
    if (stiffness(cell, i) > 0) return square(width(cell, i) / std::numbers::pi) / stiffness(cell, i);
    return taper(cell, i) > 0 ? 4 / taper(cell, i) : HUGE_VAL;  // by Hardy's inequality
  }
  /// From the mean to an edge.
  [[nodiscard]] double resistance(Size cell, int i) const {
    return stiffness(cell, i) > 0 ? width(cell, i) / (2 * stiffness(cell, i)) : 1 / (taper(cell, i) * width(cell, i));
  }
  [[nodiscard]] double mean_poincare_constant(Size cell) const {
    return (poincare_constant(cell, 0) + poincare_constant(cell, coefficients_.dim() - 1)) / 2;
  }

  /// V - energy m
  [[nodiscard]] CellMinorant shifted_potential(Size cell, double energy) const {
    const CellMinorant& v = bounds_.potential[cell];
    const CellMinorant& m = bounds_.negated_mass[cell];
    return {v.mean + energy * m.mean, v.deviation + energy * m.deviation, v.least + energy * m.least,
            v.constant + energy * m.constant};
  }

  /// Of a cell on average; it is negative where the energy is below the potential.
  [[nodiscard]] double kinetic_energy(Size cell, double energy) const {
    const CellMinorant own = shifted_potential(cell, energy);
    return -std::max(own.mean, own.constant) / mass(cell);
  }

  /// Twice its mean where it is positive, which for a harmonic well is the largest. Else the energy itself.
  [[nodiscard]] double typical_kinetic_energy(double energy) const {
    double sum = 0;
    double total = 0;
    for (Size cell = 0; cell < cells(); ++cell) {
      const double own = kinetic_energy(cell, energy);
      if (!(own > 0 && std::isfinite(own))) continue;
      sum += area(cell) * mass(cell) * own;
      total += area(cell) * mass(cell);
    }
    return sum > 0 ? 2 * sum / total : energy;
  }

  /// With W frozen at its least value, or with its mean and what its variation can cost. Any payment is valid, and the
  /// better part is judged for a function whose gradient has the `kinetic` energy.
  [[nodiscard]] CellPart part_of(Size cell, double energy, double kinetic) const {
    const CellMinorant w = shifted_potential(cell, energy);
    const CellPart frozen{w.constant, std::max(-w.constant, 0.0)};
    const double price = kinetic * mass(cell) * mean_poincare_constant(cell);
    const double largest_constant =
        std::max(poincare_constant(cell, 0), poincare_constant(cell, coefficients_.dim() - 1));
    const double payment =
        std::clamp(w.deviation / std::sqrt(price) - w.least, 0.0, largest_payment / largest_constant);
    if (!(payment + w.least > 0)) return frozen;
    const CellPart averaged{w.mean - square(w.deviation) / (payment + w.least), payment};
    return averaged.ground - price * averaged.payment > frozen.ground - price * frozen.payment ? averaged : frozen;
  }

  void add_links(int i, const Vector& resistances, SparseBand& matrix) const {
    const Ends& ends = coefficients_.ends(i);
    const Size last = grid_.at(i).cells() - 1;
    const Size stride = i == 0 ? grid_[1].cells() : 1;
    const auto tie = [&](Size cell, double conductance) {
      matrix.diagonal[number(cell)] += conductance;
      matrix.scales[number(cell)] += conductance;
    };
    for (Size cell = 0; cell < cells(); ++cell) {
      const double edge = width(cell, 1 - i);
      if (place(cell, i) < last || ends.is_periodic) {
        const Size next = place(cell, i) < last ? cell + stride : cell - last * stride;
        const double conductance = edge / (resistances[cell] + resistances[next]);
        tie(cell, conductance);
        tie(next, conductance);
        matrix.above.push_back(
            {std::min(number(cell), number(next)), std::max(number(cell), number(next)), -conductance});
      }
      for (int end = 0; end < 2; ++end) {
        if (place(cell, i) != end * last) continue;
        if (ends.fixed.at(end)) tie(cell, edge / resistances[cell]);
        if (ends.springs.at(end) > 0) tie(cell, edge / (resistances[cell] + 1 / ends.springs.at(end)));
      }
    }
  }

  const PlaneCoefficients& coefficients_;
  PlaneGrid grid_;
  PlaneBounds bounds_;
  std::array<Vector, 2> widths_;
  int slow_ = 0;  // the direction whose index changes last in the elimination
};

}  // namespace

std::optional<Size> most_eigenvalues(const PlaneCoefficients& coefficients, const PlaneGrid& grid, double energy,
                                     Size limit) {
  return CellNetwork(coefficients, grid).count(energy, limit);
}

CountedGap count_in_gap(const PlaneCoefficients& coefficients, Size count, double lower, double upper) {
  const double gap = upper - lower;
  const double wanted = lower + wanted_place * gap;
  PlaneGrid grid{coefficients.side(0), coefficients.side(1)};
  for (int i = 0; i < coefficients.dim(); ++i) {
    for (int k = 0; k < first_cell_halvings; ++k) grid.at(i) = halved(grid.at(i));
  }
  for (;;) {
    const CellNetwork network(coefficients, grid);
    const auto passes = [&](double place) { return network.count(lower + place * gap, count).has_value(); };
    if (passes(wanted_place)) return {passes(best_place) ? lower + best_place * gap : wanted};

    const NetworkErrors errors = network.estimated_errors(wanted);
    // The finest grid that may be used has about this share of the error.
    const double used = std::max({std::sqrt(network.work() / most_count_work),
                                  static_cast<double>(network.cells()) / most_counted_cells,
                                  square(static_cast<double>(grid[0].cells() + grid[1].cells()) / most_side_cells)});
    const bool is_hopeless = network.work() > trusted_work && used * errors.mean_of_size > hopeless_error * gap;
    const bool is_fine = errors.largest_of_size < negligible_error * gap;
    PlaneGrid finer = network.refined(wanted);
    if (is_hopeless || is_fine || 2 * used > 1 || finer == grid) {
      for (const double place : last_places) {
        if (passes(place)) return {lower + place * gap};
      }
      return {.has_more_states = errors.largest < telling_error * gap};
    }
    grid = std::move(finer);
  }
}

}  // namespace htwave
