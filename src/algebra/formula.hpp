// From the syntax of an expression to a function that can be evaluated and enclosed.
#pragma once

#include <string_view>

#include "algebra/syntax.hpp"
#include "formula/program.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

inline constexpr std::size_t max_formula_length = 4000;  ///< of text that is evaluated as a whole
inline constexpr std::size_t max_formula_size = 20'000;  ///< of an Expression

// The variables of a function of one coordinate.
inline constexpr int x_variable = 0;
inline constexpr int i_variable = 1;  ///< the coordinate's number, from 1
inline constexpr int side_variable = 2;

/// A function of x or the one named coordinate, of i and of side.
[[nodiscard]] Expression expression_of(const Syntax& node, const Scope& scope);
/// A function of up to three increasing coordinates, which must include those of the node; by default x1 to x3.
/// prod() and sum() are written out.
[[nodiscard]] Expression point_expression_of(const Syntax& node, const Scope& scope,
                                             std::span<const int> coordinates = {});
/// What a node that is no leaf and does not run over the coordinates makes of its operands.
[[nodiscard]] Expression combined(const Syntax& node, std::span<const Expression> operands);
/// Refuses an expression above max_formula_size.
[[nodiscard]] Expression within_size_limit(Expression expression, std::string_view option);

/// The callable of a Field that comes from a formula. Whoever finds it there can enclose the function.
struct FieldFormula {
  Formula formula;

  double operator()(double x, int i) const { return formula(x, i + 1); }
  /// As a function of x alone, for a coordinate from 0.
  [[nodiscard]] Expression in_coordinate(int i) const { return formula.expression().with(i_variable, i + 1); }
};
/// It is uniform unless the expression mentions i.
[[nodiscard]] Field field_of(const Expression& expression);

/// A function of (x, i, side), as far as the scope allows them.
[[nodiscard]] Formula parse_formula(std::string_view text, const Scope& scope);
/// A function of x and i. It is unset if the text is a constant that equals `neutral`.
[[nodiscard]] Field parse_field(std::string_view text, Scope scope, double neutral);

/// The value of a node without variables. Refuses one that is not finite.
[[nodiscard]] Scaled constant_value(const Syntax& node, const Scope& scope);
/// An expression in d, pi, e and the defined constants.
[[nodiscard]] Scaled parse_constant(std::string_view text, const Scope& scope);
/// As parse_constant, within the range of a double.
[[nodiscard]] double parse_real(std::string_view text, const Scope& scope);
/// As parse_real for an option that is mostly a plain number, in which a D exponent is no likely slip.
[[nodiscard]] double parse_number_or_formula(std::string_view text, const Scope& scope);

}  // namespace htwave
