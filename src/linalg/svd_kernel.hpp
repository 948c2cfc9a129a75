// The singular values and right vectors of a small square matrix, by Golub and Kahan: reflections make it bidiagonal,
// and shifted QR steps diagonal. LAPACK would find the left vectors too, and rotate across its storage order.
#pragma once

#include <algorithm>
#include <limits>
#include <numeric>
#include <utility>

#include "linalg/factorisations.hpp"
#include "linalg/lanes.hpp"

namespace htwave {

/// All rows that these functions get are padded with zeros to whole vectors.
template <Size width>
struct PaddedRows {
  using L = Lanes<width>;

  Size first;  ///< a multiple of the width, like `end`
  Size end;

  [[gnu::always_inline]] void add(double factor, const double* source, double* target) const {
    for (Size j = first; j < end; j += width) L::at(target + j).all += factor * L::at(source + j).all;
  }

  [[nodiscard, gnu::always_inline]] double dot(const double* x, const double* y) const {
    typename L::Type sums = {};
    for (Size j = first; j < end; j += width) sums += L::at(x + j).all * L::at(y + j).all;
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    if constexpr (width == 8) sum += (sums[4] + sums[6]) + (sums[5] + sums[7]);
    return sum;
  }

  /// Multiplies the rows of a from `row` on by I - t v v'. `overlaps` is for scratch.
  [[gnu::always_inline]] void reflect(MutableView a, Size row, double t, const double* v, double* overlaps) const {
    for (Size i = row; i < a.rows; ++i) overlaps[i] = dot(&a(i, 0), v);
    for (Size i = row; i < a.rows; ++i) add(-t * overlaps[i], v, &a(i, 0));
  }
};

/// The rotation that turns (f, g) into (r, 0).
struct Rotation {
  [[gnu::always_inline]] Rotation(double f, double g) : r(f) {
    const double squared = square(f) + square(g);
    if (squared < vanishing_square) return;
    r = std::sqrt(squared);
    c = f / r;
    s = g / r;
  }

  template <Size width>
  [[gnu::always_inline]] void apply(MutableView rows, Size i) const {
    using L = Lanes<width>;
    double* const upper = &rows(i, 0);
    double* const lower = &rows(i + 1, 0);
    for (Size j = 0; j < rows.columns; j += width) {
      const typename L::Type x = L::at(upper + j).all;
      const typename L::Type y = L::at(lower + j).all;
      L::at(upper + j).all = c * x + s * y;
      L::at(lower + j).all = c * y - s * x;
    }
  }

  double c = 1;
  double s = 0;
  double r;
};

/// A matrix as u b `vectors`, for an upper bidiagonal b and an orthogonal u that is not kept.
template <Size width>
class Bidiagonal {
 public:
  [[gnu::always_inline]] explicit Bidiagonal(View square_matrix)
      : size_(square_matrix.rows), d_(size_), e_(size_), vectors_(size_, (size_ + width - 1) / width * width) {
    Matrix a = vectors_;
    copy(square_matrix, a.view().column_range(0, size_));
    Matrix scratch(2, a.columns());
    Vector factors(size_);
    for (Size k = 0; k < size_; ++k) {
      clear_column(a.view(), k, scratch.data(), &scratch(1, 0));
      if (k + 1 < size_) factors[k] = clear_row(a.view(), k, scratch.data());
    }
    for (Size k = size_ - 1; k >= 0; --k) {
      if (factors[k] != 0) after(k).reflect(vectors_.view(), k + 1, factors[k], &a(k, 0), scratch.data());
      vectors_(k, k) = 1;
    }
  }

  /// @pre the largest entry is near 1
  [[gnu::always_inline]] bool diagonalise() {
    Size steps = 0;
    for (Size last = size_ - 1; last > 0;) {
      Size first = last;
      bool is_singular = std::abs(d_[last]) < negligible;
      for (; first > 0 && !splits_after(first - 1); --first) is_singular |= std::abs(d_[first - 1]) < negligible;
      if (first > 0) e_[first - 1] = 0;
      if (first == last) {
        --last;
        continue;
      }
      if (++steps > most_steps_per_value * size_) return false;
      const double shift = is_singular ? 0 : last_value(last);
      if (square(shift) > epsilon * square(d_[first])) {
        shifted_step(first, last, shift);
      } else {
        unshifted_step(first, last);
      }
    }
    return true;
  }

