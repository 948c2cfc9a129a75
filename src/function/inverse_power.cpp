#include "function/inverse_power.hpp"

#include <numbers>

#include "algebra/arithmetic.hpp"
#include "core/fail.hpp"
#include "tensor/exponential_sums.hpp"

namespace htwave {
namespace {

constexpr double largest_power = 100;
constexpr double most_decades = 250;
constexpr double logarithm_rounding = 2 * std::numeric_limits<double>::epsilon();  // of the parts of a logarithm

}  // namespace

ExponentialProducts exponential_products(const Term::InversePower& base, std::span<const Range> ranges, double margin,
                                         double accuracy, std::string_view option) {
  Rounded least = Scaled(base.offset);
  Range range = base.offset;
  for (const Range& summand : ranges) {
    least += Scaled(summand.lower());
    range += summand;
  }
  if (!(range.lower() > 0) || !is_bounded(range)) {
    refuse("{}: the base of a negative power must be positive and bounded, but reaches {}", option,
           range.lower() > 0 ? range.upper() : range.lower());
  }
  if (base.power > largest_power || base.power < 1 / largest_power ||
      !(base.power * std::log10(range.upper() / range.lower()) < most_decades)) {
    refuse("{}: a negative power must be between 0.01 and 100, and vary by less than 250 decades", option);
  }
  const Spectrum covered{(1 - margin) * range.lower(), (1 + margin) * range.upper()};
  const ApproximateFunction power = inverse_power(base.power, covered, accuracy);
  ExponentialProducts result{power.sum.rates, {}};
  for (std::size_t l = 0; l < power.sum.rates.size(); ++l) {
    const double rate = power.sum.rates[l];
    const std::array parts{std::log2(power.sum.weights[l]), -rate * least.value().value() * std::numbers::log2e,
                           -base.power * std::log2(covered.lower)};
    result.coefficients.push_back(Scaled::power_of_two(parts[0] + parts[1] + parts[2]));
    const double rounding = logarithm_rounding * (std::abs(parts[0]) + std::abs(parts[1]) + std::abs(parts[2])) +
                            rate * least.error().value();
    result.relative_error = std::max(result.relative_error, rounding);
  }
  result.relative_error += power.relative_error / (1 - power.relative_error);
  return result;
}

Univariate decayed(const Univariate& f, double rate, const Range& range) {
  return f.composed(Expression::of(Operation::exp, {-rate * (Expression::variable(0) - range.lower())}));
}

}  // namespace htwave
