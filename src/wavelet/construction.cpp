#include "wavelet/construction.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "basis/legendre.hpp"
#include "htwave/core/error.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

// Functions and linear conditions are rows of coefficients on 1, 2 or 4 equal parts of [0, 1].

Matrix stacked(std::initializer_list<View> parts) {
  Matrix columns(parts.begin()->columns, 0);
  for (const View part : parts) columns = side_by_side(columns, transposed(part));
  return transposed(columns);
}

Matrix times(double factor, View rows) {
  Matrix result(rows);
  scale(result.view(), factor);
  return result;
}

Matrix normalised(View rows) {
  Matrix result(rows);
  for (Size i = 0; i < rows.rows; ++i)
    scale(result.view().row_range(i, 1), 1 / std::sqrt(dot(rows.row(i), rows.row(i))));
  return result;
}

Matrix mirrored(View rows) {
  Matrix result(rows.rows, rows.columns);
  for (Size i = 0; i < rows.rows; ++i) {
    for (Size j = 0; j < rows.columns; ++j) {
      const Size m = j % order;
      result(i, rows.columns - order - (j - m) + m) = m % 2 == 0 ? rows(i, j) : -rows(i, j);
    }
  }
  return result;
}

/// The same functions on twice as many parts.
Matrix refined(View rows) {
  Matrix result(rows.rows, 0);
  for (Size first = 0; first < rows.columns; first += order) {
    for (const Matrix& map : legendre_maps().from_half)
      result = side_by_side(result, product(rows.column_range(first, order), map));
  }
  return result;
}

/// The functions squeezed into one half.
Matrix on_half(View rows, int side) {
  const Matrix zero(rows.rows, rows.columns);
  return side == 0 ? side_by_side(rows, zero) : side_by_side(zero, rows);
}

/// An orthonormal basis of the `count` directions in the orthonormal `space` that meet the conditions.
Matrix null_space(View space, View conditions, Size count) {
  Matrix square(std::max(space.rows, conditions.rows), space.rows);
  copy(product(normalised(conditions), transpose(space)), square.view().row_range(0, conditions.rows));
  return product(right_singular(square).vectors.view().row_range(space.rows - count, count), space);
}

/// The x with a x = b, for a square a.
Matrix solve(View a, View b) {
  const Qr factors = qr(a);
  Matrix x = product(transpose(factors.q), b);
  for (Size i = a.rows - 1; i >= 0; --i) {
    for (Size j = i + 1; j < a.rows; ++j) add(-factors.r(i, j), x.view().row_range(j, 1), x.view().row_range(i, 1));
    scale(x.view().row_range(i, 1), 1 / factors.r(i, i));
  }
  return x;
}

Matrix stiffness(View functions) { return gram(transposed(differentiate_rows(functions))); }

Matrix canonical(View functions) {
  Matrix result = product(eigenpairs(stiffness(functions)).vectors, functions);
  for (Size i = 0; i < result.rows(); ++i) {
    const auto row = result.row(i);
    const double largest = largest_magnitude(result.view().row_range(i, 1));
    const double first = *std::ranges::find_if(row, [&](double value) { return std::abs(value) >= largest / 10; });
    scale(result.view().row_range(i, 1), std::copysign(1.0, first));
  }
  return result;
}

/// The even and the odd spline whose removal from the node functions `hats` makes neighbouring ones orthogonal.
class Intertwining {
 public:
  Intertwining(View even, View odd, View hats)
      : space_(stacked({even, odd})),
        overlap_(product(hats, transpose(space_))),
        target_(product(hats, transpose(mirrored(hats)))) {}

  /// Of the four solutions, the best conditioned, which is known by its H1 seminorms.
  [[nodiscard]] Matrix splines() const {
    for (int start = 0; start < 64; ++start) {
      const auto angle = [&](int shift) { return std::numbers::pi * (((start >> shift) & 3) + 0.4) / 4; };
      Matrix x = row_matrix(Vector{std::cos(angle(0)), std::sin(angle(0)), std::cos(angle(2)),
                                   std::sin(angle(2)) * std::cos(angle(4)), std::sin(angle(2)) * std::sin(angle(4))});
      double step = 1;
      for (int iteration = 0; iteration < 30 && step > 1e-26; ++iteration) step = newton_step(x);
      if (!(step <= 1e-26)) continue;
      Matrix candidate = stacked({product(x.view().column_range(0, 2), space_.view().row_range(0, 2)),
                                  product(x.view().column_range(2, 3), space_.view().row_range(2, 3))});
      const auto [low, high] = std::ranges::minmax(diagonal(stiffness(candidate)));
      if (std::abs(low - 166.17) + std::abs(high - 295.79) < 0.1) return candidate;
    }
    throw Error(Error::Kind::internal, "the construction of the wavelets failed");
  }

