#include "text/number_text.hpp"

#include <fmt/format.h>

#include <cmath>

namespace htwave {

std::string to_text(Scaled number, int digits, Rounding rounding) {
  const bool special = number.mantissa() == 0 || !std::isfinite(number.mantissa());
  if (special || (number.fits_double() && rounding == Rounding::nearest)) {
    return fmt::format("{:.{}e}", number.value() + 0.0, digits - 1);  // adding zero drops the sign of -0
  }
  // log10(2) in two parts, so that the large part of the product with the exponent is exact.
  constexpr long double high = 1292913986.0L / 4294967296.0L;
  constexpr long double low = 1.1451100898021838691e-10L;
  const auto exponent = static_cast<long double>(number.exponent());
  long double power = std::floor(exponent * high);
  long double leading = number.mantissa() * std::pow(10.0L, (exponent * high - power) + exponent * low);
  const long double shift = std::floor(std::log10(std::abs(leading)));
  const long double unit = std::pow(10.0L, digits - 1);
  leading *= std::pow(10.0L, -shift) * unit;
  power += shift;
  // The margin is above the error of the steps so far and below that of a double, so exact values stay as they are.
  const long double margin = std::abs(leading) * 2e-18L;
  leading = rounding == Rounding::down ? std::floor(leading + margin)
            : rounding == Rounding::up ? std::ceil(leading - margin)
                                       : std::round(leading);
  if (std::abs(leading) >= 10 * unit) {
    leading /= 10;
    power += 1;
  }
  std::string text = fmt::format("{}e{:+03}", static_cast<std::int64_t>(leading), static_cast<std::int64_t>(power));
  if (digits > 1) text.insert(text.begin() + (leading < 0 ? 2 : 1), '.');
  return text;
}

std::string to_text(const Interval& interval, int digits) {
  return fmt::format("[{}, {}]", to_text(interval.lower, digits, Rounding::down),
                     to_text(interval.upper, digits, Rounding::up));
}

}  // namespace htwave
