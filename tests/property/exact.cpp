#include "exact.hpp"

#include <algorithm>
#include <array>
#include <boost/math/quadrature/gauss.hpp>
#include <cmath>
#include <numbers>

namespace htwave::exact {
namespace {

constexpr Real pi = std::numbers::pi_v<Real>;
constexpr Real reach = 9;  // in deviations or widths, beyond which a Gaussian is nothing
using Rule = boost::math::quadrature::gauss<Real, 30>;
using Reals = std::vector<Real>;

void each_point(Real lower, Real upper, const std::function<void(Real x, Real weight)>& visit) {
  const Real half = (upper - lower) / 2;
  for (std::size_t k = 0; k < Rule::abscissa().size(); ++k) {
    for (const Real sign : {-1, 1}) visit(lower + half * (1 + sign * Rule::abscissa()[k]), half * Rule::weights()[k]);
  }
}

/// The integral of a(x) b(y) times the normal density of x - y. A bump without length stands for a unit point mass.
Real smeared(const Bump& a, const Bump& b, Real deviation) {
  if (std::max(a.lower - b.upper, b.lower - a.upper) > reach * deviation) return 0;
  const Real length = a.upper - a.lower;
  if (length > b.upper - b.lower) return smeared(b, a, deviation);
  const auto density = [&](Real z) {
    return std::exp(-z * z / (2 * deviation * deviation)) / (std::sqrt(2 * pi) * deviation);
  };
  const auto beyond = [&](Real z) { return std::erfc(z / (std::numbers::sqrt2_v<Real> * deviation)) / 2; };
  const Real origin = a.lower;  // differences from here are exact
  const auto at = [&](Real x) {
    const Real first = b.lower - origin - x;
    const Real last = b.upper - origin - x;
    if (b.lower == b.upper) return density(first);
    if (b.upper - b.lower < 1e-3 * deviation) {
      const Real offset = (b.upper - b.lower) / std::sqrt(12.0L);
      return (b.upper - b.lower) * (density((first + last) / 2 - offset) + density((first + last) / 2 + offset)) / 2;
    }
    return first + last > 0 ? beyond(first) - beyond(last) : beyond(-last) - beyond(-first);
  };
  if (length == 0) return at(0);
  if (length < deviation / 16) return boost::math::quadrature::gauss<Real, 7>::integrate(at, 0, length);
  const auto corner = [&](Real z) { return deviation * deviation * density(z) - std::abs(z) * beyond(std::abs(z)); };
  const Real overlap = std::max<Real>(std::min(a.upper, b.upper) - std::max(a.lower, b.lower), 0);
  return overlap + corner(a.upper - b.lower) + corner(a.lower - b.upper) - corner(a.upper - b.upper) -
         corner(a.lower - b.lower);
}

/// The integral of a times the heat flow from b after the time t, by the method of images.
Real heat(const Side& side, const Piece& piece, Bump a, Bump b, Real t) {
  Real factor = std::exp(-piece.potential * t);
  for (Bump* bump : {&a, &b}) {
    if (bump->width > 0) factor *= bump->width * std::sqrt(pi);
    *bump = {bump->lower - side.lower, (bump->width > 0 ? bump->lower : bump->upper) - side.lower, bump->width};
  }
  const Real length = static_cast<Real>(side.upper) - side.lower;
  const Real deviation = std::sqrt(2 * piece.conductivity * t + (a.width * a.width + b.width * b.width) / 2);
  const auto sign = [&](int end) { return side.boundary.at(end) == Boundary::dirichlet ? -1 : 1; };
  const int images = 1 + static_cast<int>(reach * deviation / (2 * length));
  Real sum = 0;
  for (int n = -images; n <= images; ++n) {
    const Real shift = 2 * n * length;
    sum += (n % 2 == 0 ? 1 : sign(0) * sign(1)) * (smeared(a, {b.lower + shift, b.upper + shift}, deviation) +
                                                   sign(0) * smeared(a, {shift - b.upper, shift - b.lower}, deviation));
  }
  return factor * sum;
}

/// Calls visit(x, weight, values, slopes) at quadrature points between two places, for the functions of a leaf.
void each_sample(const StoredNode& leaf, Real lower, Real upper,
                 const std::function<void(Real, Real, const Reals&, const Reals&)>& visit) {
  const std::int64_t cells = leaf.shape[0];
  const std::int64_t degrees = leaf.shape[1];
  const std::int64_t rank = leaf.shape[2];
  for (std::int64_t cell = 0; cell < cells; ++cell) {
    const Real left = leaf.breaks[cell];
    const Real right = leaf.breaks[cell + 1];
    if (right <= lower || left >= upper) continue;
    each_point(std::max(lower, left) - left, std::min(upper, right) - left, [&](Real offset, Real weight) {
      const Real t = 2 * offset / (right - left) - 1;
      Reals values(rank);
      Reals slopes(rank);
      std::array<Real, 2> legendre{0, 1};
      Real derivative = 0;
      for (std::int64_t m = 0; m < degrees; ++m) {
        for (std::int64_t k = 0; k < rank; ++k) {
          const Real coefficient = leaf.values[(cell * degrees + m) * rank + k];
          values[k] += coefficient * legendre[1];
          slopes[k] += coefficient * derivative * 2 / (right - left);
        }
        derivative = t * derivative + (m + 1) * legendre[1];
        legendre = {legendre[1], ((2 * m + 1) * t * legendre[1] - m * legendre[0]) / (m + 1)};
      }
      visit(left + offset, weight, values, slopes);
    });
  }
}

/// The integrals of a node's functions against a product.
Reals moments(const StoredFunction& v, int index, const Product& product) {
  const StoredNode node = v.read(index);
  const auto [first, second] = v.children[index];
  Reals result(node.shape[2]);
  if (first >= 0) {
    const Reals a = moments(v, first, product);
    const Reals b = moments(v, second, product);
    for (std::size_t n = 0; n < node.values.size(); ++n)
      result[n % result.size()] += a[n / result.size() / b.size()] * b[n / result.size() % b.size()] * node.values[n];
    return result;
  }
  const Bump& bump = product.bumps[second];
  const auto add = [&](Real x, Real weight, const Reals& values, const Reals&) {
    if (bump.width > 0) weight *= std::exp(-std::pow((x - bump.lower) / bump.width, 2));
    for (std::size_t k = 0; k < result.size(); ++k) result[k] += weight * values[k];
  };
  if (bump.width == 0) each_sample(node, bump.lower, bump.upper, add);
  for (int part = -3; part < 3 && bump.width > 0; ++part)
    each_sample(node, bump.lower + part * reach / 3 * bump.width, bump.lower + (part + 1) * reach / 3 * bump.width,
                add);
  return result;
}

/// The matrix core' (a x b) core.
Reals through(const StoredNode& core, const Reals& a, const Reals& b) {
  const auto [rows, columns, rank] = core.shape;
  const auto size = static_cast<std::int64_t>(core.values.size());
  Reals half(size);
  Reals whole(size);
  Reals result(rank * rank);
  for (std::int64_t n = 0; n < size; ++n) {
    for (std::int64_t i = 0; i < rows; ++i)
      half[n] += a[n / (columns * rank) * rows + i] * core.values[i * columns * rank + n % (columns * rank)];
  }
  for (std::int64_t n = 0; n < size; ++n) {
    const std::int64_t own = n / rank % columns;
    for (std::int64_t j = 0; j < columns; ++j) whole[n] += b[own * columns + j] * half[n + (j - own) * rank];
    for (std::int64_t k = 0; k < rank; ++k) result[n % rank * rank + k] += whole[n] * core.values[n - n % rank + k];
  }
  return result;
}

struct Grams {
  Reals mass;
  Reals energy;
};

Grams grams(const Equation& equation, const StoredFunction& v, int index) {
  const StoredNode node = v.read(index);
  const auto [first, second] = v.children[index];
  if (first >= 0) {
    const Grams a = grams(equation, v, first);
    const Grams b = grams(equation, v, second);
    Grams result{through(node, a.mass, b.mass), through(node, a.energy, b.mass)};
    std::ranges::transform(result.energy, through(node, a.mass, b.energy), result.energy.begin(), std::plus{});
    return result;
  }
  const auto rank = static_cast<std::size_t>(node.shape[2]);
  Grams result{Reals(rank * rank), Reals(rank * rank)};
  Real start = equation.sides[second].lower;
  for (const Piece& piece : equation.pieces[second]) {
    each_sample(node, start, piece.end, [&](Real, Real weight, const Reals& values, const Reals& slopes) {
      for (std::size_t n = 0; n < rank * rank; ++n) {
        const Real mass = weight * values[n / rank] * values[n % rank];
        result.mass[n] += mass;
        result.energy[n] += piece.potential * mass + weight * piece.conductivity * slopes[n / rank] * slopes[n % rank];
      }
    });
    start = piece.end;
  }
  return result;
}

}  // namespace

// The trapezoidal rule in log t converges geometrically.
Real response(const Equation& equation, const Function& f, const Function& g) {
  constexpr Real step = 0.25;
  constexpr Real decay = 40;
  Real rate = 0;
  for (std::size_t i = 0; i < equation.sides.size(); ++i) {
    const Side& side = equation.sides[i];
    const Real wave = pi / 2 * std::ranges::count(side.boundary, Boundary::dirichlet) / (side.upper - side.lower);
    rate += equation.pieces[i][0].conductivity * wave * wave + equation.pieces[i][0].potential;
  }
  Real sum = 0;
  for (int node = 0; node * step < 2 * decay; ++node) {
    const Real t = decay / rate * std::exp(-node * step);
    for (const Product& a : f) {
      for (const Product& b : g) {
        Real term = step * t * a.height * b.height;
        for (std::size_t i = 0; i < a.bumps.size(); ++i)
          term *= heat(equation.sides[i], equation.pieces[i][0], a.bumps[i], b.bumps[i], t);
        sum += term;
      }
    }
  }
  return sum;
}

// Shooting with the power series of the solution on each piece.
Real layered_response(const Equation& equation) {
  constexpr int terms = 80;
  struct State {
    Real value = 0;
    Real flux = 0;
    Real integral = 0;
  };
  const Side& side = equation.sides[0];
  const auto shoot = [&](State state, Real load) {
    Real start = side.lower;
    for (const auto& [end, conductivity, potential] : equation.pieces[0]) {
      const Real length = end - start;
      Reals series{state.value, state.flux * length / conductivity};
      Real integral = 0;
      state.value = 0;
      for (int n = 0; n < terms; ++n) {
        series.push_back((potential * series[n] - (n == 0 ? load : 0)) * length * length /
                         (conductivity * (n + 1) * (n + 2)));
        state.value += series[n];
        integral += length * series[n] / (n + 1);
      }
      state.flux += potential * integral - load * length;
      state.integral += integral;
      start = end;
    }
    return state;
  };
  const State loaded = shoot({}, 1);
  const State unloaded = shoot(side.boundary[0] == Boundary::dirichlet ? State{.flux = 1} : State{.value = 1}, 0);
  const auto condition = side.boundary[1] == Boundary::dirichlet ? &State::value : &State::flux;
  return loaded.integral - loaded.*condition / unloaded.*condition * unloaded.integral;
}

Real gain(const Equation& equation, const Function& f, const StoredFunction& v) {
  const Real factor = v.factor.value();
  Real load = 0;
  for (const Product& product : f) load += product.height * moments(v, 0, product)[0];
  return factor * (2 * load - factor * grams(equation, v, 0).energy[0]);
}

}  // namespace htwave::exact
