#include <numbers>

#include "core/fail.hpp"
#include "formula/encloser.hpp"
#include "function/box_fitter.hpp"
#include "function/interpolation.hpp"

namespace htwave {
namespace {

using Counts = std::array<Size, brick_axes>;
using Errors = std::array<double, brick_axes>;

/// Of a formula's Taylor coefficients along one axis, in units of its value at a point.
constexpr double series_cost = 6;
/// The error on a box at a singularity is estimated as this multiple of the largest sample.
constexpr double singular_box_error = 2;

/// Encloses the share of a box in which a level function is negative.
Range share_below(const Interface::Level& level) {
  // The level lies within `margin` of a linear function, whose small slopes go into the margin too.
  constexpr double smallest_slope = 1e-3;
  double steepest = 0;
  for (const Range& slope : level.slopes) steepest = std::max(steepest, std::abs(median(slope)));
  Range margin = level.centre;
  std::array<double, brick_axes> slopes{};
  int count = 0;
  for (const Range& slope : level.slopes) {
    const double linear = std::abs(median(slope)) >= smallest_slope * steepest ? median(slope) : 0;
    margin += (slope - linear) * Range(-0.5, 0.5);
    if (linear != 0) slopes.at(count++) = std::abs(linear) / steepest;
  }
  // The volume of a cube below a plane, by inclusion and exclusion of its corners.
  const auto share = [&](double value_at_centre) {
    const double total = slopes[0] + slopes[1] + slopes[2];
    const double height = total / 2 - value_at_centre / steepest;
    if (height <= 0 || height >= total) return height <= 0 ? 0.0 : 1.0;
    double volume = 0;
    for (int corner = 0; corner < 1 << count; ++corner) {
      double above = height;
      for (int i = 0; i < count; ++i) above -= ((corner >> i) & 1) * slopes.at(i);
      double term = std::popcount(static_cast<unsigned>(corner)) % 2 == 0 ? 1 : -1;
      for (int i = 0; i < count; ++i) term *= std::max(above, 0.0) / (slopes.at(i) * (i + 1));
      volume += term;
    }
    return volume;
  };
  const double rounding = 256 * std::numeric_limits<double>::epsilon() / std::pow(smallest_slope, count - 1);
  return {std::max(share(margin.upper()) - rounding, 0.0), std::min(share(margin.lower()) + rounding, 1.0)};
}

class FormulaFitter : public BoxFitter {
 public:
  FormulaFitter(const Expression& formula, const DataSpace& space, const std::string& option)
      : encloser_(formula), formula_(formula), space_(space), option_(option), dim_(space.tree->dim()) {}

  BoxSurvey survey(const CellBox& cells, double weight, double negligible) override {
    const double unit = plain_error_unit(cells, space_);
    const Plan plan = planned(cells, negligible / unit);
    BoxSurvey result{.cost = static_cast<float>(plan.cost * static_cast<double>(encloser_.size())),
                     .axis = worst_axis(plan.least_errors, cells, space_)};
    if (!is_bounded(plan.range)) return estimated(cells, result);
    result.value = median(plan.range);
    const double radius = distance_bound(plan.range, result.value);
    result.is_constant = radius <= std::max(plan.error, negligible / unit);
    result.error.plain = unit * (result.is_constant ? radius : plan.error);
    if (result.is_constant && radius > negligible / unit) improve_at_interface(cells, plan, weight, result);
    if (result.is_constant) {
      result.typical = std::max(std::abs(result.value) - radius, 0.0);
    } else {
      const Range centre = encloser_.values(centre_of(cells)).range;
      result.typical = is_bounded(centre) ? std::max(std::abs(median(centre)) - plan.error, 0.0) : 0;
      if (!(plan.error > width(centre))) result.axis = -1;  // rounding makes the error
      result.cost += static_cast<float>(encloser_.size() * plan.points[0] * plan.points[1] * plan.points[2]);
    }
    return result;
  }

  Brick fit(const CellBox& cells, double negligible, BoxError& error) override {
    const double unit = plain_error_unit(cells, space_);
    const Plan plan = planned(cells, negligible / unit);
    std::array<std::array<Range, order>, brick_axes> nodes{};
    for (int i = 0; i < dim_; ++i) {
      for (Size q = 0; q < plan.points.at(i); ++q)
        nodes.at(i).at(q) = enclose_gauss_point(space_.spans[i], cells.at(i), plan.points.at(i), q);
    }
    double rounding = 0;
    Brick brick = interpolant(cells, plan.points, [&](const Counts& at) {
      Range value = intersect(encloser_.values({nodes[0][at[0]], nodes[1][at[1]], nodes[2][at[2]]}).range, plan.range);
      if (empty(value)) value = plan.range;
      rounding = std::max(rounding, distance_bound(value, median(value)));
      return median(value);
    });
    error = {unit * (plan.error + rounding)};
    return brick;
  }

 private:
  /// The interpolation that suits a box. Errors are root mean squares.
  struct Plan {
    Range range = Range::whole();
    Counts points{1, 1, 1};
    double error = 0;       ///< the sum over the axes
    Errors least_errors{};  ///< that any number of points reaches along each axis
    std::array<bool, brick_axes> varies{true, true, true};
    double cost = 1;
  };

