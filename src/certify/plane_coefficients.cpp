#include "certify/plane_coefficients.hpp"

#include <algorithm>
#include <cmath>

#include "basis/legendre.hpp"
#include "certify/allowances.hpp"
#include "linalg/products.hpp"
#include "parallel/decisions.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size cell_terms = 4;  // of a factor's polynomial on a cell; what they miss is of fourth order
constexpr int both_derivatives = trial_derivative | test_derivative;

/// One coordinate of the operator. Function 0 is the reference's stiffness.
struct PlaneSide {
  Ends ends{};
  std::vector<Coefficient> functions{};
  /// For each state, the functions that multiply u phi and u' phi', or -1.
  std::vector<std::array<Size, 2>> states{};
};

Coefficient coefficient_sum(const Coefficient& f, const Coefficient& g) {
  const Grid grid = with_breaks(f.grid(), g.grid().breaks);
  const Size terms = std::max(f.fit.terms, g.fit.terms);
  Coefficient sum{Cellwise::zero(grid, terms, 1), Vector(grid.cells()), Vector(grid.cells()), Vector(grid.cells())};
  for (const Coefficient* part : {&f, &g}) {
    add(1, projected(part->fit, grid, terms).coefficients, sum.fit.coefficients.view());
    const Vector errors = cell_maxima(part->grid(), part->errors, grid);
    const Vector sizes = cell_maxima(part->grid(), part->magnitudes(), grid);
    const Vector smallest = cell_minima(part->grid(), part->smallest, grid);
    const Vector largest = cell_maxima(part->grid(), part->largest, grid);
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      sum.errors[cell] += errors[cell] + stage_rounding * sizes[cell];
      sum.smallest[cell] += smallest[cell] - stage_rounding * std::abs(smallest[cell]);
      sum.largest[cell] += largest[cell] + stage_rounding * std::abs(largest[cell]);
    }
  }
  return sum;
}

void append_coefficient(const Coefficient& f, Vector& numbers) {
  numbers.insert(numbers.end(),
                 {static_cast<double>(f.grid().cells()), static_cast<double>(f.fit.terms), f.tapers[0], f.tapers[1]});
  for (const Position place : f.grid().breaks) {
    const auto rounded = static_cast<double>(place);
    numbers.insert(numbers.end(), {rounded, static_cast<double>(place - rounded)});
  }
  for (const std::span<const double> part :
       {f.fit.coefficients.values(), std::span(f.errors), std::span(f.smallest), std::span(f.largest)})
    numbers.insert(numbers.end(), part.begin(), part.end());
}

Coefficient read_coefficient(NumberReader& reader) {
  const std::size_t cells = reader.count();
  const std::size_t terms = reader.count();
  const std::array tapers{reader.number(), reader.number()};
  Grid grid;
  for (std::size_t k = 0; k <= cells; ++k) {
    const std::span<const double> parts = reader.numbers(2);
    grid.breaks.push_back(Position{parts[0]} + parts[1]);
  }
  Coefficient f{Cellwise::zero(std::move(grid), static_cast<Size>(terms), 1)};
  f.tapers = tapers;
  std::ranges::copy(reader.numbers(cells * terms), f.fit.coefficients.data());
  for (Vector* part : {&f.errors, &f.smallest, &f.largest})
    std::ranges::copy(reader.numbers(cells), std::back_inserter(*part));
  return f;
}

Vector packed_side(const Operator& op, int node) {
  const Line& line = op.line(node);
  const Ends& ends = line.ends();
  Vector numbers{ends.fixed[0] ? 1.0 : 0.0, ends.fixed[1] ? 1.0 : 0.0, ends.springs[0], ends.springs[1],
                 ends.is_periodic ? 1.0 : 0.0};
  append_coefficient(line.stiffness(), numbers);
  for (const LeafOperator& state : op.states(node)) {
    for (const int derivatives : {0, both_derivatives}) {
      std::optional<Coefficient> sum;
      for (const LeafTerm& term : state) {
        if (term.derivatives == derivatives) sum = sum ? coefficient_sum(*sum, *term.coefficient) : *term.coefficient;
      }
      numbers.push_back(sum ? 1 : 0);
      if (sum) append_coefficient(*sum, numbers);
    }
  }
  return numbers;
}

