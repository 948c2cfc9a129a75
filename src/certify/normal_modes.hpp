// Floors from the exact spectra of harmonic oscillators and of hydrogen. See docs/eigenvalue-proofs.md.
// Nothing here communicates.
#pragma once

#include "certify/minorant.hpp"

namespace htwave {

/// Lower bounds of the increasing eigenvalues of diffusion times stiffness, which are the squared frequencies of
/// -div(diffusion grad u) + y' stiffness y u. Both matrices are symmetric. None if the first is not definite.
[[nodiscard]] Vector squared_frequencies(View diffusion, View stiffness);

/// A harmonic oscillator on all of space that lies below a minorant without a nucleus.
class Oscillator {
 public:
  /// Puts a parabola below each function. They are chosen to raise the least value of the potential plus `excitation`
  /// times the sum of the frequencies, which for 1 is the lowest level. None if no choice confines. The minorant must
  /// outlive the result.
  [[nodiscard]] static std::optional<Oscillator> below(const Minorant& minorant, double excitation = 1);

  /// The lowest levels, less the first.
  [[nodiscard]] Vector excitations(Size count) const;
  /// About the lowest level, from samples of the functions.
  [[nodiscard]] double estimated_ground() const;
  /// A lower bound of it, which encloses each function.
  [[nodiscard]] double proven_ground() const;
  /// The y at which the potential is least.
  [[nodiscard]] const Vector& centre() const { return centre_; }

 private:
  /// constant + slope y + curvature y^2
  struct Parabola {
    double constant = 0;
    double slope = 0;
    double curvature = 0;
  };

  explicit Oscillator(const Minorant& minorant) : minorant_(&minorant) {}
  [[nodiscard]] static Parabola highest_parabola(const Minorant& minorant, int i, double mean, double variance);
  [[nodiscard]] static std::optional<Oscillator> with(const Minorant& minorant, std::vector<Parabola> parabolas);
  [[nodiscard]] std::optional<Oscillator> improved(double excitation, int& evaluations) const;
  [[nodiscard]] Matrix stiffness() const;
  [[nodiscard]] double zero_point_energy() const;

  const Minorant* minorant_;
  std::vector<Parabola> parabolas_;
  Vector frequencies_;  // increasing lower bounds
  Vector centre_;
  double least_ = 0;  // bounds the potential on the box, without the parabolas' constants and the part y' K y
};

/// Lower bounds of the lowest eigenvalues of a minorant with a nucleus. They may be minus infinity.
[[nodiscard]] Vector hydrogen_floors(const Minorant& minorant, Size count);

}  // namespace htwave
