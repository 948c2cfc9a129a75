// L D L' without pivoting is the exact factorisation of a matrix whose entries are off by at most a few roundings for
// each term of |L| |D| |L'|. The diagonal is lowered beforehand by a margin, and the factors then show whether that
// covered the error. If so, L D L' lies below the matrix, and the signs of D count by Sylvester's law.
#include "linalg/band_inertia.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "core/watch.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr Size pivots_per_panel = 24;
constexpr std::array allowed_growths{1e3, 1e5};  // of the diagonal of |L| |D| |L'| over the scales

/// The part of the upper triangle that the next panel of pivots acts on.
class SlidingFront {
 public:
  SlidingFront(const SparseBand& matrix, Size bandwidth, double margin)
      : matrix_(matrix),
        margin_(margin),
        front_(bandwidth + pivots_per_panel, bandwidth + pivots_per_panel),
        multipliers_(pivots_per_panel, front_.rows()),
        growth_(matrix.scales) {}

  /// The pivots that are not positive among the next ones, from `first` on.
  Size eliminate_panel(Size first) {
    const Size size = std::min(front_.rows(), std::ssize(growth_) - first);
    const Size pivots = std::min(pivots_per_panel, size);
    load(first, size);
    Size negatives = 0;
    for (Size k = 0; k < pivots; ++k) {
      const std::span<const double> row = front_.row(k);
      negatives += row[k] > 0 ? 0 : 1;
      for (Size j = k; j < size; ++j) {
        multipliers_(k, j) = row[j] / row[k];
        growth_[first + j] += std::abs(multipliers_(k, j) * row[j]);
      }
      for (Size i = k + 1; i < pivots; ++i) {
        const double factor = multipliers_(k, i);
        const std::span<double> target = front_.row(i);
        for (Size j = i; j < size && factor != 0; ++j) target[j] -= factor * row[j];
      }
    }
    const Size rest = size - pivots;
    if (rest > 0) {
      multiply(transpose(multipliers_.view().block(0, pivots, pivots, rest)),
               front_.view().block(0, pivots, pivots, rest), front_.view().block(pivots, pivots, rest, rest), -1, 1);
    }
    for (Size i = 0; i < rest; ++i)
      std::ranges::copy(front_.row(pivots + i).subspan(pivots, rest), front_.row(i).begin());
    return negatives;
  }

  [[nodiscard]] bool has_grown_beyond(double limit) const {
    for (std::size_t i = 0; i < growth_.size(); ++i) {
      if (!(growth_[i] <= limit * matrix_.scales[i])) return true;
    }
    return false;
  }

 private:
  /// The columns that no pivot has reached yet.
  void load(Size first, Size size) {
    const Size known = loaded_ - first;
    for (Size i = 0; i < size; ++i) std::ranges::fill(front_.row(i).subspan(i < known ? known : 0), 0.0);
    for (; loaded_ < first + size; ++loaded_)
      front_(loaded_ - first, loaded_ - first) = matrix_.diagonal[loaded_] - margin_ * matrix_.scales[loaded_];
    for (; next_ < matrix_.above.size() && matrix_.above[next_].column < loaded_; ++next_) {
      const auto [row, column, value] = matrix_.above[next_];
      front_(row - first, column - first) += value;
    }
  }

  const SparseBand& matrix_;
  double margin_;
  Matrix front_;
  Matrix multipliers_;
  Vector growth_;
  Size loaded_ = 0;
  std::size_t next_ = 0;
};

}  // namespace

std::optional<Size> most_negative_eigenvalues(SparseBand matrix, Size limit) {
  std::ranges::stable_sort(matrix.above, {}, &SparseBand::Entry::column);
  Size bandwidth = 0;
  for (const SparseBand::Entry& entry : matrix.above) bandwidth = std::max(bandwidth, entry.column - entry.row);
  constexpr Size other_roundings = 16;
  const double rounding =
      std::numeric_limits<double>::epsilon() * static_cast<double>((bandwidth + other_roundings) * (2 * bandwidth + 1));
  for (const double growth : allowed_growths) {
    SlidingFront front(matrix, bandwidth, growth * rounding);
    Size negatives = 0;
    for (Size first = 0; first < std::ssize(matrix.diagonal); first += pivots_per_panel) {
      poll_limits();
      negatives += front.eliminate_panel(first);
      if (negatives > limit) return std::nullopt;
    }
    if (!front.has_grown_beyond(growth)) return negatives;
  }
  return std::nullopt;
}

}  // namespace htwave
