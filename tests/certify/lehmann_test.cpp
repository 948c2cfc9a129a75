#include "certify/lehmann.hpp"

#include <random>

#include "linalg/products.hpp"
#include "support/tensors.hpp"

namespace htwave {
namespace {

Matrix weighted_gram(const Matrix& columns, const Vector& weights) {
  Matrix weighted = columns;
  scale_rows(weighted.view(), weights);
  return product(transpose(columns), weighted);
}

/// For a diagonal operator. The energies that are handed over are off by the relative `error`, which is stated.
TrialMatrices trial_matrices_of(const Vector& spectrum, Matrix functions, double error) {
  const Size count = functions.columns();
  TrialMatrices trial{gram(functions),     weighted_gram(functions, spectrum), Vector(count, 1e-15), Vector(count), {},
                      Vector(count, 1e-14)};
  for (Size k = 0; k < count; ++k) {
    trial.energy_errors[k] = (std::abs(error) + 1e-15) * trial.energy(k, k);
    trial.energy(k, k) *= 1 + error;
  }
  Vector inverses;
  for (Size i = 0; i < functions.rows(); ++i) {
    inverses.push_back(1 / spectrum[i]);
    for (Size k = 0; k < count; ++k) functions(i, k) *= spectrum[i] - trial.quotient(k);
  }
  trial.residual = weighted_gram(functions, inverses);
  return trial;
}

TEST(Lehmann, EnclosesTheEigenvaluesWhateverTheTrialFunctions) {
  constexpr Size size = 30;
  int sharp = 0;
  for (unsigned seed = 0; seed < 400; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const Size cut = 1 + seed % 5;
    Vector spectrum{1};
    while (std::ssize(spectrum) < size) {
      const double gap =
          std::array{0.0, 1e-6, 0.3, 2.0}.at(std::ssize(spectrum) == cut ? 2 + random() % 2 : random() % 4);
      spectrum.push_back(spectrum.back() + gap);
    }
    const double noise = std::array{0.0, 1e-6, 1e-3, 0.05, 1.0}.at(random() % 5);
    const double error = std::array{0.0, 1e-9, -1e-4, 1e-4}.at(random() % 4);
    const bool misses_one = seed % 7 == 0;
    Matrix functions = random_matrix(size, cut, seed);
    scale(functions.view(), noise);
    for (Size k = 0; k < cut; ++k) functions(k + (misses_one ? 1 : 0), k) += 1;
    const TrialMatrices trial = trial_matrices_of(spectrum, functions, error);
    const Vector lower = lehmann_bounds(
        trial, cut, cut, seed % 2 == 0 ? spectrum[cut] : std::midpoint(spectrum[cut - 1], spectrum[cut]));
    const Vector upper = upper_bounds(trial);
    for (Size k = 0; k < cut; ++k) {
      EXPECT_LE(lower[k], spectrum[k]);
      EXPECT_GE(upper[k], spectrum[k]);
      const auto is_near = [&](double value) {
        return std::abs(value - trial.quotient(k)) <= (1 + 1e-3) * trial.radius(k) + 1e-13;
      };
      EXPECT_TRUE(noise > 1e-3 || std::ranges::any_of(spectrum, is_near));
      if (noise > 1e-6 || error != 0 || misses_one) continue;
      EXPECT_LT(upper[k] - lower[k], 1e-5);
      ++sharp;
    }
  }
  EXPECT_GT(sharp, 50);
}

/// Forgets what the solver does not compute for functions that have a tensor each.
void separate(TrialMatrices& trial, Size known_reach) {
  for (Size i = 0; i < trial.size(); ++i) {
    trial.families.push_back(i);
    for (Size j = 0; j < i; ++j) {
      trial.residual(i, j) = trial.residual(j, i) = 0;
      if (i - j > known_reach) trial.mass(i, j) = trial.mass(j, i) = NAN;
    }
  }
}

// All errors point the same way, which is the worst case for residuals whose products are unknown.
TEST(Lehmann, WindowsOfSeparateFunctionsEncloseAllEigenvalues) {
  constexpr Size count = 70;
  constexpr Size size = 90;
  int sharp = 0;
  for (unsigned seed = 0; seed < 24; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    Vector spectrum{5};
    while (std::ssize(spectrum) < size)
      spectrum.push_back(spectrum.back() +
                         (std::ssize(spectrum) == count ? 1 : std::array{0.0, 1e-4, 0.1, 0.5}.at(random() % 4)));
    const double noise = std::array{1e-5, 1e-3, 1e-2, 0.1}.at(seed % 4);
    Matrix functions = random_matrix(size, count, seed);
    scale(functions.view(), seed % 3 == 0 ? noise / 10 : 0);
    for (Size k = 0; k < count; ++k) {
      functions(seed % 5 == 4 && k == 30 ? 29 : k, k) += 1;
      functions(seed % 2 == 0 ? count : 0, k) += noise;
    }
    TrialMatrices trial = trial_matrices_of(spectrum, functions, 0);
    separate(trial, seed < 12 ? 12 : count);
    const Vector lower = lehmann_bounds(trial, count, count, spectrum[count]);
    const Vector upper = upper_bounds(trial);
    for (Size k = 0; k < count; ++k) {
      EXPECT_LE(lower[k], spectrum[k]);
      EXPECT_GE(upper[k], spectrum[k]);
      EXPECT_TRUE(std::ranges::any_of(
          spectrum, [&](double value) { return std::abs(value - trial.quotient(k)) <= trial.radius(k); }));
      sharp += upper[k] - lower[k] < 1e-5 ? 1 : 0;
    }
  }
  EXPECT_GE(sharp, 4 * count);
}

}  // namespace
}  // namespace htwave
