#include "quadrature/test_space.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "quadrature/polynomials.hpp"

namespace htwave::quadrature {
namespace {

constexpr Size test_degree = 8;
constexpr Size shape_count = test_degree + 1;
constexpr int even_cells = 8;
constexpr double narrowest_cell = 1e-7;  // of the side
constexpr double marked_share = 0.3;     // of the largest last terms
constexpr int split_parts = 4;
/// Relative, on the diagonal: it lets a matrix pass that is singular on constants.
constexpr double regularisation = 1e-13;

/// On a cell: the hat of its lower end, the bubbles P_m - P_(m-2), and the hat of its upper end.
struct Shapes {
  Shapes(double t, double width) {
    std::array<double, shape_count> p{};
    std::array<double, shape_count> q{};
    legendre(t, p, q);
    values.front() = 1 - t;
    values.back() = t;
    slopes.front() = -1 / width;
    slopes.back() = 1 / width;
    for (Size m = 2; m <= test_degree; ++m) {
      values[m - 1] = p[m] - p[m - 2];
      slopes[m - 1] = (q[m] - q[m - 2]) / width;
    }
  }
  std::array<double, shape_count> values{};
  std::array<double, shape_count> slopes{};
};

}  // namespace

/// The lower triangle of a symmetric band matrix, whose last row is full for the sake of periodic ends.
class TestSpace::Profile {
 public:
  explicit Profile(Size size) : size_(size), values_((shape_count + 1) * size) {}

  double& operator()(Size i, Size j) { return values_[start(i) + j]; }
  double operator()(Size i, Size j) const { return values_[start(i) + j]; }

  /// The Cholesky factor of this less a multiple of `other`, if there is one.
  [[nodiscard]] std::optional<Profile> factorised(double shift, const Profile& other) const {
    Profile l = *this;
    for (std::size_t k = 0; k < values_.size(); ++k) l.values_[k] -= shift * other.values_[k];
    for (Size i = 0; i < size_; ++i) {
      l(i, i) *= 1 + regularisation;
      for (Size j = first(i); j <= i; ++j) {
        double sum = l(i, j);
        for (Size k = std::max(first(i), first(j)); k < j; ++k) sum -= l(i, k) * l(j, k);
        if (j == i && !(sum > 0)) return std::nullopt;
        l(i, j) = j == i ? std::sqrt(sum) : sum / l(j, j);
      }
    }
    return l;
  }

  /// For a Cholesky factor: the solution, scaled to the largest magnitude 1.
  [[nodiscard]] Vector solve(Vector x) const {
    for (Size i = 0; i < size_; ++i) {
      x[i] -= std::inner_product(x.begin() + first(i), x.begin() + i, values_.begin() + i * shape_count, 0.0);
      x[i] /= (*this)(i, i);
    }
    for (Size i = size_ - 1; i >= 0; --i) {
      x[i] /= (*this)(i, i);
      for (Size j = first(i); j < i; ++j) x[j] -= (*this)(i, j) * x[i];
    }
    const MutableView row{x.data(), 1, size_, size_};
    scale(row, 1 / largest_magnitude(row));
    return x;
  }

  [[nodiscard]] Vector times(const Vector& x) const {
    Vector y(size_);
    for (Size i = 0; i < size_; ++i) {
      for (Size j = first(i); j <= i; ++j) {
        y[i] += (*this)(i, j) * x[j];
        if (j < i) y[j] += (*this)(i, j) * x[i];
      }
    }
    return y;
  }

 private:
  [[nodiscard]] Size first(Size i) const { return i == size_ - 1 || i < Size{test_degree} ? 0 : i - test_degree; }
  [[nodiscard]] Size start(Size i) const { return i * shape_count - first(i); }

