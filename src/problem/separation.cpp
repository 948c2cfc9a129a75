#include "problem/separation.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "problem/arithmetic.hpp"
#include "problem/text.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

// A unit of work is about the copy of one piece or character.
constexpr std::size_t max_work = 20'000'000;
constexpr std::size_t work_per_term = 40;
constexpr std::size_t work_per_formula = 2000;
constexpr std::size_t work_per_compiled_character = 20;
constexpr int max_multiplied_power = 32;

/// Why a part of the expression cannot be written as separable terms.
struct Inseparable {
  std::string_view text;
  std::string cause = "does not separate into functions of one coordinate";
};

Polynomial single(Pieces pieces, Scaled coefficient = 1) {
  if (coefficient.mantissa() == 0) return {};
  return {{std::move(pieces), coefficient}};
}

bool is_whole(double number) { return number == std::floor(number); }

/// Multiplies the inverse powers of a sorted term into one, and checks the limits of a Term.
void normalise(Pieces& pieces, const Syntax& whole) {
  const auto count = [&](Piece::Kind kind) {
    return static_cast<std::size_t>(
        std::count_if(pieces.begin(), pieces.end(), [&](const Piece& piece) { return piece.kind == kind; }));
  };
  if (count(Piece::Kind::sum) > max_sums) {
    throw Inseparable{whole.text, fmt::format("multiplies more than {} sums over i", max_sums)};
  }
  if (count(Piece::Kind::inverse_power) < 2) return;
  const Piece last = pieces.back();
  pieces.pop_back();
  if (last.code != pieces.back().code || last.offset != pieces.back().offset) {
    throw Inseparable{whole.text, "multiplies negative powers of different sums"};
  }
  pieces.back().power += last.power;
}

}  // namespace

Polynomial Separation::expand_terms(const Syntax& root) {
  const bool several = root.kind == Kind::sum && !root.value;
  Polynomial sum;
  try {
    for (const Syntax& operand : several ? std::span(root.operands) : std::span(&root, 1)) {
      for (const auto& [pieces, coefficient] : term(operand)) {
        add(sum, pieces, operand.joint == "-" ? -coefficient : coefficient, root);
      }
    }
  } catch (const Inseparable& failure) {
    refuse("{}: {} {}", scope_.option, quote(failure.text), failure.cause);
  }
  return sum;
}

Polynomial Separation::term(const Syntax& node) {
  try {
    return expand(node);
  } catch (Inseparable& failure) {
    if (scope_.dim <= max_general_dimension) return general(node);
    failure.cause += fmt::format(", which is possible up to dimension {} only", max_general_dimension);
    throw;
  }
}

/// Constant factors go into the coefficient, where they may leave the range of a double.
Polynomial Separation::general(const Syntax& node) {
  Scaled coefficient = 1;
  Code code = "1";
  for (const Syntax& operand : node.kind == Kind::product ? std::span(node.operands) : std::span(&node, 1)) {
    const bool divides = operand.joint == "/";
    if (operand.value && operand.value->mantissa() != 0) {
      coefficient = divides ? coefficient / *operand.value : coefficient * *operand.value;
    } else {
      code.append(divides ? "/" : "*").append(point_code(operand, scope_));
    }
  }
  return single({{.kind = Piece::Kind::general, .code = number_of(code)}}, coefficient);
}

/// Expands node^power. Whole powers move down to the factors, so that 1/(a*b^2) needs only a and b to separate.
Polynomial Separation::expand(const Syntax& node, double power) {
  if (node.coordinate == Syntax::no_coordinate) return raised(single({}, constant(node)), power, node);
  if (node.kind == Kind::parentheses) return expand(node.operands[0], power);
  if (node.kind == Kind::product && is_whole(power)) return expand_product(node.operands, power, node);
  if (node.kind == Kind::negation && is_whole(power)) {
    return multiplied(single({}, std::pow(-1.0, power)), expand(node.operands[0], power), node);
  }
  if (node.coordinate >= 0 && !node.beyond_double) {
    return raised(single({{.coordinate = node.coordinate, .code = number_of(formula_code(node, scope_))}}), power,
                  node);
  }
  if (is_whole(power) && node.function == "sqrt") {
    return raised(expand(node.operands[0]), power / 2, node);
  }
  if (is_whole(power) && node.kind == Kind::power && node.operands[1].coordinate == Syntax::no_coordinate) {
    const double inner = constant(node.operands[1]).value();
    if (!std::isfinite(inner * power)) throw Inseparable{node.text};
    try {
      return expand(node.operands[0], inner * power);
    } catch (Inseparable& failure) {
      failure.text = node.text;
      throw;
    }
  }
  return raised(expand_operation(node), power, node);
}

