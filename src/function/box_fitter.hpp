// Polynomials that approximate a function of two or three coordinates on one box. See docs/bound.md.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "formula/expression.hpp"
#include "function/brick.hpp"
#include "function/data_space.hpp"

namespace htwave {

/// The share of one box in the error of a functional. Over disjoint boxes, `plain` adds up in its 6/5-th power and
/// `oscillation` in its square; then the two add.
struct BoxError {
  double plain = 0;
  double oscillation = 0;  ///< of a part with mean zero on the box
};

/// What a fit on a box would achieve.
struct BoxSurvey {
  BoxError error{};
  double typical = 0;        ///< the function's magnitude, less what is uncertain of it
  float cost = 0;            ///< of the survey and the fit, in operations of a formula
  std::int8_t axis = -1;     ///< along which halving the box helps most; -1 if it does not help
  bool unbounded = false;    ///< there is no bound, and `error` is an estimate
  bool is_constant = false;  ///< the fit is the constant `value`, and needs no further work
  double value = 0;
};

class BoxFitter {
 public:
  virtual ~BoxFitter() = default;
  /// An oscillation counts `weight` times as much as a plain error; an error of `negligible` is as good as none.
  [[nodiscard]] virtual BoxSurvey survey(const CellBox& box, double weight, double negligible) = 0;
  /// The polynomial, in units of the function's values as if the box had the volume 1. Updates the error.
  /// @pre the survey's fit is not constant
  [[nodiscard]] virtual Brick fit(const CellBox& box, double negligible, BoxError& error) = 0;
};

/// Its errors are bounds. `option` starts the messages; it and `space` must outlive the fitter.
[[nodiscard]] std::unique_ptr<BoxFitter> formula_fitter(const Expression& formula, const DataSpace& space,
                                                        const std::string& option);
/// Its errors are estimates from samples.
[[nodiscard]] std::unique_ptr<BoxFitter> sampling_fitter(const std::function<double(std::span<const double>)>& f,
                                                         const DataSpace& space, const std::string& option);

/// The plain error that a root mean square of 1 on a box makes.
[[nodiscard]] double plain_error_unit(const CellBox& box, const DataSpace& space);
/// The axis with the largest of the `errors` that can be halved, or -1. Among equals it is the longest for the
/// operator.
[[nodiscard]] std::int8_t worst_axis(const std::array<double, brick_axes>& errors, const CellBox& box,
                                     const DataSpace& space);
/// The interpolant of value(indices) at the Gauss points of a box, `points` along each axis.
[[nodiscard]] Brick interpolant(const CellBox& box, const std::array<Size, brick_axes>& points,
                                const std::function<double(const std::array<Size, brick_axes>&)>& value);

}  // namespace htwave
