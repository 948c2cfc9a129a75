// A root of the norm's weight spans many orders, so it is approximated relatively. With g = power psi', a continuous q
// equals (1 + delta) e^(power psi), where log(1 + delta) has the derivative (q' - g q) / q. That is bounded on each
// cell, and integrated from the lower end.
#include <map>

#include "basis/legendre.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "formula/encloser.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/stored_node.hpp"
#include "function/stored_term.hpp"
#include "operator/norm_weight.hpp"
#include "space/finer_grid.hpp"

namespace htwave {
namespace {

/// A higher degree needs fewer cells, but adds to the degree on all cells of the function.
constexpr Size root_degree = 8;
/// Of log q on a cell. It keeps q's Legendre series visibly positive, and lets the iteration converge.
constexpr double largest_cell_rise = 1;
constexpr int picard_steps = 24;
/// Covers the arithmetic in long double, and the rounding of q to doubles.
constexpr double root_rounding = 16 * std::numeric_limits<double>::epsilon();
/// A fit allows more error on narrow cells, so it is repeated with an accuracy that is finer by this factor.
constexpr double slope_fit_gain = 16;
constexpr int slope_fit_attempts = 4;
constexpr int slope_probes = 16;
constexpr double root_snap = 1.0 / 64;  // of a part; its middle gives way to a break of the function that is so near
/// Of the side's largest coordinate. A narrower cell of the slope's fit is a sliver, which may hold a jump.
constexpr double root_sliver = 8 * std::numeric_limits<double>::epsilon();

/// Coefficients of a polynomial on [-1, 1].
using LongSeries = std::vector<long double>;

long double sum_of_magnitudes(std::span<const long double> series) {
  long double sum = 0;
  for (const long double coefficient : series) sum += std::abs(coefficient);
  return sum;
}

/// A polynomial in powers of y times one in classical Legendre polynomials, in the latter.
LongSeries powers_times_legendre(const LongSeries& powers, const LongSeries& legendre) {
  LongSeries product(powers.size() + legendre.size());
  LongSeries next(product.size());
  for (auto power = powers.rbegin(); power != powers.rend(); ++power) {
    std::ranges::fill(next, 0);
    for (std::size_t m = 0; m + 1 < product.size(); ++m) {
      const long double share = product[m] / static_cast<long double>(2 * m + 1);
      next[m + 1] += share * static_cast<long double>(m + 1);
      if (m > 0) next[m - 1] += share * static_cast<long double>(m);
      if (m < legendre.size()) next[m] += *power * legendre[m];
    }
    product.swap(next);
  }
  return product;
}

/// The fit on a part of one of its cells, in powers of the part's coordinate y.
LongSeries in_powers(const Cellwise& fit, Size cell, const Span& part) {
  const Position lower = fit.grid.breaks[cell];
  const Position width = fit.grid.breaks[cell + 1] - lower;
  const long double centre = ((part.lower - lower) + (part.upper - lower)) / width - 1;
  const long double reach = (Position{part.upper} - part.lower) / width;
  LongSeries sum(fit.terms);
  LongSeries before(fit.terms + 1);
  LongSeries current(fit.terms + 1);
  current[0] = 1;
  for (Size m = 0; m < fit.terms; ++m) {
    const auto n = static_cast<long double>(m);
    const long double coefficient = fit.on(cell)(m, 0) * std::sqrt((2 * n + 1) / fit.grid.width(cell));
    for (Size k = 0; k <= m; ++k) sum[k] += coefficient * current[k];
    for (Size k = 0; k <= m + 1; ++k)
      before[k] =
          ((2 * n + 1) * (centre * current[k] + (k > 0 ? reach * current[k - 1] : 0)) - n * before[k]) / (n + 1);
    before.swap(current);
  }
  return sum;
}

/// q on one cell, with the value 1 at its lower end.
struct RootPiece {
  LongSeries legendre{1};
  double defect = infinity;  ///< bounds |q' - g q| / q for the fit g, in the unit of the side's length
};

/// Solves q' = g q by Galerkin's method. `rate` is g in powers of y and per unit of y; `share` is the cell's width.
RootPiece solve_root_piece(const LongSeries& rate, double share) {
  RootPiece piece;
  if (!(2 * sum_of_magnitudes(rate) <= largest_cell_rise)) return piece;
  LongSeries& q = piece.legendre;
  q.resize(root_degree + 1);
  LongSeries slope;
  for (int step = 0; step < picard_steps; ++step) {
    slope = powers_times_legendre(rate, q);
    slope.resize(root_degree);
    std::ranges::fill(q, 0);
    q[0] = 1 + slope[0];
    for (Size m = 0; m < root_degree; ++m) {
      const long double part = slope[m] / static_cast<long double>(2 * m + 1);
      q[m + 1] += part;
      if (m > 0) q[m - 1] -= part;
    }
  }
  LongSeries residual = powers_times_legendre(rate, q);
  for (Size m = 0; m < root_degree; ++m) residual[m] -= slope[m];
  const long double least = q[0] - sum_of_magnitudes(std::span(q).subspan(1));
  if (least > 0) piece.defect = static_cast<double>(2 * sum_of_magnitudes(residual) / (least * share));
  return piece;
}

/// A break near the middle of a part. It comes from halving the side, as most breaks of stored functions do, so that
/// the union of the grids has no slivers.
double dyadic_break(Span side, const Span& part) {
  const double centre = part.at({}, 0.5);
  while (side.grid().can_halve(0)) {
    const auto middle = static_cast<double>(side.grid().middle(0));
    if (std::abs(middle - centre) <= part.length() / 4) return middle;
    (middle < centre ? side.lower : side.upper) = middle;
  }
  return centre;
}

/// The grid's inner break that is nearest to x, if it is within `reach`; else x.
double snapped_break(const Grid& grid, double x, double reach) {
  const auto above = std::lower_bound(grid.breaks.begin() + 1, grid.breaks.end() - 1, x);
  const auto nearest = *above - x < x - *(above - 1) ? above : above - 1;
  const bool is_inner = nearest != grid.breaks.begin() && nearest != grid.breaks.end() - 1;
  return is_inner && std::abs(*nearest - x) <= reach ? static_cast<double>(*nearest) : x;
}

/// q, with bounds on log(1 + delta) and on its derivative.
struct RootPolynomial {
  Cellwise function;
  double error = 0;
  double slope_error = 0;
  double squared_slope_error = 0;  ///< its mean over the side
};

class RootBuilder {
 public:
  /// `start` encloses the root at the lower end.
  RootBuilder(const Univariate& slope, const Range& start, const Side& side, int power, double accuracy)
      : side_{side.lower, side.upper},
        is_periodic_(side.boundary[0] == Boundary::periodic),
        start_(start),
        power_(power) {
    double steepest = 1;
    const std::function<double(double)> value = slope.callable();
    for (int k = 0; k <= slope_probes; ++k)
      steepest = std::max(steepest, side_.length() * std::abs(value(side_.at({}, 1.0 * k / slope_probes))));
    aim_ = std::max(accuracy / 4, root_rounding * steepest);
    CoefficientAim aim{.accuracy = aim_ / steepest, .scale = 1 / side_.length(), .name = "--norm-weight"};
    for (int attempt = 0; attempt < slope_fit_attempts; ++attempt, aim.accuracy /= slope_fit_gain) {
      slope_ = resolve_coefficient(slope, side_, aim);
      const auto is_accurate = [&](const Part& part) { return side_.length() * slope_.errors[part.cell] <= aim_; };
      if (std::ranges::all_of(wide_parts(side_.grid()), is_accurate)) break;
    }
  }