  [[nodiscard]] Box enclosed(const CellBox& cells, const Range& t) const {
    Box box{};
    for (int i = 0; i < dim_; ++i) box.at(i) = enclose(space_.spans[i], cells.at(i), t);
    return box;
  }
  [[nodiscard]] Box centre_of(const CellBox& cells) const { return enclosed(cells, 0.5); }

  Plan planned(const CellBox& cells, double negligible) {
    const Box box = enclosed(cells, {0.0, 1.0});
    Plan plan{encloser_.values(box).range};
    if (empty(plan.range) || plan.range.lower() >= std::numeric_limits<double>::max() ||
        plan.range.upper() <= -std::numeric_limits<double>::max()) {
      refuse("{} is not finite at a point with x1 = {}", option_, median(box[0]));
    }
    if (width(plan.range) <= negligible) {
      plan.error = width(plan.range);
      plan.least_errors.fill(plan.error);
      return plan;
    }
    std::array<Taylor, brick_axes> series{};
    for (int i = 0; i < dim_; ++i) {
      series.at(i) = encloser_.taylor(box, i, enclose_length(space_.spans[i], cells.at(i)));
      plan.range = intersect(plan.range, series.at(i)[0]);
      plan.varies.at(i) = !series.at(i).is_constant();
    }
    plan.cost += dim_ * series_cost;
    // One point errs by the width of the range at most, even across a jump.
    const auto error = [&](int i, Size points) {
      return std::min(interpolation_error(series.at(i), points), points == 1 ? width(plan.range) : HUGE_VAL);
    };
    for (int i = 0; i < dim_; ++i) {
      plan.least_errors.at(i) = infinity;
      for (Size n = 1; n <= order; ++n) plan.least_errors.at(i) = std::min(plan.least_errors.at(i), error(i, n));
    }
    const double allowed = std::max(negligible / dim_, 0.1 * std::ranges::max(plan.least_errors));
    for (int i = 0; i < dim_; ++i) {
      while (error(i, plan.points.at(i)) > std::max(allowed, plan.least_errors.at(i))) ++plan.points.at(i);
      plan.error += error(i, plan.points.at(i));
    }
    return plan;
  }

  /// Across a jump the mean is known far better than any value, and the rest has mean zero. By Poincare's inequality
  /// that rest acts on a test function only through its derivatives, times the sides of the box over pi.
  void improve_at_interface(const CellBox& cells, const Plan& plan, double weight, BoxSurvey& survey) {
    Box sides{};
    double reach = 0;
    for (int i = 0; i < dim_; ++i) {
      sides.at(i) = enclose_length(space_.spans[i], cells.at(i));
      if (plan.varies.at(i)) reach = std::max(reach, space_.norms.slopes[i] * cells.at(i).width() / std::numbers::pi);
    }
    const std::optional<Interface> jump = encloser_.interface(enclosed(cells, {0.0, 1.0}), centre_of(cells), sides);
    if (!jump) return;
    survey.cost *= 2;
    const Range share = share_below(jump->level);
    const auto mean_for = [&](double s) { return s * jump->inside + (1.0 - Range(s)) * jump->outside; };
    const Range mean = hull(mean_for(share.lower()), mean_for(share.upper()));
    const double balanced = std::clamp(0.5, share.lower(), share.upper());
    const double deviation =
        std::abs(median(jump->inside) - median(jump->outside)) * std::sqrt(balanced * (1 - balanced)) +
        std::max(width(jump->inside), width(jump->outside)) / 2;
    const BoxError error{plain_error_unit(cells, space_) * distance_bound(mean, median(mean)),
                         reach * std::sqrt(volume_of(cells)) * deviation};
    if (!(error.plain + weight * error.oscillation < survey.error.plain)) return;
    survey.error = error;
    survey.value = median(mean);
  }

  /// For a box on which the formula has no bound.
  [[nodiscard]] BoxSurvey estimated(const CellBox& cells, BoxSurvey survey) const {
    double largest = 0;
    const Brick samples = interpolant(cells, {2, 2, dim_ > 2 ? 2 : 1}, [&](const Counts& at) {
      std::array<double, brick_axes> point{};
      for (int i = 0; i < dim_; ++i) point.at(i) = space_.spans[i].at(cells.at(i), gauss_rule(2).points[at.at(i)]);
      const double value = formula_(point);
      if (!std::isfinite(value)) return 0.0;
      largest = std::max(largest, std::abs(value));
      return value;
    });
    survey.unbounded = survey.is_constant = true;
    survey.value = samples.coefficients[0];
    survey.error.plain = singular_box_error * largest * plain_error_unit(cells, space_);
    return survey;
  }

  Encloser encloser_;
  Formula formula_;
  const DataSpace& space_;
  const std::string& option_;
  int dim_;
};

}  // namespace

std::unique_ptr<BoxFitter> formula_fitter(const Expression& formula, const DataSpace& space,
                                          const std::string& option) {
  return std::make_unique<FormulaFitter>(formula, space, option);
}

}  // namespace htwave
