// A negative power of a sum over the coordinates, as a sum of products of exponentials.
#pragma once

#include <span>
#include <string_view>

#include "formula/range.hpp"
#include "function/univariate.hpp"

namespace htwave {

struct ExponentialProducts {
  Vector rates;
  std::vector<Scaled> coefficients;  ///< positive
  double relative_error = 0;         ///< at any point, in units of the sum of the products
};

/// The power is about the sum of coefficients[l] times the product over i of decayed(summand i, rates[l], ranges[i]).
/// The ranges are those of the summands, and the base may go beyond their sum by the relative `margin`. Refuses a base
/// that is not positive; `option` starts the message.
[[nodiscard]] ExponentialProducts exponential_products(const Term::InversePower& base, std::span<const Range> ranges,
                                                       double margin, double accuracy, std::string_view option);

/// exp(-rate (f - its least value)), which cannot overflow.
[[nodiscard]] Univariate decayed(const Univariate& f, double rate, const Range& range);

}  // namespace htwave
