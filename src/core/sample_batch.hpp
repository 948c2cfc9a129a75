#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace htwave {

/// While it lives, it tells a callable at which points it is about to be called, one at a time. A callable whose calls
/// are dear can then evaluate them all at once. It changes no value.
class SampleBatch {
 public:
  /// `points` has `dim` numbers for each, and must outlive the batch.
  SampleBatch(std::span<const double> points, std::size_t dim);
  SampleBatch(const SampleBatch&) = delete;
  SampleBatch& operator=(const SampleBatch&) = delete;
  ~SampleBatch();

  /// The latest one of this thread, or null.
  [[nodiscard]] static const SampleBatch* current();

  [[nodiscard]] std::span<const double> points() const { return points_; }
  [[nodiscard]] std::size_t dim() const { return dim_; }
  /// Differs between all batches of a thread.
  [[nodiscard]] std::uint64_t number() const { return number_; }

 private:
  std::span<const double> points_;
  std::size_t dim_;
  std::uint64_t number_;
  const SampleBatch* outer_;
};

}  // namespace htwave
