// Evaluation of expressions. Users' text never reaches muParser: it gets code written from the syntax tree, so its
// assignments, comma lists and short value of pi cannot take effect.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "htwave/problem/problem.hpp"
#include "problem/syntax.hpp"

namespace htwave {

inline constexpr std::size_t max_formula_length = 4000;  ///< of text that is evaluated as a whole

/// muParser code in the variables _1, _2 and _3, which can stand as the operand of any operator.
using Code = std::string;

/// Code in which x or the one named coordinate is _1, i is _2 and side is _3.
[[nodiscard]] Code formula_code(const Syntax& node, const Scope& scope);
/// Code in which x1 to x3 are _1 to _3, with prod() and sum() written out. @pre scope.dim <= 3
[[nodiscard]] Code point_code(const Syntax& node, const Scope& scope);
[[nodiscard]] Code number_code(double value);

/// Compiled code. Copies share one parser, so one thread at a time may call them.
class Formula {
 public:
  Formula(const Code& code, std::string_view option);

  double operator()(double first = 0, double second = 0, double third = 0) const;
  /// As a function of x and i; uniform unless it mentions i.
  [[nodiscard]] Field field() const;

 private:
  struct Compiled;
  std::shared_ptr<Compiled> compiled_;
  bool uniform_;
};

/// A function of (x, i, side), as far as the scope allows them.
[[nodiscard]] Formula parse_formula(std::string_view text, const Scope& scope);
/// A function of x and i. It is unset if the text is a constant that equals `neutral`.
[[nodiscard]] Field parse_field(std::string_view text, int dim, std::string_view option, double neutral);

/// The value of a node without variables. Refuses one that is not finite.
[[nodiscard]] Scaled constant_value(const Syntax& node, const Scope& scope);
/// An expression in d, pi and e.
[[nodiscard]] Scaled parse_constant(std::string_view text, int dim, std::string_view option);
/// As parse_constant, within the range of a double.
[[nodiscard]] double parse_real(std::string_view text, int dim, std::string_view option);

}  // namespace htwave
