#include "wavelet/resolve.hpp"

#include <algorithm>
#include <limits>

#include "core/fail.hpp"

namespace htwave {
namespace {

constexpr Size gauss_points = 16;
constexpr Size most_cells = Size{1} << 17;
constexpr int isolated_level = 30;  // a sample of a finer cell may land on an integrable singularity
/// Gauss points leave a gap at each end of a cell. Probes at these distances watch the gap out to the previous one.
constexpr std::array<double, 4> probe_distances{0x1.5p-8, 0x1p-10, 0x1p-20, 0x1p-30};

struct Sampling {
  Sampling() : points(rule.points), weights(rule.weights) {
    for (std::size_t i = 1; i < probe_distances.size(); ++i) {
      points.insert(points.end(), {probe_distances[i], 1 - probe_distances[i]});
      weights.insert(weights.end(), 2, probe_distances[i - 1]);
    }
    for (const double t : points) legendre.push_back(legendre_values(t));
  }
  GaussRule rule{gauss_points};
  Vector points;
  Vector weights;
  std::vector<Vector> legendre;
};

const Sampling& sampling() {
  static const Sampling instance;
  return instance;
}

struct Patch {
  Cell cell;
  std::array<double, order> coefficients{};
  double error = 0;

  [[nodiscard]] MutableView view() { return {coefficients.data(), order, 1, 1}; }
};

class Resolver {
 public:
  Resolver(const std::function<double(double)>& f, const Span& span, const Resolution& resolution)
      : f_(f), span_(span), resolution_(resolution) {}

  Resolved run() {
    std::vector<Patch> patches = scan();
    double size = 0;
    for (const Patch& patch : patches) {
      const double l2 = std::sqrt(dot(patch.coefficients, patch.coefficients));
      size = combined(size, in_norm(l2, patch.cell));
    }
    threshold_ = size * std::max(resolution_.accuracy / 16, 2e-14);
    while (std::ssize(patches) < most_cells && refine(patches)) continue;
    patches = merged(patches);

    Resolved result{{{}, Matrix::uninitialised(std::ssize(patches) * order, 1)},
                    exponent_,
                    0,
                    std::ldexp(smallest_, -exponent_),
                    std::ldexp(largest_, -exponent_)};
    for (Patch& patch : patches) {
      copy(patch.view(), result.function.on(std::ssize(result.function.mesh)));
      result.function.mesh.push_back(patch.cell);
      result.error = combined(result.error, patch.error);
    }
    if (smallest_ == largest_) return {Piecewise::linear(result.largest), exponent_, 0, result.largest, result.largest};
    return result;
  }

 private:
  [[nodiscard]] double combined(double a, double b) const { return resolution_.in_l2 ? std::hypot(a, b) : a + b; }
  [[nodiscard]] double in_norm(double l2, const Cell& cell) const {
    return resolution_.in_l2 ? l2 : l2 * std::sqrt(cell.width());
  }

  /// Not a number where a sample is to be ignored.
  Vector sample(const Cell& cell) {
    Vector values;
    values.reserve(sampling().points.size());
    for (const double t : sampling().points) {
      const double x = span_.at(cell, t);
      const double value = f_(x);
      if (std::isfinite(value)) {
        smallest_ = std::min(smallest_, value);
        largest_ = std::max(largest_, value);
      } else if (cell.level < isolated_level && std::ssize(values) < gauss_points) {
        refuse("{} is not finite at x = {}", resolution_.name, x);
      }
      values.push_back(std::isfinite(value) ? value : std::numeric_limits<double>::quiet_NaN());
    }
    return values;
  }