  /// For a function on the grid `other`. The union of the two grids has no new slivers, which would turn the rounding
  /// of the product's values into large slopes.
  [[nodiscard]] RootPolynomial polynomial(const Grid& other) {
    parts_.clear();
    correction_ = 0;
    for (const Part& part : wide_parts(other)) subdivide(part, other);
    if (is_periodic_) {
      // A constant added to g makes up for what q gains in one period.
      for (const Part& part : parts_) correction_ -= std::log(upper_value(part.piece));
      for (Part& part : parts_) part.piece = solved(part);
    }
    Grid grid{{side_.lower}};
    for (const Part& part : parts_) grid.breaks.push_back(part.span.upper);
    RootPolynomial q{Cellwise::zero(grid, root_degree + 1, 1), width(start_) / start_.lower() + root_rounding};
    long double value = power_ > 0 ? median(start_) : 1.0L / median(start_);
    const Vector magnitudes = slope_.magnitudes();
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      const Part& part = parts_[cell];
      for (Size m = 0; m < std::ssize(part.piece.legendre); ++m) {
        q.function.on(cell)(m, 0) =
            static_cast<double>(value * part.piece.legendre[m]) * std::sqrt(grid.width(cell)) / legendre_peak(m);
      }
      value *= upper_value(part.piece);
      const double defect = part.piece.defect + static_cast<double>(std::abs(correction_)) +
                            side_.length() * (slope_.errors[part.cell] + root_rounding * magnitudes[part.cell]);
      const auto [share, excess] = on_slivers(part, magnitudes);
      q.error += defect * grid.width(cell) + excess * share;
      q.slope_error = std::max(q.slope_error, defect + excess);
      q.squared_slope_error += square(defect) * grid.width(cell) + square(defect + excess) * share;
    }
    return q;
  }

