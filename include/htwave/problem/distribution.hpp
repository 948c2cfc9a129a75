#pragma once

#include <array>
#include <compare>

namespace htwave {

/// The law of one random parameter. A normal one is cut 9 standard deviations from its mean, and so is the logarithm of
/// a lognormal one.
struct Distribution {
  enum class Kind { uniform, normal, lognormal, loguniform, beta, triangular };

  Kind kind = Kind::uniform;
  std::array<double, 3> arguments{-1, 1, 0};  ///< those of the function of its name, and then zeros

  static Distribution uniform(double lower = -1, double upper = 1) { return {Kind::uniform, {lower, upper, 0}}; }
  static Distribution normal(double mean = 0, double deviation = 1) { return {Kind::normal, {mean, deviation, 0}}; }
  /// The logarithm is normal(mu, sigma).
  static Distribution lognormal(double mu, double sigma) { return {Kind::lognormal, {mu, sigma, 0}}; }
  static Distribution loguniform(double lower, double upper) { return {Kind::loguniform, {lower, upper, 0}}; }
  /// On [0, 1].
  static Distribution beta(double a, double b) { return {Kind::beta, {a, b, 0}}; }
  static Distribution triangular(double lower, double mode, double upper) {
    return {Kind::triangular, {lower, mode, upper}};
  }

  auto operator<=>(const Distribution&) const = default;  // NOLINT(modernize-use-nullptr): the 0 is the compiler's own
};

}  // namespace htwave
