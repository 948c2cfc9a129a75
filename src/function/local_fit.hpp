// Continuous fits of functions of up to three coordinates, as sums of products.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <string_view>

#include "core/rigour.hpp"
#include "function/span.hpp"
#include "space/cellwise.hpp"

namespace htwave {

/// A piecewise polynomial as a callable. Whoever finds it there needs no fit.
struct FittedFunction {
  std::shared_ptr<const Cellwise> function;

  double operator()(double x) const;
};

enum class FitNorm {
  largest,  ///< the error at any point
  slopes    ///< the L2 norms of the error and of its derivatives, on the unit cube
};

struct LocalFit {
  struct Product {
    double coefficient = 0;
    std::vector<Size> numbers;  ///< of a factor in each coordinate
  };
  std::vector<std::vector<FittedFunction>> factors;  ///< for each coordinate
  std::vector<Product> products;                     ///< in one coordinate there is one, with the coefficient 1
  double size = 0;                                   ///< about the function's largest value
  double error = 0;                                  ///< at any point; in L2 for FitNorm::slopes
  double slope_error = 0;                            ///< for FitNorm::slopes, summed over the coordinates
  Rigour rigour = Rigour::enclosed;
  std::array<double, 2> samples{};  ///< the least and the largest value at the points of interpolation
};

/// Interpolates on a product of grids, to the relative `accuracy` or to a limit on the work, and compresses the result.
/// The errors of a Formula are enclosed. Refuses a function that is not finite; `option` starts the message.
[[nodiscard]] LocalFit fit_locally(const std::function<double(std::span<const double>)>& f, std::span<const Span> spans,
                                   FitNorm norm, double accuracy, std::string_view option);

/// A fit as numbers, for a message. Its factors are not unique, so only one process may compute it.
[[nodiscard]] Vector packed(const LocalFit& fit);
[[nodiscard]] LocalFit unpacked_fit(std::span<const double> numbers);

}  // namespace htwave