PlaneSide unpacked_side(const Vector& numbers) {
  NumberReader reader(numbers);
  const std::span<const double> ends = reader.numbers(5);
  PlaneSide side{{{ends[0] != 0, ends[1] != 0}, {ends[2], ends[3]}, ends[4] != 0}, {read_coefficient(reader)}};
  while (!reader.is_at_end()) {
    for (Size& function : side.states.emplace_back()) {
      function = reader.count() == 0 ? -1 : std::ssize(side.functions);
      if (function >= 0) side.functions.push_back(read_coefficient(reader));
    }
  }
  return side;
}

PlaneCoefficients::Stack stack_of(const std::vector<Coefficient>& functions) {
  Grid grid = functions.front().grid();
  Size terms = cell_terms;
  for (const Coefficient& f : functions) {
    grid = with_breaks(grid, f.grid().breaks);
    terms = std::max(terms, f.fit.terms);
  }
  PlaneCoefficients::Stack stack{Cellwise::zero(grid, terms, std::ssize(functions))};
  for (Size k = 0; k < std::ssize(functions); ++k) {
    const Coefficient& f = functions[k];
    copy(projected(f.fit, grid, terms).coefficients, stack.fits.coefficients.view().column_range(k, 1));
    Vector errors = f.magnitudes();
    for (Size cell = 0; cell < f.grid().cells(); ++cell)
      errors[cell] = f.errors[cell] + static_cast<double>(terms) * stage_rounding * errors[cell];
    stack.errors.push_back(cell_maxima(f.grid(), errors, grid));
    stack.smallest.push_back(cell_minima(f.grid(), f.smallest, grid));
    stack.largest.push_back(cell_maxima(f.grid(), f.largest, grid));
  }
  return stack;
}

/// For each cell and polynomial, a bound on the magnitudes of its terms from the given one on.
Matrix cell_peaks(const Cellwise& f, Size first_term) {
  Matrix peaks(f.grid.cells(), f.columns());
  for (Size cell = 0; cell < f.grid.cells(); ++cell) {
    const View own = f.on(cell);
    const double root = std::sqrt(f.grid.width(cell));
    for (Size m = first_term; m < f.terms; ++m) {
      const double peak = legendre_peak(m) / root;
      for (Size k = 0; k < f.columns(); ++k) peaks(cell, k) += peak * std::abs(own(m, k));
    }
  }
  return peaks;
}

/// A function on the cells of a grid.
struct CellFactor {
  Vector polynomial;  ///< `cell_terms` Legendre coefficients for each cell, scaled so that the first is the mean
  Vector peaks;       ///< of the polynomial
  Vector remainders;  ///< its distance from the function, at any point
  Vector smallest;
  Vector largest;
};

std::vector<CellFactor> cell_factors(const PlaneCoefficients::Stack& stack, const Grid& grid) {
  const Size cells = grid.cells();
  const Size count = stack.fits.columns();
  const Grid fine = with_breaks(grid, stack.fits.grid.breaks);
  const Cellwise polynomials = projected(stack.fits, grid, cell_terms);
  const Cellwise fits = projected(stack.fits, fine, stack.fits.terms);
  Cellwise rests = projected(polynomials, fine, fits.terms);
  add(-1, fits.coefficients, rests.coefficients.view());
  const Matrix variations = cell_peaks(fits, 1);
  const Matrix misses = cell_peaks(rests, 0);
  const Matrix peaks = cell_peaks(polynomials, 0);

  std::vector<CellFactor> factors(count, {{}, {}, Vector(cells), Vector(cells, HUGE_VAL), Vector(cells, -HUGE_VAL)});
  for (Size cell = 0; cell < cells; ++cell) {
    const double root = std::sqrt(grid.width(cell));
    for (Size k = 0; k < count; ++k) {
      for (Size m = 0; m < cell_terms; ++m) factors[k].polynomial.push_back(polynomials.on(cell)(m, k) / root);
      factors[k].peaks.push_back(peaks(cell, k));
    }
  }
  for (Size part = 0, cell = 0, fitted = 0; part < fine.cells(); ++part) {
    while (grid.breaks[cell + 1] <= fine.breaks[part]) ++cell;
    while (stack.fits.grid.breaks[fitted + 1] <= fine.breaks[part]) ++fitted;
    const double root = std::sqrt(fine.width(part));
    for (Size k = 0; k < count; ++k) {
      CellFactor& own = factors[k];
      const double error = stack.errors[k][fitted];
      const double mean = fits.on(part)(0, k) / root;
      const double reach = variations(part, k) + error;
      const double miss = misses(part, k) + error;
      own.remainders[cell] = std::max(own.remainders[cell], std::isnan(miss) ? HUGE_VAL : miss);
      own.smallest[cell] = std::min(own.smallest[cell], std::fmax(stack.smallest[k][fitted], mean - reach));
      own.largest[cell] = std::max(own.largest[cell], std::fmin(stack.largest[k][fitted], mean + reach));
    }
  }
  return factors;
}