 private:
  struct Part {
    Size cell = 0;  ///< of the slope's fit
    Span span;
    RootPiece piece{};
  };

  /// The cells of the fit that are no slivers. Each takes the slivers before it, as elements do, and the last also
  /// those after it. An end that is a sliver away from a break of `other` moves there.
  [[nodiscard]] std::vector<Part> wide_parts(const Grid& other) const {
    const std::vector<Position>& breaks = slope_.grid().breaks;
    const double narrow = root_sliver * std::max(std::abs(side_.lower), std::abs(side_.upper));
    std::vector<Part> parts;
    for (Size cell = 0; cell < slope_.grid().cells(); ++cell) {
      if (breaks[cell + 1] - breaks[cell] <= narrow) continue;
      const double end = snapped_break(other, static_cast<double>(breaks[cell + 1]), narrow / 2);
      parts.push_back({cell, {parts.empty() ? side_.lower : parts.back().span.upper, end}});
    }
    if (parts.empty()) return {{0, side_}};
    parts.back().span.upper = side_.upper;
    return parts;
  }

  /// The share of the side that a part covers outside its own cell, and a bound on what the defect gains there.
  [[nodiscard]] std::pair<double, double> on_slivers(const Part& part, const Vector& magnitudes) const {
    const std::vector<Position>& breaks = slope_.grid().breaks;
    Position length = 0;
    double steepest = 0;
    for (Size cell = std::ranges::upper_bound(breaks, part.span.lower) - breaks.begin() - 1;
         breaks[cell] < part.span.upper; ++cell) {
      if (cell == part.cell) continue;
      length +=
          std::min<Position>(breaks[cell + 1], part.span.upper) - std::max<Position>(breaks[cell], part.span.lower);
      steepest = std::max(steepest, magnitudes[cell]);
    }
    if (length == 0) return {0, 0};
    const auto continued = static_cast<double>(sum_of_magnitudes(in_powers(slope_.fit, part.cell, part.span)));
    return {static_cast<double>(length) / side_.length(), side_.length() * (steepest + continued)};
  }

  static long double upper_value(const RootPiece& piece) {
    long double sum = 0;
    for (const long double coefficient : piece.legendre) sum += coefficient;
    return sum;
  }

  [[nodiscard]] RootPiece solved(const Part& part) {
    poll_limits();
    const std::tuple key{part.cell, part.span.lower, part.span.upper, correction_};
    if (const auto known = pieces_.find(key); known != pieces_.end()) return known->second;
    const long double half = (Position{part.span.upper} - part.span.lower) / 2;
    LongSeries rate = in_powers(slope_.fit, part.cell, part.span);
    for (long double& coefficient : rate) coefficient *= power_ * half;
    rate[0] += correction_ * half / side_.length();
    return pieces_[key] = solve_root_piece(rate, part.span.length() / side_.length());
  }

