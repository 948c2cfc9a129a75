// What an operation can give if its operands lie in ranges.
#pragma once

#include "formula/operation.hpp"
#include "formula/range.hpp"

namespace htwave {

/// The values that a function takes on a set.
struct Values {
  Range range{0.0};               ///< holds them wherever the function is defined; empty if it is nowhere
  bool may_be_undefined = false;  ///< as sqrt(x) is, if x may be negative

  /// For a condition, whose values are 0 and 1.
  [[nodiscard]] bool is_decided() const { return range.lower() == range.upper(); }
};

/// Encloses value_of in exact arithmetic. It trusts the C library's elementary functions to `library_error`.
[[nodiscard]] Values values_of(Operation operation, const Values& a, const Values& b = {}, const Values& c = {});

/// Relative. The GNU C library documents errors of at most 5 units in the last place, and 1 for the accurate ones.
[[nodiscard]] constexpr double library_error(Operation operation) {
  const bool accurate = operation == Operation::exp || operation == Operation::log || operation == Operation::sin ||
                        operation == Operation::cos || operation == Operation::power;
  return (accurate ? 2 : 8) * std::numeric_limits<double>::epsilon();
}

/// The range of an operation of one operand.
[[nodiscard]] inline Range range_of(Operation operation, const Range& a) { return values_of(operation, {a}).range; }

}  // namespace htwave
