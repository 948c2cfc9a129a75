// The function of a table: a piecewise polynomial of one to three arguments on a product of grids.
#pragma once

#include <array>
#include <compare>
#include <optional>
#include <span>
#include <vector>

#include "formula/taylor.hpp"

namespace htwave {

/// Of degree 0 it has a value on each cell, which holds at the cell's lower end too. Of degree 1 it interpolates values
/// at the knots, and of degree 3 values and slopes, so its slopes are continuous however they were rounded. Beyond the
/// last knots it keeps the values that it has there. Arguments beyond its own are ignored.
class Spline {
 public:
  using Knots = std::vector<double>;

  /// The last argument runs fastest in `values`. The slopes of a cubic are those of the not-a-knot spline.
  /// @pre each argument has two or more increasing knots
  Spline(int degree, std::vector<Knots> knots, std::vector<double> values);

  [[nodiscard]] int degree() const { return degree_; }
  [[nodiscard]] int arguments() const { return static_cast<int>(knots_.size()); }
  [[nodiscard]] const Knots& knots(int argument) const { return knots_[argument]; }
  /// Whether all its coefficients are within the range of a double.
  [[nodiscard]] bool is_finite() const;
  /// Its value, if it has only one.
  [[nodiscard]] std::optional<double> constant() const;

  /// The spline is the sum over k below `basis_size` of basis(k), a function of this argument, times slice(k), a
  /// function of the others.
  [[nodiscard]] std::size_t basis_size(int argument) const { return count(argument) * (degree_ == 3 ? 2 : 1); }
  [[nodiscard]] Spline basis(int argument, std::size_t k) const;
  /// @pre there is another argument
  [[nodiscard]] Spline slice(int argument, std::size_t k) const;
  /// The k for which the spline equals slice(k) where the argument is x, if there is one.
  [[nodiscard]] std::optional<std::size_t> slice_at(int argument, double x) const;

  double operator()(const std::array<double, 3>& point) const;
  [[nodiscard]] Values values(const std::array<Values, 3>& operands) const;
  /// As taylor_of.
  [[nodiscard]] Taylor taylor(const std::array<Taylor, 3>& operands) const;

  [[nodiscard]] std::size_t hash() const { return hash_; }
  friend std::strong_ordering operator<=>(const Spline& a, const Spline& b);

 private:
  /// In each argument, piece j starts at knot j. Piece -1 and the last one lie outside, and exist from degree 1 on.
  using Piece = std::array<int, 3>;
  struct Block {
    Piece first{};
    Piece last{};
  };
  template <class Number>
  struct Polynomial;

  Spline() = default;
  void complete();
  /// Of the values along an argument.
  [[nodiscard]] std::size_t count(int argument) const { return knots_[argument].size() - (degree_ == 0 ? 1 : 0); }
  [[nodiscard]] std::size_t stride(int argument) const;
  [[nodiscard]] int piece_of(int argument, double x) const;
  template <class Number>
  [[nodiscard]] Polynomial<Number> polynomial(const Piece& piece) const;
  [[nodiscard]] Range place_in(int argument, int piece, const Range& x) const;
  [[nodiscard]] Block block_of(const std::array<Range, 3>& box, const std::array<bool, 3>& is_open) const;
  [[nodiscard]] Range hull_on(const Block& block) const;
  [[nodiscard]] Range range_on(const Block& block, const std::array<Range, 3>& box) const;
  [[nodiscard]] Taylor taylor_on(const Piece& piece, const std::array<Taylor, 3>& operands) const;

  int degree_ = 0;
  std::vector<Knots> knots_;
  /// Entry m holds the derivatives in the arguments whose bits are set in m. Only a cubic has more than entry 0.
  std::vector<std::vector<double>> data_;
  // These follow from the above.
  std::vector<double> reach_;  // of a cubic: how far the control points around each knot lie from its value
  std::array<double, 3> narrowest_{};
  std::size_t hash_ = 0;
};

}  // namespace htwave
