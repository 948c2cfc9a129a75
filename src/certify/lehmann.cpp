#include "certify/lehmann.hpp"

#include <algorithm>
#include <functional>

#include "certify/allowances.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/pencil.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr double distance_accuracy = 1.02;  // of a bound's distance from the quotient
constexpr double largest_fall = 0.999;      // of a quotient, to a lower bound
constexpr double largest_rise = 1e6;
constexpr double least_mass_share = 1e-10;  // of the largest; a combination with less counts as zero
constexpr double tie_share = 0.01;          // of the least relative error of an energy

// Wider windows reach farther separations, and so allow larger residuals, but they need more entries.
constexpr Size neighbour_reach = 160;  // unless twice that reaches all, which gives the best upper ends

struct Uncertain {
  double centre = 0;
  double radius = 0;
};

/// The functions first..last-1, in a search for eigenvalues between `low` and `high`.
struct Window {
  Size first = 0;
  Size last = 0;
  double low = 0;
  double high = 0;
};

/// Whether all symmetric matrices with such entries have `count` negative eigenvalues. Scaled to a unit diagonal, each
/// of them is at most the centre plus the row sums of the radii, so small entries keep their digits.
bool has_negatives(Size size, Size count, const auto& entry) {
  Vector units(size);
  for (Size i = 0; i < size; ++i) units[i] = 1 / std::sqrt(std::abs(entry(i, i).centre) + entry(i, i).radius);
  Matrix negated(size, size);
  for (Size i = 0; i < size; ++i) {
    negated(i, i) -= stage_rounding * static_cast<double>(size);  // for the factorisation
    for (Size j = i; j < size; ++j) {
      const auto [centre, radius] = entry(i, j);
      const double error = units[i] * (radius + stage_rounding * std::abs(centre)) * units[j];
      negated(j, i) = negated(i, j) -= units[i] * centre * units[j];
      negated(i, i) -= error;
      negated(j, j) -= j > i ? error : 0;
    }
  }
  if (!std::isfinite(squared_norm(negated))) return false;
  if (count == size) return PartialCholesky(std::move(negated), size).succeeded();
  return std::ranges::count_if(eigenvalues(std::move(negated)), [](double value) { return value > 0; }) >= count;
}

