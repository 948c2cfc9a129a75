// Kernels for the small and the skinny matrices of tensor arithmetic. BLAS and LAPACK spend most of such a call on
// packing and locking; these work in place, with the widest vectors that the processor has.
#pragma once

#include <array>
#include <vector>

#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"

namespace htwave {

inline constexpr Size panel_columns = 8;
/// For a factor of which no zeros are known.
inline constexpr Size no_zeros = -(Size{1} << 40);

/// Whether the kernels can reflect a column with this squared norm.
[[nodiscard]] inline bool is_safe_square(double squared) { return squared < 1e200 && squared > 1e-200; }

/// Of the Householder reflections I - v t v' that triangularise a panel.
struct PanelFactors {
  using Square = std::array<double, panel_columns * panel_columns>;  // row by row

  Square r{};
  Square t{};
};

struct VectorKernels {
  /// c = alpha a b + beta c. @pre no extent is zero, and row i of a starts with i + `zeros` zeros
  void (*multiply)(const Operand& a, const View& b, const MutableView& c, double alpha, double beta, Size zeros);
  /// Copies to a matrix of whole panels, padded with zeros. Fails if a column is too large or small for reflect.
  bool (*copy_safely)(const View& source, const MutableView& target);
  /// Replaces a contiguous panel by the v of `count` reflections, and zeros. Fails if squares leave the safe range.
  /// @pre count is the least of the rows, panel_columns and the columns before the padding
  bool (*reflect)(const MutableView& panel, Size count, PanelFactors& factors);
  /// The square r of a QR factorisation of the blocks side by side. It is right if each column is zero or has a safe
  /// square.
  Matrix (*triangle)(std::span<const View> blocks);
  /// Fails if the iteration does not converge. @pre the matrix is square, and its largest entry is near 1
  bool (*svd)(const View& a, RightSingular& svd);
};

/// All that this processor can run, the fastest first. The environment variable HTWAVE_NO_AVX512 leaves those out.
[[nodiscard]] const std::vector<VectorKernels>& vector_kernels();

}  // namespace htwave