/// On the cell at a Dirichlet end, a potential is at least `level` less `stiffness` / (4 t^2), for the distance t from
/// that end. By Hardy's inequality, the second part costs no more than this stiffness.
struct LevelledPole {
  double level = 0;
  double stiffness = 0;
};

LevelledPole levelled_pole(const Coefficient& f, const Grid& grid, int end) {
  const Grid fine = with_breaks(grid, f.grid().breaks);
  const Vector floors = cell_floors(f, fine);
  const Position edge = end == 0 ? grid.breaks[1] : grid.breaks[grid.cells() - 1];
  const Size split = std::ranges::lower_bound(fine.breaks, edge) - fine.breaks.begin();
  LevelledPole pole{floors[end == 0 ? split - 1 : split]};
  for (Size cell = end == 0 ? 0 : split; cell < (end == 0 ? split : fine.cells()); ++cell) {
    const double farthest = fine.distance(cell, end) + fine.width(cell);
    const double own = 4 * square(farthest) * (pole.level - floors[cell]);
    pole.stiffness = std::max(pole.stiffness, std::isnan(own) ? HUGE_VAL : own);
  }
  return pole;
}

/// For each cell, a number c with k >= c t^2, for the distance t from the nearer end. Zero if k does not taper.
Vector cell_tapers(const Coefficient& k, const Grid& grid) {
  if (k.tapers == std::array{0.0, 0.0}) return Vector(grid.cells());
  const Grid fine = with_breaks(grid, k.grid().breaks);
  Vector tapers = cell_floors(k, fine);
  for (Size cell = 0; cell < fine.cells(); ++cell) {
    const int end = fine.nearer_end(cell);
    const bool is_within = end == 0 ? fine.breaks[cell + 1] <= k.grid().breaks[1]
                                    : fine.breaks[cell] >= k.grid().breaks[k.grid().cells() - 1];
    tapers[cell] =
        std::max(tapers[cell] / square(fine.distance(cell, end) + fine.width(cell)), is_within ? k.tapers.at(end) : 0);
  }
  return cell_minima(fine, tapers, grid);
}

using CellFactors = std::array<std::vector<CellFactor>, 2>;
using PlaneProducts = std::vector<PlaneCoefficients::Product>;

/// From the ranges of the factors, which suits jumps and poles.
Vector least_by_ranges(const PlaneProducts& products, const CellFactors& factors, Size rows, Size columns) {
  Vector least(rows * columns);
  const double rounding = stage_rounding * static_cast<double>(products.size());
  for (const auto& [factor, functions] : products) {
    const CellFactor& f = factors[0][functions[0]];
    const CellFactor& g = factors[1][functions[1]];
    for (Size i = 0; i < rows; ++i) {
      const double low = factor * f.smallest[i];
      const double high = factor * f.largest[i];
      for (Size j = 0; j < columns; ++j) {
        const double own = std::min(std::min(low * g.smallest[j], low * g.largest[j]),
                                    std::min(high * g.smallest[j], high * g.largest[j]));
        least[i * columns + j] += own - rounding * std::abs(own);
      }
    }
  }
  return least;
}

