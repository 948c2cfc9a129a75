#include "formula/spline.hpp"

#include <boost/container_hash/hash.hpp>
#include <functional>

namespace htwave {
namespace {

/// On more pieces than this, enclosures come from the control points alone.
constexpr int most_enclosed_pieces = 8;

/// The slopes of the cubic spline whose third derivative is continuous at the second and the last but one knot.
std::vector<double> spline_slopes(const Spline::Knots& x, std::span<const double> y) {
  const std::size_t n = x.size();
  const auto h = [&](std::size_t j) { return x[j + 1] - x[j]; };
  const auto secant = [&](std::size_t j) { return (y[j + 1] - y[j]) / h(j); };
  if (n == 2) return {secant(0), secant(0)};
  if (n == 3) {
    const double bend = (secant(1) - secant(0)) / (h(0) + h(1));
    return {secant(0) - bend * h(0), secant(0) + bend * h(0), secant(1) + bend * h(1)};
  }
  struct Row {
    double below, diagonal, above, right;
  };
  const auto end_value = [&](std::size_t outer, std::size_t inner) {
    const double share = h(outer) / (h(outer) + h(inner));
    return (2 + share) * h(inner) * secant(outer) + share * h(outer) * secant(inner);
  };
  std::vector<Row> rows{{0, h(1), h(0) + h(1), end_value(0, 1)}};
  for (std::size_t j = 1; j + 1 < n; ++j)
    rows.push_back({h(j), 2 * (h(j - 1) + h(j)), h(j - 1), 3 * (h(j) * secant(j - 1) + h(j - 1) * secant(j))});
  rows.push_back({h(n - 2) + h(n - 3), h(n - 3), 0, end_value(n - 2, n - 3)});
  for (std::size_t j = 1; j < n; ++j) {
    const double factor = rows[j].below / rows[j - 1].diagonal;
    rows[j].diagonal -= factor * rows[j - 1].above;
    rows[j].right -= factor * rows[j - 1].right;
  }
  std::vector<double> slopes(n);
  for (std::size_t j = n; j-- > 0;)
    slopes[j] = (rows[j].right - (j + 1 < n ? rows[j].above * slopes[j + 1] : 0)) / rows[j].diagonal;
  return slopes;
}

void each_index(const std::array<int, 3>& first, const std::array<int, 3>& last, const auto& visit) {
  for (int a = first[0]; a <= last[0]; ++a) {
    for (int b = first[1]; b <= last[1]; ++b) {
      for (int c = first[2]; c <= last[2]; ++c) visit(std::array{a, b, c});
    }
  }
}

bool has_few_pieces(const std::array<int, 3>& first, const std::array<int, 3>& last) {
  return (last[0] - first[0] + 1.0) * (last[1] - first[1] + 1.0) * (last[2] - first[2] + 1.0) <= most_enclosed_pieces;
}

Taylor times_plus(const Taylor& a, const Taylor& b, const Taylor& c) {
  const Taylor product = taylor_of(Operation::multiply, a, b, b);
  return taylor_of(Operation::add, product, c, c);
}
template <class Number>
Number times_plus(const Number& a, const Number& b, const Number& c) {
  return a * b + c;
}

}  // namespace

/// In the powers of variables that run from 0 to 1 across a piece.
template <class Number>
struct Spline::Polynomial {
  static constexpr std::array<int, 3> strides{1, 4, 16};

  std::array<int, 3> degrees{};
  std::array<Number, 64> coefficients;

  static int place(const std::array<int, 3>& powers) {
    return powers[0] + strides[1] * powers[1] + strides[2] * powers[2];
  }

