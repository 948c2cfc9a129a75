#include "formula/math_functions.hpp"

#include <algorithm>
#include <array>
#include <limits>

namespace htwave {
namespace {

using Arguments = std::span<const Expression>;

constexpr std::size_t any_number = std::numeric_limits<std::size_t>::max();

template <Operation operation>
constexpr MathFunction elementary(std::string_view name) {
  return {name, operand_count(operation), operand_count(operation), [](Arguments x) {
            return x.size() == 1 ? Expression::of(operation, {x[0]}) : Expression::of(operation, {x[0], x[1]});
          }};
}

/// The minimum or maximum of the arguments, by halves, which keeps the expression shallow.
template <Operation operation>
Expression extremum(Arguments x) {
  if (x.size() == 1) return x[0];
  const std::size_t half = x.size() / 2;
  return Expression::of(operation, {extremum<operation>(x.first(half)), extremum<operation>(x.subspan(half))});
}

template <Operation operation>
constexpr MathFunction reciprocal_of(std::string_view name) {
  return {name, 1, 1, [](Arguments x) { return 1 / Expression::of(operation, {x[0]}); }, false};
}

Expression floor_of(const Expression& x) { return Expression::of(Operation::floor, {x}); }

/// The product with zero lets a NaN be seen.
Expression by_sign(const Expression& x, const Expression& negative, const Expression& zero,
                   const Expression& positive) {
  return choice(Expression::of(Operation::less, {x, 0}), negative,
                choice(Expression::of(Operation::less, {0, x}), positive, zero + 0 * x));
}

constexpr std::array functions{
    elementary<Operation::abs>("abs"),
    elementary<Operation::floor>("floor"),
    elementary<Operation::sqrt>("sqrt"),
    elementary<Operation::cbrt>("cbrt"),
    elementary<Operation::exp>("exp"),
    elementary<Operation::log>("log"),
    elementary<Operation::log2>("log2"),
    elementary<Operation::log10>("log10"),
    elementary<Operation::sin>("sin"),
    elementary<Operation::cos>("cos"),
    elementary<Operation::tan>("tan"),
    elementary<Operation::asin>("asin"),
    elementary<Operation::acos>("acos"),
    elementary<Operation::atan>("atan"),
    elementary<Operation::sinh>("sinh"),
    elementary<Operation::cosh>("cosh"),
    elementary<Operation::tanh>("tanh"),
    elementary<Operation::asinh>("asinh"),
    elementary<Operation::acosh>("acosh"),
    elementary<Operation::atanh>("atanh"),
    elementary<Operation::erf>("erf"),
    elementary<Operation::erfc>("erfc"),
    MathFunction{"erfinv", 1, 1, [](Arguments x) { return Expression::of(Operation::erfinv, {x[0]}); }, false},
    reciprocal_of<Operation::cos>("sec"),
    reciprocal_of<Operation::sin>("csc"),
    MathFunction{
        "cot", 1, 1,
        [](Arguments x) { return Expression::of(Operation::cos, {x[0]}) / Expression::of(Operation::sin, {x[0]}); },
        false},
    reciprocal_of<Operation::cosh>("sech"),
    reciprocal_of<Operation::sinh>("csch"),
    reciprocal_of<Operation::tanh>("coth"),
    elementary<Operation::atan2>("atan2"),
    MathFunction{"min", 2, any_number, extremum<Operation::min>},
    MathFunction{"max", 2, any_number, extremum<Operation::max>},
    elementary<Operation::power>("pow"),
    MathFunction{"ceil", 1, 1, [](Arguments x) { return -floor_of(-x[0]); }},
    MathFunction{"rint", 1, 1, [](Arguments x) { return floor_of(x[0] + 0.5); }},
    MathFunction{"mod", 2, 2, [](Arguments x) { return x[0] - x[1] * floor_of(x[0] / x[1]); }},
    MathFunction{"hypot", 2, 2,
                 [](Arguments x) { return Expression::of(Operation::sqrt, {x[0] * x[0] + x[1] * x[1]}); }},
    MathFunction{"sign", 1, 1, [](Arguments x) { return by_sign(x[0], -1, 0, 1); }},
    MathFunction{"heaviside", 1, 2, [](Arguments x) { return by_sign(x[0], 0, x.size() > 1 ? x[1] : 0.5, 1); }},
};

}  // namespace

const MathFunction* find_math_function(std::string_view name) {
  const auto* found = std::ranges::find(functions, name, &MathFunction::name);
  return found == functions.end() ? nullptr : found;
}

}  // namespace htwave