/// About the least share up to `largest` that passes the test, or infinity.
double least_passing(double largest, const std::function<bool(double)>& passes, double first_try = stage_rounding) {
  double failing = std::numeric_limits<double>::epsilon();
  double passing = std::min(first_try, largest);
  for (; !passes(passing); passing = std::min(10 * passing, largest)) {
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

/// For each family in the window, about the share of the test's room that its residuals take. A test passes about if
/// these add up to less than 1.
Vector residual_loads(const TrialMatrices& trial, const Window& window) {
  const auto [first, last, low, high] = window;
  Vector loads(trial.family(last - 1) - trial.family(first) + 1, std::numeric_limits<double>::min());
  for (Size i = first; i < last; ++i) {
    const double q = trial.quotient(i);
    double& load = loads[trial.family(i) - trial.family(first)];
    if (low < q && q < high) load = std::max(load, trial.squared_residual(i) / q * low / (q - low) * high / (high - q));
  }
  return loads;
}

double total_of(const Vector& loads) { return dot(loads, Vector(loads.size(), 1.0)); }

// The form (w, (A - low) (A - high) A^-1 w) is negative only on spaces whose dimension is at most the number of
// eigenvalues between the two. Its matrix is written so that nothing cancels for good functions. For any shares s_g
// that add up to 1, the squared norm of a sum of residuals r_g is at most the sum of |r_g|^2 / s_g.
bool shows_eigenvalues(const TrialMatrices& trial, const Window& window, Size count) {
  if (!(window.low > 0 && window.low < window.high)) return false;
  const Vector loads = residual_loads(trial, window);
  const double total = total_of(loads);
  const double t = window.low;
  const double b = window.high;
  const Vector& errors = trial.residual_errors;
  return has_negatives(window.last - window.first, count, [&](Size i, Size j) -> Uncertain {
    i += window.first;
    j += window.first;
    const double p = trial.quotient(i);
    const double q = trial.quotient(j);
    const double ratio = t / p * (b / q);
    const double of_mass = ((p - t) * (p - b) / p + (q - t) * (q - b) / q) / 2;
    const double mean = (p + q) / 2;
    const double defect = trial.energy(i, j) - mean * trial.mass(i, j);
    Uncertain entry{of_mass * trial.mass(i, j) + (1 - ratio) * defect,
                    std::abs(of_mass - (1 - ratio) * mean) * error_of(trial.mass_errors, i, j) +
                        std::abs(1 - ratio) * error_of(trial.energy_errors, i, j)};
    if (trial.family(i) != trial.family(j)) return entry;
    const double factor = ratio * (total / loads[trial.family(i) - trial.family(window.first)]);
    entry.centre += factor * trial.residual(i, j);
    entry.radius += factor * (std::sqrt(trial.residual(i, i)) * errors[j] +
                              errors[i] * (std::sqrt(trial.residual(j, j)) + errors[j]));
    return entry;
  });
}

/// Whether the entries between i and first..last-1 are known.
bool is_known(const TrialMatrices& trial, Size i, Size first, Size last) {
  return std::ranges::none_of(trial.mass.row(i).subspan(first, last - first), [](double x) { return std::isnan(x); });
}

/// Rounding would choose among the Ritz functions of a multiple eigenvalue, and their errors depend on that choice. A
/// diagonal that rises by a small share of the errors chooses the same ones each time.
Matrix with_ties_broken(View energy, const Vector& errors) {
  double least = 1;
  for (Size i = 0; i < energy.rows; ++i) least = std::fmin(least, errors[i] / std::abs(energy(i, i)));
  Matrix raised(energy);
  for (Size i = 0; i < energy.rows; ++i)
    raised(i, i) *= 1 + tie_share * least * static_cast<double>(i) / static_cast<double>(energy.rows);
  return raised;
}

/// In the Ritz functions of the first `size` functions, the form is diagonal up to errors (sum |x_i| sqrt(e_i))^2. So
/// it is below t times the mass on the first k + 1 of them if the e_i / (t - value_i) add up to less than 1.
Vector ritz_bounds(const TrialMatrices& trial, Size size) {
  const View mass = trial.mass.view().block(0, 0, size, size);
  const View energy = trial.energy.view().block(0, 0, size, size);
  Vector bounds(size, HUGE_VAL);
  if (!std::isfinite(squared_norm(mass) + squared_norm(energy))) return bounds;
  const Matrix rows =
      definite_eigenpairs(with_ties_broken(energy, trial.energy_errors), mass, least_mass_share).vectors;
  const Size count = rows.rows();
  const auto rotated_errors = [&](View given, const Matrix& rotated, const Vector& errors) {
    Vector result(count);
    for (Size k = 0; k < count; ++k) {
      double root = 0;
      for (Size i = 0; i < size; ++i)
        root += std::abs(rows(k, i)) * std::sqrt(errors[i] + stage_rounding / 4 * given(i, i));
      double coupling = 0;
      for (Size j = 0; j < count; ++j) {
        const double entry = j == k ? 0 : std::abs(rotated(k, j) + rotated(j, k)) / 2;
        coupling = std::max(coupling, entry * std::sqrt(std::abs(rotated(k, k) / rotated(j, j))));
      }
      result[k] = square(root) + coupling;
    }
    return result;
  };
  const Matrix masses = product(product(rows, mass), transpose(rows));
  const Matrix energies = product(product(rows, energy), transpose(rows));
  const Vector mass_errors = rotated_errors(mass, masses, trial.mass_errors);
  const Vector energy_errors = rotated_errors(energy, energies, trial.energy_errors);
  for (Size k = 0; k < count; ++k) {
    const double value = energies(k, k) / masses(k, k);
    const auto passes = [&](double share) {
      const double t = value * (1 + share);
      double load = 0;
      for (Size i = 0; i <= k; ++i) {
        const double room = t * masses(i, i) - energies(i, i);
        load += room > 0 ? (energy_errors[i] + t * mass_errors[i]) / room : HUGE_VAL;
      }
      return load < 1;
    };
    if (value > 0) bounds[k] = value * (1 + least_passing(largest_rise, passes));
  }
  return bounds;
}

/// About the least distance from a quotient, as a share of it, with which a window passes; `place` sets it. It is
/// infinite if it exceeds `largest`.
double likely_share(const TrialMatrices& trial, double largest, const std::function<Window(double)>& place) {
  const auto passes = [&](double share) { return total_of(residual_loads(trial, place(share))) < 1; };
  return largest > 0 && passes(largest) ? least_passing(largest, passes) : HUGE_VAL;
}

/// With `first` eigenvalues at or below a, those that the functions first..k show above a come next.
double chained_upper_bound(const TrialMatrices& trial, const Vector& quotients, const Vector& bounds, Size k) {
  const auto place = [&](Size first, double share) {
    return Window{first, k + 1, bounds[first - 1], quotients[k] * (1 + share)};
  };
  Size best = 0;
  double least = HUGE_VAL;
  Size first = k + 1;
  while (first > 1 && are_neighbours(trial.size(), first - 1, k) && is_known(trial, first - 1, first - 1, k + 1))
    --first;
  for (; first <= k; ++first) {
    if (!(bounds[first - 1] < quotients[first])) continue;
    const double share =
        likely_share(trial, std::min(least, largest_rise), [&](double own) { return place(first, own); });
    if (std::isfinite(share)) best = first;
    least = std::min(least, share);
  }
  if (best == 0) return HUGE_VAL;
  const auto passes = [&](double share) { return shows_eigenvalues(trial, place(best, share), k + 1 - best); };
  return quotients[k] * (1 + least_passing(largest_rise, passes, 2 * least));
}

}  // namespace

Vector TrialMatrices::quotients() const {
  Vector all(size());
  for (Size i = 0; i < size(); ++i) all[i] = quotient(i);
  return all;
}

double TrialMatrices::squared_residual(Size i) const {
  if (residual.size() == 0 || !(mass(i, i) > mass_errors[i])) return HUGE_VAL;
  return square(std::sqrt(residual(i, i)) + residual_errors[i]) / (mass(i, i) - mass_errors[i]);
}

// The squared residual is a mean of (lambda - q)^2 / lambda over the eigenvalues, so one of them has no more.
double TrialMatrices::radius(Size i) const {
  const double half = squared_residual(i) / 2;
  return half + std::sqrt(half * (half + 2 * quotient(i)));
}

bool are_neighbours(Size size, Size i, Size j) { return size <= 2 * neighbour_reach || j - i <= neighbour_reach; }

Vector upper_bounds(const TrialMatrices& trial) {
  const Size size = trial.size();
  Size known = 1;
  while (known < size && is_known(trial, known, 0, known)) ++known;
  Vector bounds = ritz_bounds(trial, known);
  bounds.resize(size, HUGE_VAL);
  const Vector quotients = trial.quotients();
  for (Size k = known; k < size && trial.residual.size() > 0; ++k)
    bounds[k] = chained_upper_bound(trial, quotients, bounds, k);
  for (Size k = size - 1; k > 0; --k) bounds[k - 1] = std::min(bounds[k - 1], bounds[k]);
  return bounds;
}

// From the top down, since each lower bound is a separation for the eigenvalues below it.
Vector lower_bounds(const TrialMatrices& trial, Vector floors, std::span<const Separation> assumed) {
  const Size size = trial.size();
  const Vector quotients = trial.quotients();
  const auto fits = [&](Size k, Size last) {
    return are_neighbours(size, k, last - 1) && is_known(trial, last - 1, k, last);
  };
  for (Size k = size - 1; k >= 0 && trial.residual.size() > 0; --k) {
    Window best{.low = std::max(floors[k], 0.0)};
    double ceiling = 0;
    double worst = std::min(largest_fall, 1 - best.low / quotients[k]);
    const auto offer = [&](Size last, const Separation& separation) {
      if (!(separation.value > quotients[last - 1])) return;
      const auto place = [&](double share) { return Window{k, last, quotients[k] * (1 - share), separation.value}; };
      const double share = likely_share(trial, worst, place);
      Window window = place(share);
      if (!((window.low = std::min(window.low, separation.ceiling)) >= best.low)) return;
      worst = std::max(share, 1 - separation.ceiling / quotients[k]);
      best = window;
      ceiling = separation.ceiling;
    };
    // Wide windows are usually best, so they come first. Narrow ones have fewer errors, and win a tie.
    Size cut = k;
    while (cut < size && fits(k, cut + 1)) ++cut;
    for (; cut > k; --cut) {
      offer(cut, {floors[cut]});
      if (cut < std::ssize(assumed)) offer(cut, assumed[cut]);
    }
    if (best.last == 0) continue;
    // The functions below k may mend what a truncation has mixed.
    while (best.first > 0 && trial.family(best.first - 1) == trial.family(k) && fits(best.first - 1, best.last))
      --best.first;
    const double likely = std::max(1 - best.low / quotients[k], stage_rounding);
    const auto passes = [&](double share) {
      best.low = quotients[k] * (1 - share);
      return shows_eigenvalues(trial, best, best.last - k);
    };
    floors[k] =
        std::max(floors[k], std::min(quotients[k] * (1 - least_passing(largest_fall, passes, 2 * likely)), ceiling));
  }
  floors.resize(size);
  for (Size k = 1; k < size; ++k) floors[k] = std::max(floors[k], floors[k - 1]);
  return floors;
}

Vector lehmann_bounds(const TrialMatrices& trial, Size count, Size cut, double separation) {
  Vector floors(trial.size() + 1);
  floors[cut] = separation;
  floors = lower_bounds(trial, std::move(floors));
  floors.resize(count);
  return floors;
}

}  // namespace htwave
