// The functions that formulas may call.
#pragma once

#include <span>
#include <string_view>

#include "formula/expression.hpp"

namespace htwave {

struct MathFunction {
  std::string_view name;
  std::size_t fewest_arguments = 1;
  std::size_t most_arguments = 1;
  Expression (*apply)(std::span<const Expression> arguments) = nullptr;
  bool is_reserved = true;  ///< if not, --define may give the name to a constant, and a call still means the function

  [[nodiscard]] std::string_view arguments_in_words() const {
    if (fewest_arguments == 1) return most_arguments == 1 ? "one argument" : "one or two arguments";
    return most_arguments == 2 ? "two arguments" : "two or more arguments";
  }
};

/// Null if there is none of this main name.
[[nodiscard]] const MathFunction* find_math_function(std::string_view name);

}  // namespace htwave
