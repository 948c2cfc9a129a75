#include "algebra/polynomial.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

namespace htwave {
namespace {

/// A sum is centred if its parts are this many times as large as it is.
constexpr double tolerable_cancellation = 2;

double piece_value(const Piece& piece, std::span<const double> point) {
  const Formula function(piece.function);
  if (piece.has_one_coordinate()) return function(point[piece.coordinate]);
  if (piece.kind == Piece::Kind::general) return function(point);
  if (piece.kind == Piece::Kind::bond) return function(point.subspan(piece.coordinate, 2));
  const Formula others(piece.others);
  double product = 1;  // of the functions so far, or for a sum, of the others
  double sum = 0;
  for (std::size_t i = 0; i < point.size(); ++i) {
    const double value = function(point[i], static_cast<double>(i + 1));
    const double other = piece.kind == Piece::Kind::product ? value : others(point[i], static_cast<double>(i + 1));
    sum = sum * other + product * value;
    product *= other;
  }
  if (piece.kind == Piece::Kind::inverse_power) return std::pow(piece.offset + sum, -piece.power);
  return piece.kind == Piece::Kind::product ? product : sum;
}

double centre_of(const Side& side) { return std::midpoint(side.lower, side.upper); }

}  // namespace

Polynomial single_term(Pieces pieces, const Rounded& coefficient) {
  if (coefficient.is_zero()) return {};
  return {{std::move(pieces), coefficient}};
}

std::map<int, Expression> named_factors(const Pieces& pieces, std::string_view option) {
  std::map<int, Expression> factors;
  // Conditions sort first, and must be applied last.
  for (auto piece = pieces.rbegin(); piece != pieces.rend(); ++piece) {
    if (!piece->has_one_coordinate()) continue;
    Expression& product = factors.try_emplace(piece->coordinate, 1).first->second;
    product = within_size_limit(
        piece->kind == Piece::Kind::condition ? choice(piece->function, product, 0) : piece->function * product,
        option);
  }
  return factors;
}

Expression common_factor(const Pieces& pieces, std::string_view option) {
  Expression product = 1;
  for (const Piece& piece : pieces) {
    if (piece.kind == Piece::Kind::product) product = within_size_limit(product * piece.function, option);
  }
  return product;
}

double magnitude_at(const Polynomial& polynomial, std::span<const double> point) {
  std::map<Piece, double> known;
  double sum = 0;
  for (const auto& [pieces, coefficient] : polynomial) {
    double product = coefficient.value().value();
    for (const Piece& piece : pieces) {
      if (!known.contains(piece)) known[piece] = piece_value(piece, point);
      product *= known[piece];
    }
    sum += std::abs(product);
  }
  return sum;
}

Expression constant_expression(const Rounded& number) {
  return Expression::uncertain(number.value().value(), number.error().value());
}

std::optional<Additive> additive_form(const Polynomial& polynomial, std::string_view option) {
  Additive result;
  for (const auto& [pieces, coefficient] : polynomial) {
    if (!coefficient.value().fits_double()) return std::nullopt;
    const auto add = [&, multiple = constant_expression(coefficient)](const Expression& sum, const Expression& part) {
      return within_size_limit(sum + multiple * part, option);
    };
    if (pieces.empty()) {
      result.offset = coefficient;
    } else if (pieces.size() == 1 && pieces[0].kind == Piece::Kind::sum && pieces[0].others == 1) {
      result.common = add(result.common.value_or(0), pieces[0].function);
    } else if (const auto factors = named_factors(pieces, option);
               factors.size() == 1 && pieces.back().has_one_coordinate()) {
      Expression& sum = result.named[factors.begin()->first];
      sum = add(sum, factors.begin()->second);
    } else {
      return std::nullopt;
    }
  }
  return result;
}

std::optional<Polynomial> centred(const Additive& sum, std::span<const Side> sides) {
  Rounded total = sum.offset;
  double parts = std::abs(sum.offset.value().value());
  double variation = 0;
  std::optional<std::tuple<Expression, double, double>> known;  // the function and side that the next two are of
  double centre = 0;
  double change = 0;
  // Returns the function's value at the centre, and notes its size.
  const auto take_centre = [&](const Expression& function, const Side& side) {
    if (const std::tuple wanted{function, side.lower, side.upper}; known != wanted) {
      const Formula formula(function);
      known = wanted;
      centre = formula(centre_of(side));
      change = std::max(std::abs(formula(side.lower) - centre), std::abs(formula(side.upper) - centre));
    }
    total += Scaled(centre);
    parts += std::abs(centre);
    variation += change;
    return centre;
  };

  Pieces pieces;
  for (const auto& [i, function] : sum.named)
    pieces.push_back({.coordinate = i, .function = function - take_centre(function, sides[i])});
  if (sum.common) {
    // Coordinates that differ in their centres share the first one's.
    const Expression at_centre = Formula(sum.common->with(i_variable, 1))(centre_of(sides[0]));
    const bool alike =
        std::ranges::all_of(sides, [&](const Side& side) { return centre_of(side) == centre_of(sides[0]); });
    const Expression shift = alike ? sum.common->with(x_variable, centre_of(sides[0])) : at_centre;
    for (int i = 0; i < std::ssize(sides); ++i) {
      if (!shift.with(i_variable, i + 1).is_number()) return std::nullopt;
      take_centre(alike ? sum.common->with(i_variable, i + 1) : at_centre, sides[i]);
    }
    pieces.push_back({.kind = Piece::Kind::sum, .function = *sum.common - shift});
  }
  const double size = std::abs(total.value().value()) + variation;
  if (pieces.empty() || !std::isfinite(parts) || !(parts > tolerable_cancellation * size)) return std::nullopt;

  // A sum without a constant term gets none, so that its powers have no more terms than before.
  const bool absorbed = sum.offset.is_zero() && !sum.named.empty();
  if (absorbed) pieces[0].function = pieces[0].function + constant_expression(total);
  Polynomial result;
  if (!absorbed && total.value().mantissa() != 0) result[{}] = {total.value(), total.error()};
  for (const Piece& piece : pieces) result[{piece}] = Scaled(1);
  return result;
}

}  // namespace htwave