/// By halves, since a product may have thousands of factors.
Polynomial Separation::expand_product(std::span<const Syntax> factors, double power, const Syntax& whole) {
  if (factors.size() == 1) return expand(factors[0], factors[0].joint == "/" ? -power : power);
  const std::size_t half = factors.size() / 2;
  const Polynomial first = expand_product(factors.first(half), power, whole);
  return multiplied(first, expand_product(factors.subspan(half), power, whole), whole);
}

Polynomial Separation::expand_operation(const Syntax& node) {
  if (node.kind == Kind::product || node.kind == Kind::negation) return expand(node);
  if (node.kind == Kind::sum) {
    Polynomial sum;
    for (const Syntax& operand : node.operands) {
      for (const auto& [pieces, value] : expand(operand)) add(sum, pieces, operand.joint == "-" ? -value : value, node);
    }
    return sum;
  }
  if (node.kind == Kind::prod_over_i || node.kind == Kind::sum_over_i) {
    const auto number = [&](const Syntax& operand) {
      if (operand.coordinate != Syntax::no_coordinate) throw Inseparable{node.text, "names a coordinate besides x"};
      return number_of(formula_code(operand, scope_));
    };
    return single({{.kind = node.kind == Kind::prod_over_i ? Piece::Kind::product : Piece::Kind::sum,
                    .code = number(node.operands[0]),
                    .others = node.operands.size() == 2 ? number(node.operands[1]) : Piece::none}});
  }
  if (node.function == "exp") return exponential(node);
  if (node.function == "abs") {
    const Polynomial argument = expand(node.operands[0]);
    if (std::optional<Polynomial> result = mapped(argument, "abs(", ")")) {
      const Scaled coefficient = argument.begin()->second;
      return multiplied(*result, single({}, coefficient < 0 ? -coefficient : coefficient), node);
    }
  }
  if (node.coordinate >= 0) throw Inseparable{node.text, "has a constant outside the range of a double"};
  throw Inseparable{node.text};
}

Polynomial Separation::exponential(const Syntax& node) {
  const Additive exponent = additive(expand(node.operands[0]), node);
  const std::size_t count = exponent.named.size() + (exponent.common.empty() ? 0 : scope_.dim);
  if (count == 0) return single({}, scaled_exp(exponent.offset));
  // The factors share the offset, which keeps those of exp(1000*(x1+x2-2)) within the range of a double.
  const Code share = number_code(exponent.offset / static_cast<double>(count));
  const auto factor = [&](const Code& code) { return number_of(fmt::format("exp({}+{})", code, share)); };
  Pieces pieces;
  for (const auto& [coordinate, code] : exponent.named) {
    pieces.push_back({.coordinate = coordinate, .code = factor(code)});
  }
  if (!exponent.common.empty()) {
    pieces.push_back({.kind = Piece::Kind::product, .code = factor(exponent.common)});
  }
  return single(std::move(pieces));
}

Polynomial Separation::raised(const Polynomial& base, double power, const Syntax& whole) {
  if (power == 1) return base;
  if (power == 0) return single({});
  if (base.empty() && power < 0) refuse("{}: division by {}, which is zero", scope_.option, quote(whole.text));
  if (base.empty()) return {};
  const Scaled coefficient = scaled_power(base.begin()->second, power);
  if (is_admissible(coefficient)) {
    const auto result =
        power == -1 ? mapped(base, "(1/", ")") : mapped(base, "(", fmt::format("^{})", number_code(power)));
    if (result) return multiplied(*result, single({}, coefficient), whole);
  }
  if (power < 0) return inverse_power(base, -power, whole);
  if (!is_whole(power)) throw Inseparable{whole.text};
  if (power > max_multiplied_power) {
    throw Inseparable{whole.text, fmt::format("raises a sum to a power above {}", max_multiplied_power)};
  }
  Polynomial result = base;
  for (int k = 1; k < power; ++k) result = multiplied(result, base, whole);
  return result;
}