/// The polynomials of the products are added before they are bounded, so their cancellation loses nothing.
std::vector<CellMinorant> cell_minorants(const PlaneProducts& products, const CellFactors& factors, double error) {
  const Size rows = std::ssize(factors[0][0].peaks);
  const Size columns = std::ssize(factors[1][0].peaks);
  const Size count = std::ssize(products);
  if (count == 0) return std::vector<CellMinorant>(rows * columns);
  const double rounding = stage_rounding * static_cast<double>(count);
  Matrix first(count, rows * cell_terms);
  Matrix second(count, columns * cell_terms);
  Matrix first_errors(2 * count, rows);
  Matrix second_errors(2 * count, columns);
  for (Size p = 0; p < count; ++p) {
    const double factor = products[p].factor;
    const CellFactor& f = factors[0][products[p].functions[0]];
    const CellFactor& g = factors[1][products[p].functions[1]];
    for (Size k = 0; k < first.columns(); ++k) first(p, k) = factor * f.polynomial[k];
    std::ranges::copy(g.polynomial, second.row(p).begin());
    for (Size i = 0; i < rows; ++i) {
      first_errors(2 * p, i) = std::abs(factor) * (f.remainders[i] + rounding * f.peaks[i]);
      first_errors(2 * p + 1, i) = std::abs(factor) * f.peaks[i];
    }
    for (Size j = 0; j < columns; ++j) {
      second_errors(2 * p, j) = g.peaks[j] + g.remainders[j];
      second_errors(2 * p + 1, j) = g.remainders[j];
    }
  }
  const Matrix sum = product(transpose(first), second);
  const Matrix errors = product(transpose(first_errors), second_errors);
  const Vector by_ranges = least_by_ranges(products, factors, rows, columns);
  std::array<double, cell_terms> peaks{};
  for (Size m = 0; m < cell_terms; ++m) peaks.at(m) = legendre_peak(m);
  const auto known = [](double bound) { return std::isfinite(bound) ? bound : -HUGE_VAL; };
  std::vector<CellMinorant> cells;
  cells.reserve(rows * columns);
  for (Size cell = 0; cell < rows * columns; ++cell) {
    const View own = sum.view().block(cell / columns * cell_terms, cell % columns * cell_terms, cell_terms, cell_terms);
    double variation = 0;
    double variance = 0;
    for (Size k = 1; k < cell_terms * cell_terms; ++k) {
      const double entry = own(k / cell_terms, k % cell_terms);
      variation += peaks[k / cell_terms] * peaks[k % cell_terms] * std::abs(entry);
      variance += square(entry);
    }
    const double mean = own(0, 0) - errors.data()[cell] - error;
    const double least = known(mean - variation);
    cells.push_back({known(mean), std::sqrt(variance), least, std::max(least, known(by_ranges[cell] - error))});
  }
  return cells;
}

}  // namespace

PlaneCoefficients::PlaneCoefficients(const Operator& op, double correlation)
    : dim_(op.tree().dim()),
      correlation_(std::min(correlation, 1.0)),
      equivalence_(op.equivalence().lower),
      fit_errors_(op.fit_errors()),
      mass_error_(op.capacity().error) {
  const Tree& tree = op.tree();
  const std::vector<Vector> gathered = tree.gather([&](int node) {
    if (tree[node].is_leaf()) return packed_side(op, node);
    Vector entries;
    for (const int whole : {TreeOperator::complete_state, op.mass_state()}) {
      for (const auto& [state, value] : op.cores().root_entries(whole))
        entries.insert(entries.end(), {1.0 * state[0], 1.0 * state[1], 1.0 * whole, value});
    }
    return entries;
  });
  tree.comm().together([&] {
    const Coefficient one = Coefficient::constant({{0, 1}}, 1);
    std::array<PlaneSide, 2> sides{PlaneSide{}, PlaneSide{{}, {affine(one, 0), one}, {{1, -1}}}};
    for (int i = 0; i < dim_; ++i) sides.at(i) = unpacked_side(gathered[dim_ == 1 ? 0 : tree[0].children.at(i)]);
    constexpr double complete = TreeOperator::complete_state;
    const double mass = op.mass_state();
    const Vector entries = dim_ == 1 ? Vector{complete, TreeOperator::identity_state, complete, 1,
                                              mass,     TreeOperator::identity_state, mass,     1}
                                     : gathered[0];
    const auto add_product = [](PlaneProducts& products, double factor, Size first, Size second) {
      if (first >= 0 && second >= 0 && factor != 0) products.push_back({factor, {first, second}});
    };
    for (NumberReader reader(entries); !reader.is_at_end();) {
      const std::array<Size, 2> first = sides[0].states[reader.count()];
      const std::array<Size, 2> second = sides[1].states[reader.count()];
      const bool is_of_mass = reader.number() != complete;
      const double value = reader.number();
      if (is_of_mass) {
        add_product(negated_mass_, -value, first[0], second[0]);
        continue;
      }
      add_product(potential_, value, first[0], second[0]);
      add_product(stiffness_[0], value, first[1], second[0]);
      add_product(stiffness_[1], value, first[0], second[1]);
    }
    for (int i = 0; i < 2; ++i) identities_.at(i) = sides.at(i).states[TreeOperator::identity_state][0];
    for (int i = 0; i < dim_; ++i) own_potentials_.at(i) = sides.at(i).states[TreeOperator::complete_state][0];
    for (int i = 0; i < 2; ++i) {
      const Size first = i == 0 ? 0 : identities_.at(0);
      const Size second = i == 1 ? 0 : identities_.at(1);
      add_product(reference_stiffness_.at(i), 1, first, second);
      add_product(stiffness_.at(i), -fit_errors_.conductivity, first, second);
      ends_.at(i) = sides.at(i).ends;
      for (double& spring : ends_.at(i).springs) spring *= sides.at(1 - i).functions[identities_.at(1 - i)].minimum();
    }
    for (int i = 0; i < 2; ++i) {
      functions_.at(i) = std::move(sides.at(i).functions);
      stacks_.at(i) = stack_of(functions_.at(i));
    }
  });
}