  /// @pre it is diagonal
  [[nodiscard, gnu::always_inline]] RightSingular sorted() const {
    std::vector<Size> order(size_);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](Size k) { return std::pair(-std::abs(d_[k]), k); });
    RightSingular svd{Vector(size_), Matrix::uninitialised(size_, size_)};
    for (Size k = 0; k < size_; ++k) {
      svd.values[k] = std::abs(d_[order[k]]);
      std::copy_n(vectors_.row(order[k]).begin(), size_, svd.vectors.row(k).begin());
    }
    return svd;
  }

 private:
  static constexpr double epsilon = std::numeric_limits<double>::epsilon();
  static constexpr double negligible = 1e-6 * epsilon;
  static constexpr Size most_steps_per_value = 30;

  [[nodiscard, gnu::always_inline]] PaddedRows<width> after(Size column) const {
    return {(column + 1) / width * width, vectors_.columns()};
  }

  /// From the left. `v` and `overlaps` are for scratch.
  [[gnu::always_inline]] void clear_column(MutableView a, Size k, double* v, double* overlaps) {
    double rest = 0;
    for (Size i = k + 1; i < size_; ++i) rest += square(v[i] = std::exchange(a(i, k), 0));
    const Reflection reflection(std::exchange(a(k, k), 0), rest);
    d_[k] = reflection.beta;
    if (reflection.t == 0) return;
    v[k] = reflection.head;
    const PaddedRows<width> rows = after(k);
    std::fill(overlaps + rows.first, overlaps + rows.end, 0.0);
    for (Size i = k; i < size_; ++i) rows.add(v[i], &a(i, 0), overlaps);
    for (Size i = k; i < size_; ++i) rows.add(-reflection.t * v[i], overlaps, &a(i, 0));
  }

  /// From the right. Leaves the reflection's vector in the row, and returns its factor.
  [[gnu::always_inline]] double clear_row(MutableView a, Size k, double* overlaps) {
    const double alpha = std::exchange(a(k, k + 1), 0);
    const Reflection reflection(alpha, after(k).dot(&a(k, 0), &a(k, 0)));
    e_[k] = reflection.beta;
    a(k, k + 1) = reflection.head;
    if (reflection.t != 0) after(k).reflect(a, k + 1, reflection.t, &a(k, 0), overlaps);
    return reflection.t;
  }

  [[nodiscard, gnu::always_inline]] bool splits_after(Size k) const {
    return std::abs(e_[k]) <= epsilon / 2 * (std::abs(d_[k]) + std::abs(d_[k + 1])) + negligible;
  }

  /// The smaller singular value of the last two rows and columns of a block.
  [[nodiscard, gnu::always_inline]] double last_value(Size last) const {
    const double f = std::abs(d_[last - 1]);
    const double h = std::abs(d_[last]);
    const double g = square(e_[last - 1]);
    return 2 * f * h / (std::sqrt(square(f + h) + g) + std::sqrt(square(f - h) + g));
  }

  [[gnu::always_inline]] void shifted_step(Size first, Size last, double shift) {
    double f = (std::abs(d_[first]) - shift) * (std::copysign(1.0, d_[first]) + shift / d_[first]);
    double g = e_[first];
    for (Size i = first; i < last; ++i) {
      const Rotation right(f, g);
      if (i > first) e_[i - 1] = right.r;
      const double above = right.c * e_[i] - right.s * d_[i];
      const double below = right.c * d_[i + 1];
      const Rotation left(right.c * d_[i] + right.s * e_[i], right.s * d_[i + 1]);
      d_[i] = left.r;
      f = left.c * above + left.s * below;
      d_[i + 1] = left.c * below - left.s * above;
      g = left.s * e_[i + 1];  // zero at the end of the block
      e_[i + 1] *= left.c;
      right.apply<width>(vectors_.view(), i);
    }
    e_[last - 1] = f;
  }

  /// That of Demmel and Kahan, which subtracts nothing, and moves a zero on the diagonal to the end.
  [[gnu::always_inline]] void unshifted_step(Size first, Size last) {
    Rotation right(1, 0);
    Rotation left(1, 0);
    for (Size i = first; i < last; ++i) {
      right = Rotation(d_[i] * right.c, e_[i]);
      if (i > first) e_[i - 1] = left.s * right.r;
      left = Rotation(left.c * right.r, d_[i + 1] * right.s);
      d_[i] = left.r;
      right.apply<width>(vectors_.view(), i);
    }
    const double corner = d_[last] * right.c;
    d_[last] = corner * left.c;
    e_[last - 1] = corner * left.s;
  }

  Size size_;
  Vector d_;  // the diagonal
  Vector e_;  // above it, and a zero
  Matrix vectors_;
};

template <Size width>
[[gnu::always_inline]] inline bool decompose_square(View a, RightSingular& svd) {
  Bidiagonal<width> bidiagonal(a);
  if (!bidiagonal.diagonalise()) return false;
  svd = bidiagonal.sorted();
  return true;
}

}  // namespace htwave
