// A conductivity exp(psi_0(x) + sum_j psi_j(x) g_j(p_j)). See "Exponential fields" in docs/uncertainty-bounds.md.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/rigour.hpp"
#include "core/spectrum.hpp"
#include "htwave/problem/problem.hpp"
#include "space/cellwise.hpp"

namespace htwave {

struct Form;

/// A cell that is a smaller share of its side may hold a jump whose place is no double. No fit counts there.
inline constexpr double field_sliver = 1e-12;

/// The fitted logarithm of the conductivity, over the constant one of the reference. The same on all processes.
struct LogField {
  struct Axis {
    Cellwise functions;           ///< the first is 1
    std::vector<Position> jumps;  ///< increasing
  };
  struct Product {
    double coefficient = 0;
    std::array<Size, 3> functions{};  ///< of each axis
  };
  /// A function in space.
  struct Shape {
    std::vector<Product> products{};
    Spectrum range{0, 0};  ///< of the function and of its fit

    [[nodiscard]] double magnitude() const { return std::max(-range.lower, range.upper); }
  };
  /// The term of one parameter. Its shape has no products if the field does not depend on it.
  struct Mode {
    Shape shape;
    Cellwise factor;  ///< g, which has the mean zero
    Cellwise root;    ///< of the parameter's density
    Grid cells;       ///< on which exp(psi g) is smooth
    Grid steps;       ///< finer ones, on which it is nearly constant
    Vector lowest;    ///< of g, on each step
    Vector highest;
    Vector masses;      ///< the steps' probabilities
    double spread = 0;  ///< about the standard deviation of g

    /// The largest magnitude of g.
    [[nodiscard]] double reach() const { return std::max(-std::ranges::min(lowest), std::ranges::max(highest)); }
  };
  /// A product of step functions of the parameters.
  struct Envelope {
    double factor = 1;
    std::vector<Vector> steps{};

    [[nodiscard]] double largest() const;
    [[nodiscard]] bool is_constant() const;
  };

  /// At least 1, and at least k to each power in the interval, everywhere in space. It is a constant if that has the
  /// lower mean, as for terms on separate regions.
  [[nodiscard]] Envelope envelope(Spectrum powers) const;
  /// The same if each shape may leave its range by a margin. That of `offset` is the last.
  [[nodiscard]] Envelope envelope(Spectrum powers, const Vector& margins) const;
  [[nodiscard]] double mean(const Envelope& envelope) const;

  std::vector<Axis> axes;
  Shape offset;
  std::vector<Mode> modes;              ///< one for each parameter
  double error = 0;                     ///< of the logarithm, at any point outside the slivers
  Spectrum range{-HUGE_VAL, HUGE_VAL};  ///< of the logarithm, but for that error
  /// Its lower end on each product of the axes' cells, of which the first runs fastest. There may be none.
  Vector floors;
};

/// The powers for LogField::envelope() that bound k, and its inverse.
inline constexpr Spectrum field_itself{1, 1};
inline constexpr Spectrum field_inverse{-1, -1};

[[nodiscard]] LogField::Envelope operator*(LogField::Envelope a, const LogField::Envelope& b);

/// Fits the problem's exponent to about the absolute `accuracy`, and gives the form's reference its constant. Refuses a
/// field whose moments depend on where a distribution is cut. Processes that share the form call it within
/// deciding_once().
void add_log_field(const Problem& problem, double accuracy, Form& form);

}  // namespace htwave
