#include "space/eigenvalue_floors.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr int first_halvings = 9;  // of the side

/// From the centre to an end of a cell on which k is only known to be at least c x^2, for the distance x from the
/// nearer face. The end at that face is open; see "Eigenvalues of a line" in docs/bound.md.
double tapered_resistance(const Coefficient& k, const Grid& grid, Size cell) {
  const int end = grid.nearer_end(cell);
  const double near = grid.distance(cell, end);
  const double width = grid.width(cell);
  return (near > 0 ? width / near / (near + width) : 1 / width) / k.tapers.at(end);
}

/// Cells with a mass and a potential, joined to each other and to the ends by resistances.
class Ladder {
 public:
  Ladder(const Line& line, const Grid& grid) : ends_(line.ends()) {
    const Vector stiffness = cell_floors(line.stiffness(), grid);
    const Vector potential = cell_floors(line.potential(), grid);
    const Vector negated_mass = cell_floors(affine(line.mass(), -1), grid);
    const Vector constants = line.gradient_constants(grid);
    const double least = line.least_potential();
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      const double width = grid.width(cell);
      const double half =
          stiffness[cell] > 0 ? width / stiffness[cell] / 2 : tapered_resistance(line.stiffness(), grid, cell);
      rungs_.push_back({width, -negated_mass[cell], potential[cell] - least, half, constants[cell]});
    }
  }

  /// At least the number of eigenvalues up to the least potential plus `energy`: the pivots that are not positive.
  /// The cells are eliminated in turn. Each is tied to the ground, to the next one, and to the lower end.
  [[nodiscard]] Size count_below(double energy) const {
    if (std::ranges::any_of(rungs_, [&](const Rung& rung) { return !(rung.resistance(energy) > 0); }))
      return std::numeric_limits<Size>::max();
    Size count = 0;
    double ground = 0;
    double ground_of_end = 0;
    double tie = 1 / (end_resistance(0) + rungs_.front().resistance(energy));
    for (auto rung = rungs_.begin(); rung != rungs_.end(); ++rung) {
      ground += (rung->potential - energy * rung->mass) * rung->width;
      const double link =
          1 / (rung->resistance(energy) + (rung + 1 == rungs_.end() ? end_resistance(1) : rung[1].resistance(energy)));
      double pivot = ground + tie + link;
      if (pivot == 0) pivot = -std::numeric_limits<double>::epsilon() * (std::abs(ground) + link);
      count += pivot > 0 ? 0 : 1;
      ground_of_end += ground * (tie / pivot);
      ground *= link / pivot;
      tie *= link / pivot;
    }
    return count + (ends_.is_periodic && !(ground + ground_of_end > 0) ? 1 : 0);
  }

 private:
  struct Rung {
    double width, mass, potential, half_resistance, poincare_constant;

    /// From the centre to an end. A share of the slope's energy pays for the function's deviation from its mean;
    /// the result is negative if all of it is not enough.
    [[nodiscard]] double resistance(double energy) const {
      const double deficit = energy * mass - potential;
      if (!(deficit > 0)) return half_resistance;
      return deficit * poincare_constant < 1 ? half_resistance / (1 - deficit * poincare_constant) : -1;
    }
  };

  [[nodiscard]] double end_resistance(int end) const {
    return ends_.fixed.at(end) || ends_.is_periodic ? 0 : 1 / ends_.springs.at(end);
  }

  Ends ends_;
  std::vector<Rung> rungs_;
};

}  // namespace

Vector eigenvalue_floors(const Line& line, Size count, double accuracy, int halvings) {
  const double least = line.least_potential();
  Vector floors;
  if (line.is_constant()) {
    const double held = static_cast<double>(std::ranges::count(line.fixed(), true)) / 2;
    for (Size k = 0; k < count; ++k) {
      const double half_waves =
          line.ends().is_periodic ? static_cast<double>(k + k % 2) : static_cast<double>(k) + held;
      floors.push_back(line.stiffness().minimum() * square(half_waves * std::numbers::pi) + least);
    }
    return floors;
  }
  Grid grid = line.stiffness().grid().whole();
  for (int k = 0; k < first_halvings; ++k) grid = halved(grid);
  for (const Coefficient* f : {&line.stiffness(), &line.potential(), &line.mass()})
    grid = with_breaks(grid, f->grid().breaks);
  for (int k = 0; k < halvings; ++k) grid = halved(grid);
  const Ladder ladder(line, grid);
  double below = std::numeric_limits<double>::min();
  for (Size k = 0; k < count; ++k) {
    double beyond = std::numeric_limits<double>::max();
    while (beyond > (1 + accuracy) * below) {
      const double middle = std::sqrt(below) * std::sqrt(beyond);
      (ladder.count_below(middle) <= k ? below : beyond) = middle;
    }
    floors.push_back(least + (ladder.count_below(below) <= k ? (1 - accuracy) * below : 0));
  }
  return floors;
}

}  // namespace htwave
