#pragma once

#include "wavelet/transform.hpp"

namespace htwave {

/// A squared coefficient counts with the factor 1 / (slope |psi'|^2 + offset). The default is the L2 norm.
struct Damping {
  double slope = 0;
  double offset = 1;
};

/// The infinitely many wavelet coefficients of a functional.
class Expansion {
 public:
  Expansion(const Basis& basis, Functional functional);

  /// The coefficients of these wavelets, a row for each.
  [[nodiscard]] Matrix rows(const IndexSet& set);

  struct Selection {
    IndexSet kept;
    double left_out = 0;  ///< a bound on the damped norm of all other rows, each multiplied by mixing'
  };
  /// Few wavelets that leave out at most `tolerance`, unless that would take them beyond the deepest level.
  /// @pre the damping has a slope if the functional has a flux
  [[nodiscard]] Selection select(View mixing, Damping damping, double tolerance);

 private:
  [[nodiscard]] Matrix jumps() const;
  [[nodiscard]] Cell knot(Size number) const;

  const Basis* basis_;
  Functional functional_;
  Mesh mesh_;
  Size columns_ = 0;
  std::vector<Moments> moments_;
};

}  // namespace htwave