  /// Horner's rule. `constant` makes a coefficient a Value.
  template <class Value, int argument = 2>
  Value at(const std::array<Value, 3>& point, const auto& constant, int offset = 0) const {
    if constexpr (argument < 0) {
      return constant(coefficients[offset]);
    } else {
      const auto factor = [&](int k) {
        return at<Value, argument - 1>(point, constant, offset + k * strides[argument]);
      };
      Value sum = factor(degrees[argument]);
      for (int k = degrees[argument] - 1; k >= 0; --k) sum = times_plus(sum, point[argument], factor(k));
      return sum;
    }
  }
};

Spline::Spline(int degree, std::vector<Knots> knots, std::vector<double> values)
    : degree_(degree), knots_(std::move(knots)), data_{std::move(values)} {
  for (int i = 0; i < arguments() && degree_ == 3; ++i) {
    const std::size_t step = stride(i);
    std::vector<double> line(count(i));
    for (int m = 0; m < 1 << i; ++m) {
      std::vector<double> derived = data_[m];
      for (std::size_t start = 0; start < derived.size(); ++start) {
        if (start / step % line.size() != 0) continue;
        for (std::size_t j = 0; j < line.size(); ++j) line[j] = derived[start + j * step];
        const std::vector<double> slopes = spline_slopes(knots_[i], line);
        for (std::size_t j = 0; j < line.size(); ++j) derived[start + j * step] = slopes[j];
      }
      data_.push_back(std::move(derived));
    }
  }
  complete();
}

// A cubic's control points lie a third of a cell from its knots, on the tangents.
void Spline::complete() {
  for (int i = 0; i < arguments(); ++i) {
    narrowest_.at(i) = infinity;
    for (std::size_t j = 1; j < knots_[i].size(); ++j)
      narrowest_.at(i) = std::min(narrowest_.at(i), DirectedRounding::sub_down(knots_[i][j], knots_[i][j - 1]));
  }
  for (std::size_t node = 0; node < data_[0].size() && degree_ == 3; ++node) {
    std::array<double, 3> thirds{};
    for (int i = 0; i < arguments(); ++i) {
      const Knots& x = knots_[i];
      const std::size_t j = node / stride(i) % x.size();
      const Range before = Range(x[j]) - x[j == 0 ? j : j - 1];
      thirds.at(i) = (max(before, Range(x[std::min(j + 1, x.size() - 1)]) - x[j]) / 3.0).upper();
    }
    double reach = 0;
    for (std::size_t m = 1; m < data_.size(); ++m) {
      double part = std::abs(data_[m][node]);
      for (int i = 0; i < arguments(); ++i)
        part = (m >> i & 1) == 0 ? part : DirectedRounding::mul_up(part, thirds.at(i));
      reach = DirectedRounding::add_up(reach, part);
    }
    reach_.push_back(reach);
  }
  boost::hash_combine(hash_, degree_);
  boost::hash_combine(hash_, knots_);
  boost::hash_combine(hash_, data_);
}

std::strong_ordering operator<=>(const Spline& a, const Spline& b) {
  if (&a == &b) return std::strong_ordering::equal;
  const std::partial_ordering order =
      std::tie(a.hash_, a.degree_, a.knots_, a.data_) <=> std::tie(b.hash_, b.degree_, b.knots_, b.data_);
  if (std::is_lt(order)) return std::strong_ordering::less;
  return std::is_gt(order) ? std::strong_ordering::greater : std::strong_ordering::equal;
}

bool Spline::is_finite() const {
  const auto are_finite = [](const std::vector<double>& numbers) {
    return std::ranges::all_of(numbers, [](double number) { return std::isfinite(number); });
  };
  return std::ranges::all_of(data_, are_finite) && are_finite(reach_);
}

std::optional<double> Spline::constant() const {
  const auto are_all = [](const std::vector<double>& numbers, double value) {
    return std::ranges::all_of(numbers, [&](double number) { return number == value; });
  };
  return are_all(data_[0], data_[0][0]) && are_all(reach_, 0) ? std::optional(data_[0][0]) : std::nullopt;
}

std::size_t Spline::stride(int argument) const {
  return argument + 1 >= arguments() ? 1 : count(argument + 1) * stride(argument + 1);
}

Spline Spline::basis(int argument, std::size_t k) const {
  Spline unit;
  unit.degree_ = degree_;
  unit.knots_ = {knots_[argument]};
  unit.data_.assign(degree_ == 3 ? 2 : 1, std::vector<double>(count(argument)));
  unit.data_[k / count(argument)][k % count(argument)] = 1;
  unit.complete();
  return unit;
}

Spline Spline::slice(int argument, std::size_t k) const {
  Spline rest;
  rest.degree_ = degree_;
  rest.knots_ = knots_;
  rest.knots_.erase(rest.knots_.begin() + argument);
  const auto step = static_cast<std::ptrdiff_t>(stride(argument));
  const auto size = static_cast<std::ptrdiff_t>(count(argument));
  for (std::size_t m = 0; m < data_.size(); ++m) {
    if ((m >> argument & 1) != k / count(argument)) continue;
    std::vector<double>& own = rest.data_.emplace_back();
    for (auto start = static_cast<std::ptrdiff_t>(k) % size * step; start < std::ssize(data_[m]); start += size * step)
      own.insert(own.end(), data_[m].begin() + start, data_[m].begin() + start + step);
  }
  rest.complete();
  return rest;
}

std::optional<std::size_t> Spline::slice_at(int argument, double x) const {
  const int piece = std::max(piece_of(argument, x), 0);
  const bool is_exact = degree_ == 0 ? !std::isnan(x) : x == knots_[argument][piece];
  return is_exact ? std::optional<std::size_t>(piece) : std::nullopt;
}

int Spline::piece_of(int argument, double x) const {
  const Knots& knots = knots_[argument];
  const int piece = static_cast<int>(std::ranges::upper_bound(knots, x) - knots.begin()) - 1;
  return degree_ == 0 ? std::clamp(piece, 0, static_cast<int>(knots.size()) - 2) : piece;
}

template <class Number>
Spline::Polynomial<Number> Spline::polynomial(const Piece& piece) const {
  Polynomial<Number> result;
  for (int i = 0; i < arguments(); ++i)
    result.degrees.at(i) = piece.at(i) < 0 || piece.at(i) + 1 >= std::ssize(knots_[i]) ? 0 : degree_;
  // Along each argument there stand at first the values at both ends, and then the slopes there.
  each_index({}, result.degrees, [&](const Piece& entry) {
    std::size_t node = 0;
    int derivatives = 0;
    for (int i = 0; i < arguments(); ++i) {
      node = node * count(i) + std::max(piece.at(i), 0) + entry.at(i) % 2;
      derivatives |= entry.at(i) / 2 << i;
    }
    result.coefficients[result.place(entry)] = data_[derivatives][node];
  });
  for (int i = 0; i < arguments(); ++i) {
    if (result.degrees.at(i) == 0) continue;
    const Number width = Number(knots_[i][piece.at(i) + 1]) - knots_[i][piece.at(i)];
    Piece others = result.degrees;
    others.at(i) = 0;
    each_index({}, others, [&](const Piece& line) {
      const auto entry = [&](int k) -> Number& {
        return result.coefficients[result.place(line) + k * result.strides.at(i)];
      };
      const Number rise = entry(1) = entry(1) - entry(0);
      if (degree_ == 1) return;
      const Number first = width * entry(2);
      const Number second = width * entry(3);
      entry(1) = first;
      entry(2) = 3.0 * rise - 2.0 * first - second;
      entry(3) = first + second - 2.0 * rise;
    });
  }
  return result;
}

double Spline::operator()(const std::array<double, 3>& point) const {
  Piece piece{};
  std::array<double, 3> places{};
  for (int i = 0; i < arguments(); ++i) {
    if (std::isnan(point.at(i))) return point.at(i);
    const int j = piece.at(i) = piece_of(i, point.at(i));
    if (j >= 0 && j + 1 < std::ssize(knots_[i]))
      places.at(i) = (point.at(i) - knots_[i][j]) / (knots_[i][j + 1] - knots_[i][j]);
  }
  return polynomial<double>(piece).at(places, std::identity());
}

/// The piece's own variable, on the part of x that lies in the piece.
Range Spline::place_in(int argument, int piece, const Range& x) const {
  const Knots& knots = knots_[argument];
  if (piece < 0 || piece + 1 >= std::ssize(knots)) return 0.0;
  const Range inside = intersect(x, Range(knots[piece], knots[piece + 1]));
  return intersect((inside - knots[piece]) / (Range(knots[piece + 1]) - knots[piece]), Range(0.0, 1.0));
}

/// The pieces that a box meets. Where it `is_open`, one that only holds its upper end does not count.
Spline::Block Spline::block_of(const std::array<Range, 3>& box, const std::array<bool, 3>& is_open) const {
  Block block;
  for (int i = 0; i < arguments(); ++i) {
    const int first = block.first.at(i) = piece_of(i, box.at(i).lower());
    const int last = piece_of(i, box.at(i).upper());
    block.last.at(i) = is_open.at(i) && last > first && knots_[i][last] == box.at(i).upper() ? last - 1 : last;
  }
  return block;
}

/// Of the control points of the block's pieces, which enclose the spline there.
Range Spline::hull_on(const Block& block) const {
  Block nodes;
  for (int i = 0; i < arguments(); ++i) {
    nodes.first.at(i) = std::max(block.first.at(i), 0);
    nodes.last.at(i) = std::min(block.last.at(i) + (degree_ == 0 ? 0 : 1), static_cast<int>(count(i)) - 1);
  }
  const std::array steps{stride(0), stride(1)};
  double least = infinity;
  double most = -infinity;
  each_index(nodes.first, nodes.last, [&](const Piece& index) {
    const std::size_t node = index[0] * steps[0] + index[1] * steps[1] + index[2];
    const double value = data_[0][node];
    least = std::min(least, reach_.empty() ? value : DirectedRounding::sub_down(value, reach_[node]));
    most = std::max(most, reach_.empty() ? value : DirectedRounding::add_up(value, reach_[node]));
  });
  return {least, most};
}

Range Spline::range_on(const Block& block, const std::array<Range, 3>& box) const {
  const Range coarse = hull_on(block);
  if (degree_ == 0 || !has_few_pieces(block.first, block.last)) return coarse;
  Range all = Range::empty();
  each_index(block.first, block.last, [&](const Piece& piece) {
    std::array<Range, 3> places{};
    for (int i = 0; i < arguments(); ++i) places.at(i) = place_in(i, piece.at(i), box.at(i));
    const Range own = polynomial<Range>(piece).at(places, std::identity());
    all = hull(all, is_bounded(own) ? own : coarse);
  });
  return intersect(all, coarse);
}

Values Spline::values(const std::array<Values, 3>& operands) const {
  std::array<Range, 3> box{};
  bool may_be_undefined = false;
  for (int i = 0; i < arguments(); ++i) {
    box.at(i) = operands.at(i).range;
    if (empty(box.at(i))) return {Range::empty(), true};
    may_be_undefined = may_be_undefined || operands.at(i).may_be_undefined;
  }
  const bool is_continuous = degree_ > 0;
  return {range_on(block_of(box, {is_continuous, is_continuous, is_continuous}), box), may_be_undefined};
}

Taylor Spline::taylor_on(const Piece& piece, const std::array<Taylor, 3>& operands) const {
  const Polynomial<Range> own = polynomial<Range>(piece);
  std::array<Taylor, 3> places = operands;
  for (int i = 0; i < arguments(); ++i) {
    if (own.degrees.at(i) == 0) continue;
    Taylor& place = places.at(i);
    place[0] = place_in(i, piece.at(i), place[0]);
    for (int k = 1; k < place.valid; ++k) place[k] /= Range(knots_[i][piece.at(i) + 1]) - knots_[i][piece.at(i)];
  }
  return own.at(places, [](const Range& value) { return Taylor::constant({value}, taylor_terms); });
}

// An operand that strictly rises or falls reaches the end of its range on the box's boundary alone. Across a knot as
// many entries hold as the spline's smoothness allows. An operand that is constant along the direction crosses none.
Taylor Spline::taylor(const std::array<Taylor, 3>& operands) const {
  std::array<Range, 3> box{};
  std::array<bool, 3> is_open{};
  int valid = taylor_terms;
  bool varies = false;
  bool is_defined = true;
  for (int i = 0; i < arguments(); ++i) {
    const Taylor& operand = operands.at(i);
    box.at(i) = operand[0];
    is_open.at(i) = degree_ > 0 || (operand.valid > 1 && !zero_in(operand[1]));
    valid = std::min(valid, operand.valid);
    varies = varies || !operand.is_constant();
    is_defined = is_defined && !operand.may_be_undefined && !empty(operand[0]);
  }
  if (!varies || !is_defined) {
    Taylor result = Taylor::constant(values({operands[0].values(), operands[1].values(), operands[2].values()}), valid);
    if (varies) result = {result.coefficients, 1, taylor_terms, true};
    return result;
  }
  const Block block = block_of(box, is_open);
  Taylor result = Taylor::constant({range_on(block, box)}, valid);
  result.skips_boundary = degree_ == 0 && block.last != block_of(box, {}).last;
  if (singleton(result[0])) return result;
  for (int i = 0; i < arguments(); ++i) {
    if (operands.at(i).is_constant() || block.first.at(i) == block.last.at(i)) continue;
    const bool leaves_grid = block.first.at(i) < 0 || block.last.at(i) + 1 >= std::ssize(knots_[i]);
    result.valid = std::min(result.valid, degree_ == 0 ? 1 : (degree_ == 1 || leaves_grid ? 2 : 3));
    result.nonzero = taylor_terms;
  }
  if (degree_ == 0) return result;
  if (!has_few_pieces(block.first, block.last)) {
    // The slope of a polynomial is at most its degree times the steps between its control points.
    result.valid = std::min(result.valid, 2);
    result.nonzero = taylor_terms;
    const Range steps = static_cast<double>(degree_) * Range(-width(result[0]), width(result[0]));
    for (int i = 0; i < arguments(); ++i) result[1] += steps / narrowest_.at(i) * operands.at(i)[1];
    return result;
  }
  each_index(block.first, block.last, [&](const Piece& piece) {
    const Taylor own = taylor_on(piece, operands);
    result.valid = std::min(result.valid, own.valid);
    result.nonzero = std::max(result.nonzero, own.nonzero);
    for (int k = 1; k < result.valid; ++k) result[k] = piece == block.first ? own[k] : hull(result[k], own[k]);
  });
  return result;
}

}  // namespace htwave