PlaneBounds PlaneCoefficients::on(const PlaneGrid& grid) const {
  CellFactors factors;
  std::array<Vector, 2> spent{Vector(grid[0].cells()), Vector(grid[1].cells())};
  for (int i = 0; i < 2; ++i) {
    factors.at(i) = cell_factors(stacks_.at(i), grid.at(i));
    for (int end = 0; end < 2 && fit_errors_.poles > 0; ++end) {
      if (!ends_.at(i).fixed.at(end)) continue;
      const Size own = own_potentials_.at(i);
      const Size cell = end * (grid.at(i).cells() - 1);
      const LevelledPole pole = levelled_pole(functions_.at(i)[own], grid.at(i), end);
      factors.at(i)[own].smallest[cell] = pole.level;
      factors.at(i)[own].largest[cell] = std::max(factors.at(i)[own].largest[cell], pole.level);
      spent.at(i)[cell] += pole.stiffness * functions_.at(1 - i)[identities_.at(1 - i)].maximum();
    }
  }
  PlaneBounds bounds{cell_minorants(potential_, factors, fit_errors_.potential),
                     cell_minorants(negated_mass_, factors, mass_error_),
                     {}};
  // The diffusion is at least `equivalence_` times the reference's, to which the error of the poles is relative.
  const double kept = 1 - fit_errors_.poles / equivalence_;
  const Size columns = grid[1].cells();
  for (int i = 0; i < dim_; ++i) {
    const std::vector<CellMinorant> own = cell_minorants(stiffness_.at(i), factors, 0);
    const Vector reference = least_by_ranges(reference_stiffness_.at(i), factors, grid[0].cells(), columns);
    const Vector tapers = cell_tapers(functions_.at(i).front(), grid.at(i));
    const double tapered = kept * equivalence_ * functions_.at(1 - i)[identities_.at(1 - i)].minimum();
    for (Size cell = 0; cell < std::ssize(own); ++cell) {
      const Size place = i == 0 ? cell / columns : cell % columns;
      const double taper = tapered * tapers[place];
      const double distance = grid.at(i).distance(place, grid.at(i).nearer_end(place));
      const double least = std::max(
          {kept * correlation_ * own[cell].constant, kept * equivalence_ * reference[cell], taper * square(distance)});
      const double paid = spent.at(i)[place];  // for a pole; the taper would offer that stiffness a second time
      bounds.stiffness.at(i).push_back(
          {kept > 0 ? least - paid : 0, own[cell].mean, distance == 0 && paid == 0 ? taper : 0});
    }
  }
  return bounds;
}

}  // namespace htwave