  Size size_;
  Vector values_;
};

TestSpace::TestSpace(const Side& side, const Vector& breaks) : faces_(side.boundary), breaks_{side.lower} {
  Vector all = breaks;
  for (int k = 1; k < even_cells; ++k) all.push_back(std::lerp(side.lower, side.upper, 1.0 * k / even_cells));
  std::ranges::sort(all);
  const double narrowest = narrowest_cell * (side.upper - side.lower);
  for (const double x : all) {
    if (x - breaks_.back() > narrowest && side.upper - x > narrowest) breaks_.push_back(x);
  }
  breaks_.push_back(side.upper);
}

TestSpace TestSpace::refined_for(const StoredNode& factor) const {
  if (factor.breaks != breaks_) return *this;
  Vector tails(cells());
  for (Size cell = 0; cell < cells(); ++cell) {
    const Size last = cell * shape_count + test_degree;
    tails[cell] = std::abs(factor.values[last]) + std::abs(factor.values[last - 1]);
  }
  const double least = marked_share * std::ranges::max(tails);
  Vector breaks = breaks_;
  for (Size cell = 0; cell < cells(); ++cell) {
    for (int k = 1; k < split_parts && tails[cell] > least; ++k)
      breaks.push_back(std::lerp(breaks_[cell], breaks_[cell + 1], 1.0 * k / split_parts));
  }
  return {{breaks_.front(), breaks_.back(), faces_}, breaks};
}

Size TestSpace::unknowns() const {
  const Size lower = faces_[0] == Boundary::dirichlet || faces_[0] == Boundary::periodic ? 1 : 0;
  return cells() * test_degree + 1 - lower - (faces_[1] == Boundary::dirichlet ? 1 : 0);
}

/// Negative for the hat of a Dirichlet end.
Size TestSpace::unknown(Size cell, Size shape) const {
  const Size index = cell * test_degree + shape;
  if (index == cells() * test_degree && faces_[1] == Boundary::dirichlet) return -1;
  if (index == 0 && faces_[0] == Boundary::periodic) return unknowns() - 1;
  return faces_[0] == Boundary::dirichlet || faces_[0] == Boundary::periodic ? index - 1 : index;
}

/// Up to a positive factor.
TestSpace::Profile TestSpace::matrix_of(const PointWeights& form) const {
  Profile matrix(unknowns());
  if (form.weights.is_zero()) return matrix;
  const Matrix& weights = form.weights.numbers;
  Matrix blocks(cells(), shape_count * shape_count);
  for (Size p = 0; p < form.points.size(); ++p) {
    const auto [cell, t] = locate(breaks_, form.points, p);
    const Shapes shapes(t, breaks_[cell + 1] - breaks_[cell]);
    const double mixed = (weights(1, p) + weights(2, p)) / 2;  // only the symmetric part counts
    for (Size m = 0; m < shape_count; ++m) {
      const double value = weights(0, p) * shapes.values[m] + mixed * shapes.slopes[m];
      const double slope = mixed * shapes.values[m] + weights(3, p) * shapes.slopes[m];
      double* const row = &blocks(cell, m * shape_count);
      for (Size n = 0; n <= m; ++n) row[n] += value * shapes.values[n] + slope * shapes.slopes[n];
    }
  }
  for (Size cell = 0; cell < cells(); ++cell) {
    for (Size m = 0; m < shape_count; ++m) {
      for (Size n = 0; n <= m; ++n) {
        const auto [j, i] = std::minmax({unknown(cell, m), unknown(cell, n)});
        if (j >= 0) matrix(i, j) += blocks(cell, m * shape_count + n);
      }
    }
  }
  return matrix;
}

ScaledMatrix TestSpace::vector_of(const PointWeights& load) const {
  if (load.weights.is_zero()) return {};
  const Matrix& weights = load.weights.numbers;
  ScaledMatrix result{Matrix(1, unknowns()), load.weights.exponent};
  for (Size p = 0; p < load.points.size(); ++p) {
    const auto [cell, t] = locate(breaks_, load.points, p);
    const Shapes shapes(t, breaks_[cell + 1] - breaks_[cell]);
    for (Size m = 0; m < shape_count; ++m) {
      if (const Size i = unknown(cell, m); i >= 0)
        result.numbers(0, i) += weights(0, p) * shapes.values[m] + weights(Local::second_slope, p) * shapes.slopes[m];
    }
  }
  return result;
}

std::optional<StoredNode> TestSpace::factor_of(const Vector& coefficients) const {
  if (!std::ranges::all_of(coefficients, [](double x) { return std::isfinite(x); })) return std::nullopt;
  StoredNode factor{{cells(), shape_count, 1}, Vector(cells() * shape_count), breaks_};
  for (Size cell = 0; cell < cells(); ++cell) {
    const auto of = [&](Size shape) { return unknown(cell, shape) < 0 ? 0 : coefficients[unknown(cell, shape)]; };
    double* const terms = &factor.values[cell * shape_count];
    terms[0] = (of(test_degree) + of(0)) / 2;
    terms[1] = (of(test_degree) - of(0)) / 2;
    for (Size m = 2; m <= test_degree; ++m) {
      terms[m] += of(m - 1);
      terms[m - 2] -= of(m - 1);
    }
  }
  return factor;
}

StoredNode TestSpace::shaped(const std::function<double(double)>& shape) const {
  Vector coefficients(unknowns());
  for (Size k = 0; k <= cells(); ++k) {
    if (const Size i = unknown(k, 0); i >= 0)
      coefficients[i] = shape((breaks_[k] - breaks_.front()) / (breaks_.back() - breaks_.front()));
  }
  return factor_of(coefficients).value();
}

std::optional<StoredNode> TestSpace::best_for(const PointWeights& a, ScaledMatrix load) const {
  load.normalise();
  const Profile matrix = matrix_of(a);
  const std::optional<Profile> factor = matrix.factorised(0, matrix);
  if (!factor || load.is_zero()) return std::nullopt;
  return factor_of(factor->solve({load.numbers.values().begin(), load.numbers.values().end()}));
}

// Bisection finds the largest shift for which a - shift m is positive definite, and inverse iteration the function.
std::optional<StoredNode> TestSpace::lowest(const PointWeights& a, const PointWeights& m) const {
  constexpr int most_bisections = 60;
  constexpr double shift_accuracy = 1e-5;
  constexpr int inverse_steps = 4;
  const Profile energy = matrix_of(a);
  const Profile mass = matrix_of(m);
  double above = HUGE_VAL;
  for (Size i = 0; i < unknowns(); ++i) above = std::min(above, energy(i, i) / mass(i, i));
  double below = above;
  std::optional<Profile> factor;
  for (double step = above == 0 ? 1 : std::abs(above); !factor; step *= 4) {
    if (!std::isfinite(step)) return std::nullopt;
    below -= step;
    factor = energy.factorised(below, mass);
  }
  for (int k = 0; k < most_bisections && above - below > shift_accuracy * std::abs(below); ++k) {
    const double middle = (above + below) / 2;
    std::optional<Profile> next = energy.factorised(middle, mass);
    (next ? below : above) = middle;
    if (next) factor = std::move(next);
  }
  Vector x(unknowns());
  for (Size k = 0; k <= cells(); ++k) {
    if (const Size i = unknown(k, 0); i >= 0) x[i] = 1;
  }
  for (int step = 0; step < inverse_steps; ++step) x = factor->solve(mass.times(x));
  return factor_of(x);
}

}  // namespace htwave::quadrature
