#include "core/fail.hpp"
#include "core/sample_batch.hpp"
#include "function/box_fitter.hpp"
#include "function/interpolation.hpp"

namespace htwave {
namespace {

using Counts = std::array<Size, brick_axes>;

/// Boxes are at least this fine, in two and in three dimensions, so that narrow features are found.
constexpr std::array first_levels{6, 4};
/// The coefficients of the highest degree count as the error, this many times for those that they stand for.
constexpr double tail_factor = 4;
/// Probes at this distance from the faces watch what the Gauss points leave out.
constexpr double face_distance = 0x1p-20;
constexpr float call_cost = 4;

class SamplingFitter : public BoxFitter {
 public:
  SamplingFitter(std::function<double(std::span<const double>)> f, const DataSpace& space, const std::string& option)
      : f_(std::move(f)), space_(space), option_(option), dim_(space.tree->dim()) {}

  BoxSurvey survey(const CellBox& box, double, double) override {
    for (int i = 0; i < dim_; ++i) {
      if (box.at(i).level < first_levels.at(dim_ - 2)) return {.axis = static_cast<std::int8_t>(i), .unbounded = true};
    }
    const Brick brick = sampled(box);
    const std::array<double, brick_axes> errors = errors_of(brick);
    const double error = errors[0] + errors[1] + errors[2];
    const double norm = norm_of(brick);
    const bool at_rounding = error <= 256 * std::numeric_limits<double>::epsilon() * norm;
    return {.error = {plain_error_unit(box, space_) * error},
            .typical = std::max(norm - error, norm / tail_factor),
            .cost = 2 * call_cost * static_cast<float>(brick.coefficients.size()),
            .axis = at_rounding ? std::int8_t{-1} : worst_axis(errors, box, space_)};
  }

  Brick fit(const CellBox& box, double, BoxError&) override { return sampled(box); }

 private:
  static double norm_of(const Brick& brick) {
    long double sum = 0;  // whose range holds the square of every double
    for (const long double coefficient : brick.coefficients) sum += coefficient * coefficient;
    return static_cast<double>(std::sqrt(sum));
  }

  [[nodiscard]] double value_at(const CellBox& box, const std::array<double, brick_axes>& t) const {
    std::array<double, brick_axes> point{};
    for (int i = 0; i < dim_; ++i) point.at(i) = space_.spans[i].at(box.at(i), t.at(i));
    return f_(std::span(point).first(dim_));
  }

  /// The Gauss points of a box, but along the axis `across`, if it is one, those near its two faces.
  [[nodiscard]] Vector points_of(const CellBox& box, int across) const {
    std::array<Vector, brick_axes> fractions{Vector{0}, Vector{0}, Vector{0}};
    for (int i = 0; i < dim_; ++i)
      fractions.at(i) = i == across ? Vector{face_distance, 1 - face_distance} : gauss_rule(order).points;
    Vector points;
    for (const double first : fractions[0]) {
      for (const double second : fractions[1]) {
        for (const double third : fractions[2]) {
          for (int i = 0; i < dim_; ++i)
            points.push_back(space_.spans[i].at(box.at(i), std::array{first, second, third}.at(i)));
        }
      }
    }
    return points;
  }

  [[nodiscard]] Brick sampled(const CellBox& box) const {
    const Vector& t = gauss_rule(order).points;
    const Vector points = points_of(box, -1);
    const SampleBatch batch(points, dim_);
    return interpolant(box, {order, order, dim_ > 2 ? order : 1}, [&](const Counts& at) {
      const double value = value_at(box, {t[at[0]], t[at[1]], t[at[2]]});
      if (!std::isfinite(value) && box[0].level <= first_levels.at(dim_ - 2) && at[0] != at[1] &&
          at[0] + at[1] != order - 1)
        refuse("{} is not finite at a point with x1 = {}", option_, space_.spans[0].at(box[0], t[at[0]]));
      return std::isfinite(value) ? value : 0;  // a singular line may well be a diagonal of the box
    });
  }

  /// Root mean squares, along each axis.
  [[nodiscard]] std::array<double, brick_axes> errors_of(const Brick& brick) const {
    static const Matrix highest(Matrix::identity(order).view().row_range(order - 1, 1));
    static const Matrix near_ends =
        transposed(side_by_side(transposed(row_matrix(legendre_values(face_distance))),
                                transposed(row_matrix(legendre_values(1 - face_distance)))));
    std::array<double, brick_axes> errors{};
    for (int i = 0; i < dim_; ++i) {
      errors.at(i) = tail_factor * norm_of(brick.transformed(i, highest));
      // On the two faces across this axis, at Gauss points of the others, a misfit is this axis's alone.
      Brick faces = brick.transformed(i, near_ends);
      for (int j = 0; j < dim_; ++j) {
        if (j != i) faces = faces.transformed(j, gauss_rule(order).evaluate);
      }
      const Vector points = points_of(brick.box, i);
      const SampleBatch batch(points, dim_);
      for (Size flat = 0; flat < std::ssize(faces.coefficients); ++flat) {
        const Counts at{flat / (faces.sizes[1] * faces.sizes[2]), flat / faces.sizes[2] % faces.sizes[1],
                        flat % faces.sizes[2]};
        std::array<double, brick_axes> t{};
        for (int j = 0; j < dim_; ++j) t.at(j) = gauss_rule(order).points[at.at(j)];
        t.at(i) = at.at(i) == 0 ? face_distance : 1 - face_distance;
        const double miss = std::abs(value_at(brick.box, t) - faces.coefficients[flat]);
        if (std::isfinite(miss)) errors.at(i) = std::max(errors.at(i), miss / tail_factor);
      }
    }
    return errors;
  }

  std::function<double(std::span<const double>)> f_;
  const DataSpace& space_;
  const std::string& option_;
  int dim_;
};

}  // namespace

std::unique_ptr<BoxFitter> sampling_fitter(const std::function<double(std::span<const double>)>& f,
                                           const DataSpace& space, const std::string& option) {
  return std::make_unique<SamplingFitter>(f, space, option);
}

}  // namespace htwave