 private:
  /// For G - p p' + q q' = 0 and two unit vectors. Returns the squared length of the step.
  double newton_step(Matrix& x) const {
    Matrix jacobian(5, 5);
    Matrix defect(5, 1);
    constexpr std::array<std::array<Size, 2>, 3> entries{{{0, 0}, {0, 1}, {1, 1}}};
    for (Size e = 0; e < 3; ++e) defect(e, 0) = target_(entries[e][0], entries[e][1]);
    defect(3, 0) = defect(4, 0) = -1;
    for (Size k = 0; k < 5; ++k) {
      const bool odd = k >= 2;
      for (Size l = odd ? 2 : 0; l < (odd ? 5 : 2); ++l) {
        for (Size e = 0; e < 3; ++e) {
          const auto [i, j] = entries[e];
          const double form =
              (odd ? 1 : -1) * (overlap_(i, k) * overlap_(j, l) + overlap_(i, l) * overlap_(j, k)) * x(0, l);
          jacobian(e, k) += form;
          defect(e, 0) += form * x(0, k) / 2;
        }
      }
      jacobian(odd ? 4 : 3, k) = 2 * x(0, k);
      defect(odd ? 4 : 3, 0) += square(x(0, k));
    }
    const Matrix step = transposed(solve(jacobian, defect));
    add(-1, step, x.view());
    return squared_norm(step);
  }

  Matrix space_;
  Matrix overlap_;
  Matrix target_;
};

/// On the two halves of [0, 1], all normalised there.
struct ScalingFunctions {
  Matrix inner;  ///< the 5 that live on the cell
  Matrix node;   ///< the right halves of the even and the odd one at 0
};

ScalingFunctions scaling_functions() {
  const View at_0 = legendre_maps().taylor[0].view().row_range(0, 2);
  const View at_1 = legendre_maps().taylor[1].view().row_range(0, 2);
  const Matrix bubbles = null_space(Matrix::identity(order), stacked({at_0, at_1}), 3);
  const Matrix unit = Matrix::identity(2 * order);
  const Matrix splines = null_space(
      unit, stacked({on_half(at_0, 0), on_half(at_1, 1), side_by_side(at_1, times(-1, at_0)), refined(bubbles)}), 5);
  const auto with_parity = [&](double sign, Size count) {
    Matrix asymmetry = mirrored(unit);
    add(-sign, unit, asymmetry.view());
    return null_space(splines, asymmetry, count);
  };
  Matrix hats = refined(
      normalised(transposed(solve(stacked({at_0, at_1, bubbles}), Matrix::identity(order).view().column_range(0, 2)))));
  const Matrix chosen = Intertwining(with_parity(1, 2), with_parity(-1, 3), hats).splines();
  multiply(product(hats, transpose(chosen)), chosen, hats.view(), -1, 1);
  return {stacked({refined(bubbles), chosen}), normalised(hats)};
}

}  // namespace

Matrix differentiate_rows(View functions) {
  Matrix result(functions.rows, functions.columns);
  const Size parts = functions.columns / order;
  for (Size first = 0; first < functions.columns; first += order) {
    multiply(functions.column_range(first, order), transpose(legendre_maps().derivative),
             result.view().column_range(first, order), static_cast<double>(parts));
  }
  return result;
}

Multiwavelets construct_multiwavelets() {
  const ScalingFunctions scaling = scaling_functions();
  const Matrix inner = refined(scaling.inner);
  const Matrix node = refined(scaling.node);
  const Vector parity{1, -1};
  Matrix left_halves = mirrored(scaling.node);
  scale_rows(left_halves.view(), parity);
  const Matrix finer = stacked(
      {on_half(scaling.inner, 0), on_half(scaling.inner, 1), normalised(side_by_side(left_halves, scaling.node))});
  const Matrix cell = canonical(null_space(finer, stacked({inner, node, mirrored(node)}), 3));

  const auto node_wavelets = [&](Size odd) {
    const Matrix space = stacked({finer, on_half(scaling.node.view().row_range(odd, 1), 0)});
    return canonical(null_space(space, stacked({inner, node.view().row_range(odd, 1), mirrored(node), cell}), 2));
  };
  const Matrix right = times(std::sqrt(0.5), stacked({node_wavelets(0), node_wavelets(1)}));
  Matrix left = mirrored(right);
  scale_rows(left.view(), Vector{1, 1, -1, -1});

  Multiwavelets result{stacked({right, cell, left}), {}};
  for (int lower = 0; lower < 2; ++lower) {
    for (int upper = 0; upper < 2; ++upper) {
      result.coarsest[lower][upper] = canonical(
          stacked({inner, node.view().row_range(1 - lower, 1), mirrored(node.view().row_range(1 - upper, 1))}));
    }
  }
  return result;
}

}  // namespace htwave