Polynomial Separation::inverse_power(const Polynomial& base, double power, const Syntax& whole) {
  const Additive sum = additive(base, whole);
  // Without a positive offset the base may well be negative or vanish in a corner, which sampling can cope with.
  if (sum.offset <= 0 && scope_.dim <= max_general_dimension) throw Inseparable{whole.text};
  Code summand = sum.common.empty() ? "0" : sum.common;
  for (const auto& [coordinate, code] : sum.named) summand += fmt::format("+(_2=={}?({}):0)", coordinate + 1, code);
  return single(
      {{.kind = Piece::Kind::inverse_power, .code = number_of(summand), .offset = sum.offset, .power = power}});
}

/// Applies a multiplicative function to each piece of a single product, leaving out its coefficient.
std::optional<Polynomial> Separation::mapped(const Polynomial& argument, std::string_view before,
                                             std::string_view after) {
  if (argument.size() != 1) return std::nullopt;
  Pieces pieces;
  const Pieces& originals = argument.begin()->first;
  for (auto piece = originals.begin(); piece != originals.end();) {
    if (piece->kind != Piece::Kind::factor && piece->kind != Piece::Kind::product) return std::nullopt;
    // The factors of one coordinate stay together: their product may be positive though they are not.
    Piece joined = *piece;
    Code product = code(joined.code);
    while (++piece != originals.end() && piece->kind == joined.kind && piece->coordinate == joined.coordinate) {
      charge(code(piece->code).size());
      product.append("*").append(code(piece->code));
    }
    joined.code = number_of(fmt::format("{}({}){}", before, product, after));
    pieces.push_back(joined);
  }
  return single(std::move(pieces));
}

Polynomial Separation::multiplied(const Polynomial& a, const Polynomial& b, const Syntax& whole) {
  Polynomial product;
  for (const auto& [left, left_coefficient] : a) {
    for (const auto& [right, right_coefficient] : b) {
      Pieces pieces(left.size() + right.size());
      std::merge(left.begin(), left.end(), right.begin(), right.end(), pieces.begin());
      normalise(pieces, whole);
      add(product, pieces, left_coefficient * right_coefficient, whole);
    }
  }
  return product;
}

void Separation::add(Polynomial& sum, const Pieces& pieces, Scaled coefficient, const Syntax& whole) {
  charge(work_per_term + 4 * pieces.size());
  if (!is_admissible(coefficient)) {
    refuse("{}: a constant in {} is outside the range from 1e-1000000 to 1e1000000", scope_.option, quote(whole.text));
  }
  const auto entry = sum.try_emplace(pieces).first;
  entry->second = cancelling_sum(entry->second, coefficient);
  if (entry->second.mantissa() == 0) sum.erase(entry);
  if (sum.size() > max_terms) throw Inseparable{whole.text, fmt::format("has more than {} terms", max_terms)};
}

Separation::Additive Separation::additive(const Polynomial& polynomial, const Syntax& whole) {
  Additive result;
  for (const auto& [pieces, coefficient] : polynomial) {
    if (!coefficient.fits_double()) throw Inseparable{whole.text, "has a constant outside the range of a double"};
    if (pieces.empty()) {
      result.offset = coefficient.value();
      continue;
    }
    const Piece& last = pieces.back();
    const bool named = last.kind == Piece::Kind::factor && last.coordinate == pieces[0].coordinate;
    const bool common = pieces.size() == 1 && last.kind == Piece::Kind::sum && last.others == Piece::none;
    if (!named && !common) throw Inseparable{whole.text};
    Code& sum = named ? result.named[last.coordinate] : result.common;
    sum.append(sum.empty() ? "" : "+").append(number_code(coefficient.value()));
    for (const Piece& piece : pieces) {
      charge(code(piece.code).size());
      sum.append("*").append(code(piece.code));
    }
  }
  return result;
}

Scaled Separation::constant(const Syntax& node) {
  if (!node.value) charge(work_per_formula + work_per_compiled_character * node.text.size());
  return constant_value(node, scope_);
}

int Separation::number_of(const Code& code) {
  charge(code.size());
  const auto [entry, added] = numbers_.try_emplace(code, static_cast<int>(codes_.size()));
  if (added) codes_.push_back(&entry->first);
  return entry->second;
}

const Formula& Separation::compile(const Code& code) {
  charge(work_per_term + code.size());
  if (!formulas_.contains(code)) charge(work_per_formula + work_per_compiled_character * code.size());
  return formulas_.try_emplace(code, code, scope_.option).first->second;
}

void Separation::charge(std::size_t work) {
  work_ += work;
  if (work_ > max_work) {
    refuse("{}: the expression is beyond the limit of size once it is multiplied out; write it with prod() and sum()",
           scope_.option);
  }
}

}  // namespace htwave
