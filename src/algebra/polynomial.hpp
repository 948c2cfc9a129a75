// Sums of separable terms, whose factors are formulas.
#pragma once

#include <compare>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "algebra/arithmetic.hpp"
#include "algebra/formula.hpp"

namespace htwave {

/// One factor of a term.
struct Piece {
  enum class Kind {
    condition,  ///< a factor that is 0 or 1; where it is 0, the others of its coordinate need not be defined
    factor,
    product,
    sum,
    pairs,  ///< of `function` in the first coordinate and `others` in the second
    inverse_power,
    general,
    bond,  ///< a function of its coordinate and the next
  };

  Kind kind = Kind::factor;
  int coordinate = 0;  ///< of a condition, a factor or a bond
  Expression function{};
  Expression others = 1;  ///< of sum(E, F)
  double offset = 0;      ///< of an inverse power
  double power = 0;
  std::vector<int> coordinates{};  ///< of a general piece, unless it is in the whole point

  [[nodiscard]] bool has_one_coordinate() const { return kind == Kind::condition || kind == Kind::factor; }
  auto operator<=>(const Piece&) const = default;  // NOLINT(modernize-use-nullptr): the 0 is the compiler's own
};

/// Sorted, so that like terms are equal. A constant has no pieces.
using Pieces = std::vector<Piece>;
/// Each term with its coefficient, which is not zero.
using Polynomial = std::map<Pieces, Rounded>;

[[nodiscard]] Polynomial single_term(Pieces pieces, const Rounded& coefficient = {1});

/// The product of a term's conditions and factors, for each coordinate that has any.
[[nodiscard]] std::map<int, Expression> named_factors(const Pieces& pieces, std::string_view option);
/// The product of a term's pieces of the kind `product`.
[[nodiscard]] Expression common_factor(const Pieces& pieces, std::string_view option);

/// The sum of the magnitudes of the terms at a point.
[[nodiscard]] double magnitude_at(const Polynomial& polynomial, std::span<const double> point);

/// offset + sum over i of common(x_i) + sum of the functions of named coordinates
struct Additive {
  Rounded offset{};
  std::optional<Expression> common{};
  std::map<int, Expression> named{};
};

/// The polynomial in that form, if it has it and its coefficients are within the range of a double.
[[nodiscard]] std::optional<Additive> additive_form(const Polynomial& polynomial, std::string_view option);
/// A sum such as x1 - x2 far from the origin, with each part less its value at the centre of the box, so that its
/// powers do not cancel when they are multiplied out. Nothing if its parts are no larger than it is.
[[nodiscard]] std::optional<Polynomial> centred(const Additive& sum, std::span<const Side> sides);

/// A constant that carries its rounding error.
[[nodiscard]] Expression constant_expression(const Rounded& number);

}  // namespace htwave
