// At a point in space the field is a product over the parameters, so its means follow a chain link by link.
#pragma once

#include "field/random_function.hpp"

namespace htwave {

/// So many points go through a chain together.
inline constexpr Size point_block = 32;

/// A product of points in each coordinate, of which the first runs slowest.
struct FieldPoints {
  std::vector<Matrix> functions;  ///< of the field's axes, with a row for each point

  [[nodiscard]] Size size() const;
  [[nodiscard]] Vector values(const LogField::Shape& shape, Size first, Size count) const;
};

/// The field's floor at so many points on each cell of the grids. It is that at the cell's centre, so it is only a
/// bound if the grids have the breaks of the field. @pre it has floors
[[nodiscard]] Vector floors_at(const LogField& field, const std::vector<Grid>& grids, Size points);

/// A row for each point of a Gauss rule, with the values of so many Legendre polynomials of the unit interval.
[[nodiscard]] Matrix legendre_at_gauss_points(Size points, Size terms);

/// On the ellipse around a cell whose half axes add up to `size` half widths, a function is at most this far from its
/// value at the cell's centre.
[[nodiscard]] double rise_on_ellipse(const Cellwise& f, Size cell, Size column, double size);

/// The integrals of exp(t g) times each product of two sets of a parameter's functions, for t within the magnitude of
/// the mode's shape. They are exact but for rounding.
class LeafMoments {
 public:
  LeafMoments(const LogField::Mode& mode, const Cellwise& first, const Cellwise& second);

  /// A row for each t, which is `power` times a value.
  [[nodiscard]] Matrix at(const Vector& values, double power) const;

 private:
  double lowest_;
  double width_ = 1;  // of the bins of t
  Size bins_ = 1;
  Matrix series_;  // the Taylor coefficients at the centre of each bin
};

/// Takes means of products of two chains' functions across one link of each. For a block of points they are matrices
/// side by side, with a row for each function of the first chain.
class LinkMeans {
 public:
  LinkMeans(const ChainLink& first, const ChainLink& second);

  /// `moments` has a row for each point.
  [[nodiscard]] Matrix from_later(const Matrix& later, View moments) const;

 private:
  /// For each function of the leaf, its rows of the core up to the last that is not zero.
  static std::vector<Matrix> blocks_of(const ChainLink& link);

  std::vector<Matrix> first_;
  std::vector<Matrix> second_;
};

}  // namespace htwave
