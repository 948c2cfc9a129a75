#include "certify/lehmann.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "certify/allowances.hpp"
#include "linalg/factorisations.hpp"

namespace htwave {
namespace {

constexpr double distance_accuracy = 1.02;  // of a bound's distance from the quotient

struct Uncertain {
  double centre = 0;
  double radius = 0;
};

/// The least number of negative eigenvalues of the symmetric matrices with such entries. Scaled to a unit diagonal,
/// each of them is at most the centre plus the row sums of the radii, so small entries keep their digits.
Size certain_negatives(Size size, const std::function<Uncertain(Size, Size)>& entry) {
  Vector units(size);
  for (Size i = 0; i < size; ++i) units[i] = 1 / std::sqrt(std::abs(entry(i, i).centre) + entry(i, i).radius);
  Matrix bound(size, size);
  for (Size i = 0; i < size; ++i) {
    for (Size j = 0; j < size; ++j) {
      const auto [centre, radius] = entry(std::min(i, j), std::max(i, j));
      bound(i, j) += units[i] * centre * units[j];
      bound(i, i) += units[i] * (radius + stage_rounding * std::abs(centre)) * units[j];
    }
  }
  if (!std::isfinite(squared_norm(bound))) return 0;
  return std::ranges::count_if(eigenvalues(std::move(bound)), [](double value) { return value < 0; });
}

/// About the least share up to `largest` that passes the test, or infinity.
double least_passing(double largest, const std::function<bool(double)>& passes) {
  double failing = std::numeric_limits<double>::epsilon();
  double passing = stage_rounding;
  for (; !passes(passing); passing = std::min(100 * passing, largest)) {
    if (passing == largest) return HUGE_VAL;
    failing = passing;
  }
  while (passing > distance_accuracy * failing) {
    const double middle = std::sqrt(failing * passing);
    (passes(middle) ? passing : failing) = middle;
  }
  return passing;
}

double error_of(const Vector& errors, Size i, Size j) { return std::sqrt(errors[i] * errors[j]); }

}  // namespace

double TrialMatrices::radius(Size i) const {
  return (std::sqrt(residual(i, i)) + residual_errors[i]) * std::sqrt(quotient(i) / mass(i, i));
}

Vector ritz_bounds(const TrialMatrices& trial, Size count) {
  constexpr double largest_share = 1e6;
  Vector bounds;
  for (Size k = 0; k < count; ++k) {
    const auto passes = [&](double share) {
      const double t = trial.quotient(k) * (1 + share);
      return k < certain_negatives(
                     trial.size(),
                     [&](Size i, Size j) -> Uncertain {
                       return {trial.energy(i, j) - t * trial.mass(i, j),
                               error_of(trial.energy_errors, i, j) + t * error_of(trial.mass_errors, i, j)};
                     });
    };
    bounds.push_back(trial.quotient(k) * (1 + least_passing(largest_share, passes)));
  }
  return bounds;
}

// The form (w, (A - t) (A - b) A^-1 w) is negative only on spaces whose dimension is at most the number of eigenvalues
// between t and b. Its matrix is written so that nothing cancels for good functions.
Vector lehmann_bounds(const TrialMatrices& trial, Size count, Size cut, double separation) {
  constexpr double largest_share = 0.999;
  const double b = separation;
  Vector norms(cut);
  for (Size i = 0; i < cut; ++i) norms[i] = std::sqrt(trial.residual(i, i));
  const Vector& errors = trial.residual_errors;
  Vector bounds(count);
  for (Size k = 0; k < std::min(count, cut); ++k) {
    const auto passes = [&](double share) {
      const double t = trial.quotient(k) * (1 - share);
      return t < b && cut - k <= certain_negatives(cut, [&](Size i, Size j) -> Uncertain {
                        const double p = trial.quotient(i);
                        const double q = trial.quotient(j);
                        const double ratio = t / p * (b / q);
                        const double of_mass = ((p - t) * (p - b) / p + (q - t) * (q - b) / q) / 2;
                        const double mean = (p + q) / 2;
                        const double defect = trial.energy(i, j) - mean * trial.mass(i, j);
                        return {of_mass * trial.mass(i, j) + (1 - ratio) * defect + ratio * trial.residual(i, j),
                                std::abs(of_mass - (1 - ratio) * mean) * error_of(trial.mass_errors, i, j) +
                                    std::abs(1 - ratio) * error_of(trial.energy_errors, i, j) +
                                    ratio * (norms[i] * errors[j] + errors[i] * (norms[j] + errors[j]))};
                      });
    };
    bounds[k] = std::max(trial.quotient(k) * (1 - least_passing(largest_share, passes)), 0.0);
  }
  return bounds;
}

}  // namespace htwave
