#include "basis/legendre.hpp"

#include <cmath>
#include <map>
#include <numbers>

#include "core/counters.hpp"

namespace htwave {
namespace {

/// P_0..P_degree at x in [-1, 1].
std::vector<long double> classical_values(long double x, Size degree) {
  std::vector<long double> p{1, x};
  for (Size m = 1; m < degree; ++m) {
    const auto k = static_cast<long double>(m);
    p.push_back(((2 * k + 1) * x * p[m] - k * p[m - 1]) / (k + 1));
  }
  return p;
}

LegendreMaps make_maps() {
  LegendreMaps maps{{Matrix(order, order), Matrix(order, order)},
                    {},
                    Matrix(order, order),
                    {Matrix(order, order), Matrix(order, order)}};
  // P_m(2t - 1) = sum_k (-1)^(m+k) C(m, k) C(m+k, k) t^k, and the integral of t^k P_n(2t - 1) is k!^2 / ((k-n)!
  // (k+n+1)!).
  const auto factorial = [](Size n) { return std::tgamma(static_cast<long double>(n + 1)); };
  const auto sign = [](Size n) { return n % 2 == 0 ? 1.0 : -1.0; };
  const auto monomial = [&](Size m, Size k) {
    return std::round(factorial(m + k) / factorial(m - k) / factorial(k) / factorial(k));
  };
  for (Size m = 0; m < order; ++m) {
    for (Size n = 0; n <= m; ++n) {
      maps.taylor[1](n, m) = legendre_peak(m) * static_cast<double>(monomial(m, n));
      maps.taylor[0](n, m) = sign(m + n) * maps.taylor[1](n, m);
      if ((m - n) % 2 == 1) maps.derivative(n, m) = 2 * legendre_peak(m) * legendre_peak(n);
      long double overlap = 0;
      for (Size k = n; k <= m; ++k) {
        overlap += sign(m + k) * std::ldexp(monomial(m, k), static_cast<int>(-k)) * factorial(k) * factorial(k) /
                   factorial(k - n) / factorial(k + n + 1);
      }
      maps.to_half[0](n, m) =
          static_cast<double>(overlap * std::sqrt(static_cast<long double>((2 * m + 1) * (2 * n + 1)) / 2));
      maps.to_half[1](n, m) = sign(m + n) * maps.to_half[0](n, m);
    }
  }
  maps.from_half = {transposed(maps.to_half[0]), transposed(maps.to_half[1])};
  return maps;
}

}  // namespace

double legendre_peak(Size m) { return std::sqrt(2 * static_cast<double>(m) + 1); }

double legendre_link(Size m) {
  constexpr auto link = [](Size n) { return 0.5 / std::sqrt(static_cast<double>(4 * n * n - 1)); };
  static const std::array known = [&] {
    std::array<double, 4 * order> links{};
    for (Size n = 1; n < std::ssize(links); ++n) links[n] = link(n);
    return links;
  }();
  return m < std::ssize(known) ? known[m] : link(m);
}

void legendre_values(double t, std::span<double> values) {
  // In (2t - 1) L_m = c_{m+1} L_{m+1} + c_m L_{m-1}, the pairs c_m and 1 / c_m.
  thread_local std::vector<std::array<double, 2>> factors{{0, 0}};
  while (factors.size() < values.size()) {
    const double factor = 2 * static_cast<double>(factors.size()) * legendre_link(std::ssize(factors));
    factors.push_back({factor, 1 / factor});
  }
  double before = 0;
  values[0] = 1;
  for (std::size_t m = 1; m < values.size(); ++m) {
    values[m] = ((2 * t - 1) * values[m - 1] - factors[m - 1][0] * before) * factors[m][1];
    before = values[m - 1];
  }
}

Vector legendre_values(double t, Size count) {
  const auto p = classical_values(2.0L * t - 1, count);
  Vector values(count);
  for (Size m = 0; m < count; ++m) values[m] = legendre_peak(m) * static_cast<double>(p[m]);
  return values;
}

GaussRule::GaussRule(Size count) : evaluate(count, order), project(order, count) {
  const auto n = static_cast<long double>(count);
  for (Size i = 0; i < count; ++i) {
    long double x = -std::cos(std::numbers::pi_v<long double> * (static_cast<long double>(i) + 0.75L) / (n + 0.5L));
    long double slope = 1;
    for (int newton = 0; newton < 8; ++newton) {
      const auto p = classical_values(x, count);
      slope = n * (x * p[count] - p[count - 1]) / (x * x - 1);
      x -= p[count] / slope;
    }
    points.push_back(static_cast<double>((x + 1) / 2));
    weights.push_back(static_cast<double>(1 / ((1 - x * x) * slope * slope)));
    const auto p = classical_values(x, order);
    for (Size m = 0; m < order; ++m) {
      evaluate(i, m) = legendre_peak(m) * static_cast<double>(p[m]);
      project(m, i) = weights[i] * evaluate(i, m);
    }
  }
}

const GaussRule& gauss_rule(Size points) {
  thread_local std::map<Size, GaussRule> rules;
  return rules.try_emplace(points, points).first->second;
}

const LegendreMaps& legendre_maps() {
  static const LegendreMaps maps = make_maps();
  return maps;
}

void accumulate(View small, View source, MutableView target, double factor) {
  constexpr Size lanes = 8;
  for (Size i = 0; i < small.rows; ++i) {
    Size j = 0;
    for (; j + lanes <= source.columns; j += lanes) {
      std::array<double, lanes> sum{};
      for (Size k = 0; k < small.columns; ++k) {
        for (Size lane = 0; lane < lanes; ++lane) sum[lane] += small(i, k) * source(k, j + lane);
      }
      for (Size lane = 0; lane < lanes; ++lane) target(i, j + lane) += factor * sum[lane];
    }
    for (; j < source.columns; ++j) {
      double sum = 0;
      for (Size k = 0; k < small.columns; ++k) sum += small(i, k) * source(k, j);
      target(i, j) += factor * sum;
    }
  }
  count_flops(static_cast<double>(2 * small.rows * small.columns * source.columns));
}

}  // namespace htwave
