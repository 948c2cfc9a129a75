#include "quadrature/polynomials.hpp"

#include <cmath>
#include <numbers>

namespace htwave::quadrature {

void legendre(double t, std::span<double> values, std::span<double> slopes) {
  const double x = 2 * t - 1;
  values[0] = 1;
  slopes[0] = 0;
  for (std::size_t m = 1; m < values.size(); ++m) {
    const auto k = static_cast<double>(m);
    values[m] = ((2 * k - 1) * x * values[m - 1] - (m > 1 ? (k - 1) * values[m - 2] : 0)) / k;
    slopes[m] = 2 * k * values[m - 1] + x * slopes[m - 1];
  }
}

Gauss::Gauss(int count) {
  constexpr int newton_steps = 8;
  Vector values(count + 1);
  Vector slopes(count + 1);
  for (int k = 0; k < count; ++k) {
    double t = (1 - std::cos(std::numbers::pi * (k + 0.75) / (count + 0.5))) / 2;
    for (int step = 0; step < newton_steps; ++step) {
      legendre(t, values, slopes);
      t -= values.back() / slopes.back();
    }
    points.push_back(t);
    weights.push_back(1 / (t * (1 - t) * square(slopes.back())));
  }
}

}  // namespace htwave::quadrature
