#pragma once

#include "field/field_regions.hpp"
#include "field/field_samples.hpp"

namespace htwave {

/// An equation in the span of its solutions for samples, for a field with few regions. On each region only the Gram
/// matrix of that span counts, so the rows of its root stand for all points there. The terms of order zero are one more
/// region, and the field's offset is part of the roots. An array has the coefficients of the *elements* of the span.
class ReducedEquation final : public SpaceEquation {
 public:
  /// What the span is made from. All must outlive the constructor.
  struct Source {
    const SpaceEquation& equation;
    const SpaceData& data;
    const FieldShapes& shapes;
    const FieldSamples& samples;
    const FieldRegions& regions;
  };
  /// Adds samples until the span holds new ones to the relative `accuracy`. The first elements are `fixed`: fluxes
  /// that balance the columns of the loads, or none. Collective; no other member communicates.
  ReducedEquation(const Communicator& comm, const Source& source, const SpaceSolution& fixed, double accuracy);

  [[nodiscard]] double power() const override { return power_; }
  [[nodiscard]] const LinkSpace& space() const override { return span_; }
  /// It needs no start.
  [[nodiscard]] SpaceSolution solve(const SpaceSystem& system, const SpaceSolution* start) const override;

  [[nodiscard]] const FieldShapes& shapes() const { return shapes_; }
  /// In the space of the source. A gradient is without the lifting's.
  [[nodiscard]] SpaceSolution expanded(const Matrix& array) const;

 private:
  /// The span of the elements that are not fixed, in an orthonormal basis.
  struct Span final : LinkSpace {
    [[nodiscard]] PointFlux at_points(const Matrix& array) const override { return {product(basis, array)}; }
    [[nodiscard]] Matrix tested(const PointFlux& flux) const override { return product(transpose(basis), flux[0]); }

    Matrix basis;
    Matrix to_elements;
  };

  void append(const Communicator& comm, const Source& source, const std::vector<SpaceSolution>& more);
  [[nodiscard]] Message products_on(const Source& source, Size slice, Size first) const;
  void take_roots(const Communicator& comm, const Source& source);
  /// What the span misses of a sample's solution, then its energy and that of the solution.
  [[nodiscard]] Message correction(const Source& source, Size sample, double accuracy) const;

  double power_;
  Size fixed_ = 0;
  std::vector<SpaceSolution> elements_;  // in batches
  std::vector<Matrix> products_;         // on each region; the lifting comes before the elements
  Span span_;
  FieldShapes shapes_;
  Matrix loads_;  // for a function their values for the basis, and for a flux the fixed elements at the points
  PointFlux lifting_;
};

}  // namespace htwave
