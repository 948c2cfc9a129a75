#pragma once

#include "operator/form.hpp"

namespace htwave {

/// Symmetric problems in space alone, without data, that each lie below the symmetric part of a form for all values of
/// the parameters and of time. `form` is that of `valid`. Processes that share the result call this within
/// deciding_once().
[[nodiscard]] std::vector<Problem> symmetric_problems(const ValidProblem& valid, double accuracy, Form& form);

}  // namespace htwave
