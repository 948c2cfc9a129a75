#include "function/box_fitter.hpp"

#include "function/interpolation.hpp"

namespace htwave {

double plain_error_unit(const CellBox& box, const DataSpace& space) {
  return space.norms.sixth * std::exp2(-(box[0].level + box[1].level + box[2].level) * (5.0 / 6));
}

std::int8_t worst_axis(const std::array<double, brick_axes>& errors, const CellBox& box, const DataSpace& space) {
  constexpr double worth_halving = 0.1;  // of the largest error
  const double largest = std::ranges::max(errors);
  int worst = -1;
  const auto rank = [&](int i) { return std::pair(errors.at(i), space.norms.slopes[i] * box.at(i).width()); };
  for (int i = 0; i < std::ssize(space.spans); ++i) {
    const bool helps = errors.at(i) > 0 && errors.at(i) >= worth_halving * largest;
    if (helps && (worst < 0 || rank(i) > rank(worst)) && space.spans[i].can_halve(box.at(i))) worst = i;
  }
  return static_cast<std::int8_t>(worst);
}

Brick interpolant(const CellBox& box, const std::array<Size, brick_axes>& points,
                  const std::function<double(const std::array<Size, brick_axes>&)>& value) {
  Brick brick{box, points, Vector(points[0] * points[1] * points[2])};
  auto entry = brick.coefficients.begin();
  for (Size a = 0; a < points[0]; ++a) {
    for (Size b = 0; b < points[1]; ++b) {
      for (Size c = 0; c < points[2]; ++c) *entry++ = value({a, b, c});
    }
  }
  for (int i = 0; i < brick_axes; ++i) {
    if (points.at(i) > 1)
      brick = brick.transformed(i, gauss_rule(points.at(i)).project.view().row_range(0, points.at(i)));
  }
  return brick;
}

}  // namespace htwave
