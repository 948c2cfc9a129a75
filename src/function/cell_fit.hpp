// A polynomial that approximates a function on one cell, with its error.
#pragma once

#include <array>
#include <functional>
#include <string>

#include "basis/legendre.hpp"
#include "formula/encloser.hpp"
#include "function/span.hpp"

namespace htwave {

/// All numbers are in the units of the function's values, as if the cell had the length 1.
struct CellFit {
  std::array<double, order> coefficients{};
  double rms_error = 0;
  bool improves = true;        ///< whether smaller cells would help; not if the formula's rounding makes the error
  double smallest = infinity;  ///< of the samples
  double largest = -infinity;
  Range range = Range::whole();  ///< encloses the values of a formula

  [[nodiscard]] double norm() const;
};

/// By interpolation, or by a constant where that is better. The errors are bounds, and infinite if the formula has no
/// bound on the cell. Refuses a formula that is undefined or infinite on the whole cell; `name` starts the message.
[[nodiscard]] CellFit enclosed_fit(Encloser& formula, const Span& cell, const std::string& name);

/// By projection of samples, whose misfit estimates the errors. With `strict`, a sample that is not finite is refused;
/// otherwise it is ignored.
[[nodiscard]] CellFit sampled_fit(const std::function<double(double)>& f, const Span& cell, const std::string& name,
                                  bool strict);

}  // namespace htwave
