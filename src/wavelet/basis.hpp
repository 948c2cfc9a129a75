#pragma once

#include <array>

#include "basis/legendre.hpp"
#include "wavelet/index.hpp"

namespace htwave {

/// Enclosure of the spectrum of the stiffness matrix scaled to a unit diagonal. Extrapolated, not proven.
inline constexpr double riesz_lower = 0.43;
inline constexpr double riesz_upper = 2.13;

/// The functions of one level that meet a cell, or their derivatives, as rows of coefficients.
struct Shapes {
  /// On the whole cell and on its halves (as L2 projections), and on its quarters (exactly).
  std::array<Matrix, 3> at_depth;
};

/// The orthonormal multiwavelet basis of L2(0, 1). It is odd about a Dirichlet end and even about a Neumann end.
class Basis {
 public:
  /// The part of a wavelet on one cell of its level: `factor` times row `row` of shapes().
  struct Part {
    Cell cell;
    Size row = 0;
    double factor = 1;
  };
  struct Parts {
    std::array<Part, 2> items;
    int count = 0;
    [[nodiscard]] const Part* begin() const { return items.data(); }
    [[nodiscard]] const Part* end() const { return items.data() + count; }
  };

  static const Basis& with_ends(bool lower_is_neumann, bool upper_is_neumann);

  [[nodiscard]] bool contains(const Wavelet& wavelet) const;
  [[nodiscard]] Parts parts(const Wavelet& wavelet) const;
  /// At level 0 on [0, 1]; `derivative` is 0 or 1.
  [[nodiscard]] const Shapes& shapes(bool coarsest, int derivative) const {
    return shapes_[coarsest ? 1 : 0][derivative];
  }
  /// The squared L2 norm of the derivative.
  [[nodiscard]] double stiffness(const Wavelet& wavelet) const;
  /// For each kind at a node, its value there, and the integrals of t^0..t^6 against its right half, at level 0.
  [[nodiscard]] const Matrix& node_moments() const { return node_moments_; }

  /// Appends the wavelets that exist at a node, or on the cell that starts there.
  void append_group(const Cell& place, bool at_node, IndexSet& set) const;
  /// The coarsest functions and all wavelets below `level`.
  [[nodiscard]] IndexSet up_to(int level) const;

 private:
  Basis(bool lower_is_neumann, bool upper_is_neumann);

  std::array<bool, 2> neumann_;
  std::array<std::array<Shapes, 2>, 2> shapes_;
  std::array<Vector, 2> stiffness_;
  Matrix node_moments_;
};

}  // namespace htwave
