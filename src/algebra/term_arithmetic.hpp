#pragma once

#include <cmath>
#include <functional>
#include <set>

#include "algebra/polynomial.hpp"

namespace htwave {

/// A unit of work is about the copy of one piece.
inline constexpr std::size_t work_per_operation = 10;

/// Why a part of the expression cannot be written as separable terms.
struct Inseparable {
  std::string_view text;
  std::string cause = "does not separate into functions of one coordinate";
};

[[nodiscard]] inline Polynomial constant_term(Scaled value) { return single_term({}, value); }

[[nodiscard]] inline bool is_whole(double number) { return number == std::floor(number); }

/// Sums, products and powers of separable terms, within a limit on the work. What is no such sum throws Inseparable for
/// `whole`, the part of the expression that it comes from.
class TermArithmetic {
 public:
  explicit TermArithmetic(const Scope& scope) : scope_(scope) {}

  [[nodiscard]] const Scope& scope() const { return scope_; }
  /// Whether a term that does not separate may be fitted in all coordinates at once.
  [[nodiscard]] bool fits_whole_point() const;

  void add(Polynomial& sum, const Polynomial& terms, bool negated, const Syntax& whole);
  void add(Polynomial& sum, const Pieces& pieces, const Rounded& coefficient, const Syntax& whole);
  Polynomial multiplied(const Polynomial& a, const Polynomial& b, const Syntax& whole);
  Polynomial raised(const Polynomial& base, double power, const Syntax& whole);
  /// Applies a multiplicative function to a single product, leaving out its coefficient. The factors of one
  /// coordinate stay together: their product may be positive though they are not.
  std::optional<Pieces> mapped(const Polynomial& argument, const std::function<Expression(const Expression&)>& map);
  [[nodiscard]] Additive additive(const Polynomial& polynomial, const Syntax& whole) const;
  Scaled constant(const Syntax& node);

  /// Refuses the expression once the work is beyond the limit.
  void charge(std::size_t work);
  /// Equal functions become one object, which makes comparing them quick.
  Expression charged(const Expression& function);
  [[nodiscard]] std::size_t work() const { return work_; }

 private:
  Polynomial inverse_power(const Polynomial& base, double power, const Syntax& whole);

  Scope scope_;
  std::set<Expression> functions_;
  std::size_t work_ = 0;
};

}  // namespace htwave