  [[nodiscard]] Patch fit(const Cell& cell, Vector values) const {
    const Sampling& at = sampling();
    Patch patch{cell};
    for (double& value : values) value = std::ldexp(value, -exponent_);
    for (Size i = 0; i < gauss_points; ++i) {
      if (std::isnan(values[i])) values[i] = 0;
      for (Size m = 0; m < order; ++m) patch.coefficients[m] += at.rule.project(m, i) * values[i];
    }
    for (std::size_t i = 0; i < values.size(); ++i) {
      const double miss = std::abs(values[i] - dot(at.legendre[i], patch.coefficients));
      if (!std::isnan(miss)) patch.error += at.weights[i] * cell.width() * (resolution_.in_l2 ? square(miss) : miss);
    }
    if (!std::isfinite(patch.error)) refuse("{} is not finite near x = {}", resolution_.name, span_.at(cell, 0.5));
    if (resolution_.in_l2) patch.error = std::sqrt(patch.error);
    scale(patch.view(), std::sqrt(cell.width()));
    return patch;
  }

  std::vector<Patch> scan() {
    std::vector<Vector> samples;
    const int level = std::clamp(span_.finest_level(), 0, resolution_.scan_level);
    for (std::int64_t position = 0; position < std::int64_t{1} << level; ++position)
      samples.push_back(sample({level, position}));
    (void)std::frexp(std::max(-smallest_, largest_), &exponent_);
    std::vector<Patch> patches;
    patches.reserve(samples.size());
    for (Vector& values : samples) patches.push_back(fit({level, std::ssize(patches)}, std::move(values)));
    return patches;
  }

  /// Splits each patch that is too coarse, and says whether there was one.
  bool refine(std::vector<Patch>& patches) {
    std::vector<Patch> next;
    for (const Patch& patch : patches) {
      const bool coarse = patch.error > threshold_ && patch.cell.level < deepest_level &&
                          Span{span_.at(patch.cell, 0), span_.at(patch.cell, 1)}.finest_level() > 0;
      if (!coarse) next.push_back(patch);
      for (int side = 0; side < 2 && coarse; ++side)
        next.push_back(fit(patch.cell.half(side), sample(patch.cell.half(side))));
    }
    patches.swap(next);
    return patches.size() > next.size();
  }

  [[nodiscard]] Patch parent_of(std::array<Patch, 2> halves) const {
    Patch parent{{halves[0].cell.level - 1, halves[0].cell.position / 2}};
    for (int side = 0; side < 2; ++side)
      accumulate(legendre_maps().from_half[side], halves[side].view(), parent.view());
    for (int side = 0; side < 2; ++side) {
      Patch& half = halves[side];
      accumulate(legendre_maps().to_half[side], parent.view(), half.view(), -1);
      parent.error = combined(parent.error, half.error + in_norm(std::sqrt(squared_norm(half.view())), half.cell));
    }
    return parent;
  }

  [[nodiscard]] std::vector<Patch> merged(const std::vector<Patch>& patches) const {
    std::vector<Patch> result;
    for (Patch patch : patches) {
      while (patch.cell.position % 2 == 1 && result.back().cell.level == patch.cell.level) {
        const Patch parent = parent_of({result.back(), patch});
        if (parent.error > threshold_) break;
        patch = parent;
        result.pop_back();
      }
      result.push_back(patch);
    }
    return result;
  }

  const std::function<double(double)>& f_;
  const Span& span_;
  const Resolution& resolution_;
  int exponent_ = 0;
  double threshold_ = 0;
  double smallest_ = std::numeric_limits<double>::infinity();
  double largest_ = -std::numeric_limits<double>::infinity();
};

}  // namespace

double Span::at(const Cell& cell, double t) const {
  const std::int64_t cells_to_the_right = (std::int64_t{1} << cell.level) - cell.position;
  const double from_lower = (static_cast<double>(cell.position) + t) * cell.width();
  return from_lower <= 0.5 ? lower + length() * from_lower
                           : upper - length() * ((static_cast<double>(cells_to_the_right) - t) * cell.width());
}

int Span::finest_level() const {
  const double spacing = std::numeric_limits<double>::epsilon() * std::max(std::abs(lower), std::abs(upper));
  return length() > 4 * spacing ? std::ilogb(length() / spacing) - 2 : -1;
}

Resolved resolve(const std::function<double(double)>& f, const Span& span, const Resolution& resolution) {
  return Resolver(f, span, resolution).run();
}

}  // namespace htwave
