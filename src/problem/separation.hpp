// Rewrites an expression in the whole point as a sum of separable terms.
#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "problem/formula.hpp"

namespace htwave {

/// One factor of a term. It refers to code by its number in the Separation.
struct Piece {
  enum class Kind { factor, product, sum, inverse_power, general };
  static constexpr int none = -1;

  Kind kind = Kind::factor;
  int coordinate = 0;  ///< of a factor
  int code = none;
  int others = none;  ///< of sum(E, F)
  double offset = 0;  ///< of an inverse power
  double power = 0;

  auto operator<=>(const Piece&) const = default;  // NOLINT(modernize-use-nullptr): the 0 is the compiler's own
};

/// Sorted, so that like terms are equal. A constant has no pieces.
using Pieces = std::vector<Piece>;
/// Each term with its coefficient, which is not zero.
using Polynomial = std::map<Pieces, Scaled>;

/// The separation of one expression. Its total work is bounded, so that any input is accepted or refused quickly.
class Separation {
 public:
  explicit Separation(const Scope& scope) : scope_(scope) {}

  /// A term that does not separate becomes general if the dimension allows, and is refused otherwise.
  [[nodiscard]] Polynomial expand_terms(const Syntax& root);
  [[nodiscard]] const Code& code(int number) const { return *codes_[number]; }
  /// The code, compiled once however often it is asked for.
  [[nodiscard]] const Formula& compile(const Code& code);

 private:
  /// offset + sum over i of common(x_i) + sum of the functions of named coordinates
  struct Additive {
    double offset = 0;
    Code common{};
    std::map<int, Code> named{};
  };

  Polynomial term(const Syntax& node);
  Polynomial general(const Syntax& node);
  Polynomial expand(const Syntax& node, double power = 1);
  Polynomial expand_product(std::span<const Syntax> factors, double power, const Syntax& whole);
  Polynomial expand_operation(const Syntax& node);
  Polynomial exponential(const Syntax& node);
  Polynomial raised(const Polynomial& base, double power, const Syntax& whole);
  Polynomial inverse_power(const Polynomial& base, double power, const Syntax& whole);
  std::optional<Polynomial> mapped(const Polynomial& argument, std::string_view before, std::string_view after);
  Polynomial multiplied(const Polynomial& a, const Polynomial& b, const Syntax& whole);
  void add(Polynomial& sum, const Pieces& pieces, Scaled coefficient, const Syntax& whole);
  Additive additive(const Polynomial& polynomial, const Syntax& whole);
  Scaled constant(const Syntax& node);
  int number_of(const Code& code);
  void charge(std::size_t work);

  Scope scope_;
  std::map<Code, int> numbers_;
  std::vector<const Code*> codes_;
  std::map<Code, Formula> formulas_;
  std::size_t work_ = 0;
};

}  // namespace htwave