  void subdivide(Part part, const Grid& other) {
    part.piece = solved(part);
    if (part.piece.defect <= aim_ || !part.span.grid().can_halve(0)) return parts_.push_back(std::move(part));
    const double middle = snapped_break(other, dyadic_break(side_, part.span), root_snap * part.span.length());
    subdivide({part.cell, {part.span.lower, middle}}, other);
    subdivide({part.cell, {middle, part.span.upper}}, other);
  }

  Span side_;
  bool is_periodic_;
  Range start_;
  int power_;
  double aim_ = 0;  // for the error of the slope's fit, and for the defect
  long double correction_ = 0;
  Coefficient slope_;
  std::vector<Part> parts_;
  std::map<std::tuple<Size, double, double, long double>, RootPiece> pieces_;  // by the part and the correction
};

/// The builders of the coordinates, each made when it is first needed.
class RootBuilders {
 public:
  RootBuilders(const NormWeight& weight, int power, double accuracy)
      : weight_(&weight), power_(power), accuracy_(accuracy / static_cast<double>(weight.roots.size())) {}

  /// Null if the weight does not depend on the coordinate.
  RootBuilder* of(int i) {
    if (i >= std::ssize(weight_->roots)) return nullptr;
    const Univariate& root = weight_->roots[i];
    const Expression* formula = root.formula();
    if (formula != nullptr && *formula == 1) return nullptr;
    const Side& side = weight_->sides[i];
    const Key key{formula != nullptr ? *formula : Expression(i), side.lower, side.upper, side.boundary[0]};
    if (!known_.contains(key)) {
      const Range start =
          formula != nullptr ? Encloser(*formula).values({side.lower}).range : Range(root.callable()(side.lower));
      known_.emplace(key, RootBuilder(weight_->slopes[i], start, side, power_, accuracy_));
    }
    return &known_.at(key);
  }

 private:
  using Key = std::tuple<Expression, double, double, Boundary>;  // a black box has its coordinate for a formula

  const NormWeight* weight_;
  int power_;
  double accuracy_;
  std::map<Key, RootBuilder> known_;
};

}  // namespace

Reweighted reweighted(const Tree& tree, const StoredFunction& stored, const NormWeight& weight, int power,
                      double accuracy, std::string_view option) {
  if (weight.roots.empty()) return {stored, 0, Vector(tree.dim()), Vector(tree.dim())};
  RootBuilders builders(weight, power, accuracy);
  std::vector<Vector> own_errors(tree.size(), Vector(3));
  const auto read_product = [&](int node) {
    StoredNode source = stored.read(node);
    const int i = tree.number(tree[node].begin);
    RootBuilder* builder = tree[node].is_leaf() ? builders.of(i) : nullptr;
    if (builder == nullptr) return source;
    const Cellwise f = stored_leaf(source);
    if (f.grid.whole() != Span{weight.sides[i].lower, weight.sides[i].upper}.grid())
      refuse("{} lives on another box: see coordinate {} of --box", option, i + 1);
    const RootPolynomial q = builder->polynomial(f.grid);
    own_errors[node] = {q.error, q.slope_error, std::sqrt(q.squared_slope_error)};
    return store_leaf(
        on_finer_grid(f, with_breaks(f.grid, q.function.grid.breaks), f.terms + root_degree, &q.function));
  };
  const FunctionTensor product = read_stored({stored.children, read_product, stored.factor}, tree, {}, option);

  const auto nodes = std::make_shared<std::vector<StoredNode>>(tree.size());
  const std::vector<Vector> errors = tree.gather([&](int node) {
    (*nodes)[node] = tree[node].is_leaf() ? store_leaf(product.leaf(node)) : store_transfer(product.tensor[node]);
    return own_errors[node];
  });
  double logarithm = 0;
  for (const Vector& own : errors) logarithm += own[0];
  Reweighted result{{stored.children, [nodes](int node) { return nodes->at(node); }, Scaled(1, product.exponent)},
                    std::expm1(logarithm),
                    Vector(tree.dim()),
                    Vector(tree.dim())};
  for (int node = 0; node < tree.size(); ++node) {
    if (!tree[node].is_leaf()) continue;
    result.slope_errors[tree[node].begin] = (1 + result.error) * errors[node][1];
    result.rms_slope_errors[tree[node].begin] = (1 + result.error) * errors[node][2];
  }
  return result;
}

}  // namespace htwave
