#include "field/field_products.hpp"

#include <algorithm>
#include <cmath>

#include "basis/legendre.hpp"
#include "field/field_regions.hpp"
#include "space/messages.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// On the ellipse of a cell, the logarithm of the field's mean may rise by about this much.
constexpr double typical_rise = 7;
constexpr Spectrum ellipse_range{3, 1e4};  // a cell is halved for the lower end
constexpr double ellipse_ratio = 1.2;
constexpr double product_rounding = 16 * std::numeric_limits<double>::epsilon();  // for each coordinate
constexpr double most_extra_degree = 120;
constexpr double rounded_shape = 1e-13;  // of its magnitude
constexpr Size most_floor_points = 4'000'000;

/// Gauss rules on the cells of one coordinate. Slivers have no points.
struct AxisRule {
  Grid grid;
  std::vector<Size> points{};

  /// With the roots of the weights, if they are wanted.
  [[nodiscard]] Matrix values(const Cellwise& f, bool is_weighted) const {
    const Cellwise own = projected(f, grid, f.terms);
    std::vector<Matrix> rows;
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      if (points[cell] == 0) continue;
      Matrix& part = rows.emplace_back(product(legendre_at_gauss_points(points[cell], f.terms), own.on(cell)));
      for (Size q = 0; q < part.rows(); ++q) {
        scale(part.view().row_range(q, 1),
              std::sqrt(is_weighted ? gauss_rule(points[cell]).weights[q] : 1 / grid.width(cell)));
      }
    }
    return stacked(rows);
  }
};

/// Bounds how far each shape moves when one coordinate goes from the centre of a cell to an ellipse around it.
class ShapeRises {
 public:
  ShapeRises(const LogField& field, int axis)
      : field_(field), weights_(std::ssize(field.modes) + 1, field.axes[axis].functions.columns()) {
    std::vector<Vector> sizes;
    for (const LogField::Axis& own : field.axes) sizes.push_back(sizes_of(own.functions));
    for (Size j = 0; j < weights_.rows(); ++j) {
      for (const auto& [coefficient, functions] :
           (j + 1 < weights_.rows() ? field.modes[j].shape : field.offset).products) {
        double weight = std::abs(coefficient);
        for (int i = 0; i < std::ssize(sizes); ++i) weight *= i == axis ? 1 : sizes[i][functions.at(i)];
        weights_(j, functions.at(axis)) += weight;
      }
    }
  }

  /// As LogField::envelope() takes its margins.
  [[nodiscard]] Vector on(const Cellwise& functions, Size cell, double size) const {
    Vector own(functions.columns());
    for (Size k = 1; k < functions.columns(); ++k) own[k] = rise_on_ellipse(functions, cell, k, size);
    Vector rises(weights_.rows());
    for (Size j = 0; j < weights_.rows(); ++j) rises[j] = dot(weights_.row(j), own);
    return rises;
  }

  [[nodiscard]] bool is_modest(const Cellwise& functions, Size cell, double size) const {
    const Vector rises = on(functions, cell, size);
    double sum = rises.back();
    for (std::size_t j = 0; j < field_.modes.size(); ++j) {
      const double own = rises[j] * field_.modes[j].spread;
      sum += own + own * own / 2;
    }
    return sum <= typical_rise;
  }

 private:
  static Vector sizes_of(const Cellwise& f) {
    Vector sizes(f.columns());
    for (Size cell = 0; cell < f.grid.cells(); ++cell) {
      for (Size k = 0; k < f.columns() && f.grid.width(cell) >= field_sliver; ++k) {
        double sum = 0;
        for (Size m = 0; m < f.terms; ++m) sum += std::abs(f.on(cell)(m, k)) * legendre_peak(m);
        sizes[k] = std::max(sizes[k], sum / std::sqrt(f.grid.width(cell)));
      }
    }
    return sizes;
  }

  const LogField& field_;
  Matrix weights_;
};

/// Chooses the rules, and bounds what they miss.
class RuleChoice {
 public:
  RuleChoice(const LogField& field, const RandomFunction& first, const RandomFunction& second, double power)
      : field_(field), first_(first), second_(second), powers_{power, power} {}

  /// The product of the two norms.
  [[nodiscard]] double norms(const LogField::Envelope* envelope) const {
    const double own = std::abs(plain_product(field_, first_, first_, envelope));
    return &first_ == &second_ ? own : std::sqrt(own * std::abs(plain_product(field_, second_, second_, envelope)));
  }

  /// The grid, a row with the points on each cell, and one with the error of the rules and that of the slivers. The
  /// first aims to be below `goal`.
  [[nodiscard]] Message rule(int axis, double goal, double real_norms) const {
    const ShapeRises rises(field_, axis);
    const Cellwise functions = on_modest_cells(axis, rises);
    const Grid& grid = functions.grid;
    Vector sizes(grid.cells());
    Vector margins(field_.modes.size() + 1);
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      if (grid.width(cell) < field_sliver) continue;
      double& size = sizes[cell] = ellipse_range.lower;
      while (size < ellipse_range.upper && rises.is_modest(functions, cell, size * ellipse_ratio))
        size *= ellipse_ratio;
      std::ranges::transform(margins, rises.on(functions, cell, size), margins.begin(),
                             [](double a, double b) { return std::max(a, b); });
    }
    const LogField::Envelope envelope = field_.envelope(powers_, margins);
    const double complex_norms = norms(&envelope);
    const Size terms = terms_of(first_, axis) + terms_of(second_, axis);
    // The rule must be exact for the squares of both.
    const auto least_points = static_cast<double>(std::max(terms_of(first_, axis), terms_of(second_, axis)));
    Matrix points(1, grid.cells());
    double error = 0;
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      if (sizes[cell] == 0) continue;
      const double factor = 4 * complex_norms / (sizes[cell] - 1);
      const double degree = std::fmin(std::fmax(std::log(factor / goal) / std::log(sizes[cell]), 0), most_extra_degree);
      points(0, cell) = std::max(std::ceil((static_cast<double>(terms) - 1 + degree) / 2), least_points);
      error = std::max(error, factor * std::pow(sizes[cell], static_cast<double>(terms) - 1 - 2 * points(0, cell)));
    }
    const double slivers = std::sqrt(sliver_share(first_, axis, grid) * sliver_share(second_, axis, grid)) * real_norms;
    return message_of(grid_matrix(grid), std::move(points), row_matrix(std::array{error, slivers}));
  }

 private:
  static Size terms_of(const RandomFunction& f, int axis) {
    Size terms = 1;
    for (const SpaceArray& component : f.components) terms = std::max(terms, component.frames[axis].terms);
    return terms;
  }

  /// Of the squared norm. The square of a polynomial is at most its mean times the squared number of its terms.
  static double sliver_share(const RandomFunction& f, int axis, const Grid& grid) {
    double most = 0;
    for (const SpaceArray& component : f.components) {
      const Cellwise& frame = component.frames[axis];
      Vector peaks(frame.grid.cells());
      for (Size cell = 0; cell < frame.grid.cells(); ++cell)
        peaks[cell] = square(static_cast<double>(frame.terms)) / frame.grid.width(cell);
      peaks = cell_maxima(frame.grid, peaks, grid);
      double share = 0;
      for (Size cell = 0; cell < grid.cells(); ++cell)
        share += grid.width(cell) < field_sliver ? grid.width(cell) * peaks[cell] : 0;
      most = std::max(most, share);
    }
    return most;
  }

  [[nodiscard]] Cellwise on_modest_cells(int axis, const ShapeRises& rises) const {
    const Cellwise& given = field_.axes[axis].functions;
    Grid grid = given.grid;
    for (const RandomFunction* f : {&first_, &second_}) {
      for (const SpaceArray& component : f->components) grid = with_breaks(grid, component.frames[axis].grid.breaks);
    }
    while (true) {
      Cellwise functions = projected(given, grid, given.terms);
      std::vector<Position> middles;
      for (Size cell = 0; cell < grid.cells(); ++cell) {
        if (grid.width(cell) >= field_sliver && grid.can_halve(cell) &&
            !rises.is_modest(functions, cell, ellipse_range.lower))
          middles.push_back(grid.middle(cell));
      }
      if (middles.empty()) return functions;
      grid = with_breaks(grid, middles);
    }
  }

  const LogField& field_;
  const RandomFunction& first_;
  const RandomFunction& second_;
  Spectrum powers_;
};

/// The sum over a product of rules.
class FieldQuadrature {
 public:
  FieldQuadrature(const LogField& field, const std::vector<AxisRule>& rules, const RandomFunction& first,
                  const RandomFunction& second, double power)
      : field_(field), functions_{&first, &second}, power_(power) {
    for (std::size_t i = 0; i < rules.size(); ++i)
      points_.functions.push_back(rules[i].values(field.axes[i].functions, false));
    for (int side = 0; side < 2; ++side) {
      for (const SpaceArray& component : functions_.at(side)->components) {
        std::vector<Matrix>& tables = tables_.at(side).emplace_back();
        for (std::size_t i = 0; i < rules.size(); ++i) tables.push_back(rules[i].values(component.frames[i], true));
      }
    }
    for (std::size_t j = 0; j < field.modes.size(); ++j) {
      moments_.emplace_back(field.modes[j], first.chain[j].leaf, second.chain[j].leaf);
      links_.emplace_back(first.chain[j], second.chain[j]);
    }
    if (regions_ = field_regions(field, points_, rounded_shape); regions_) {
      region_means_ = means_for(regions_->values.columns(), [&](Size j) {
        return Vector(regions_->values.row(j).begin(), regions_->values.row(j).end());
      });
    }
    across_ = points_.size() / points_.functions[0].rows();
    thickness_ = std::max<Size>(point_block / across_, 1);
  }

  /// Of the field, from taking one value of each shape on a region.
  [[nodiscard]] double relative_error() const { return regions_ ? std::expm1(regions_->deviation) : 0; }
  /// A slice has a few points of the first coordinate.
  [[nodiscard]] Size slices() const { return (points_.functions[0].rows() + thickness_ - 1) / thickness_; }

  [[nodiscard]] double on_slice(Size slice) const {
    const Size top = slice * thickness_;
    const Size rows = std::min(thickness_, points_.functions[0].rows() - top);
    std::array<std::vector<Matrix>, 2> values;
    for (int side = 0; side < 2; ++side) {
      for (std::size_t k = 0; k < tables_.at(side).size(); ++k) {
        std::vector<Operand> maps(tables_.at(side)[k].begin(), tables_.at(side)[k].end());
        maps[0] = maps[0].view.row_range(top, rows);
        values.at(side).push_back(mapped_rows(functions_.at(side)->components[k].core, maps));
      }
    }
    double sum = 0;
    for (Size start = 0; start < rows * across_; start += point_block) {
      const Size count = std::min(point_block, rows * across_ - start);
      const Size first = top * across_ + start;
      const Vector offsets = points_.values(field_.offset, first, count);
      const Matrix own_means =
          regions_ ? Matrix{}
                   : means_for(count, [&](Size j) { return points_.values(field_.modes[j].shape, first, count); });
      const Matrix& means = regions_ ? region_means_ : own_means;
      const Size rank = values[1][0].columns();
      for (Size q = 0; q < count; ++q) {
        const Size column = (regions_ ? regions_->of_point[first + q] : q) * rank;
        double own = 0;
        for (std::size_t k = 0; k < values[0].size(); ++k) {
          for (Size a = 0; a < means.rows(); ++a)
            own += values[0][k](start + q, a) * dot(means.row(a).subspan(column, rank), values[1][k].row(start + q));
        }
        sum += own * std::exp(power_ * offsets[q]);
      }
    }
    return sum;
  }

 private:
  /// Without the offset, at so many places where each parameter's shape has the given values.
  [[nodiscard]] Matrix means_for(Size count, const std::function<Vector(Size parameter)>& shape) const {
    Matrix means = row_matrix(Vector(count, 1.0));
    for (Size j = std::ssize(links_) - 1; j >= 0; --j)
      means = links_[j].from_later(means, moments_[j].at(shape(j), power_));
    return means;
  }

  const LogField& field_;
  std::array<const RandomFunction*, 2> functions_;
  double power_;
  FieldPoints points_;
  std::array<std::vector<std::vector<Matrix>>, 2> tables_;  // for each component and coordinate
  std::vector<LeafMoments> moments_;
  std::vector<LinkMeans> links_;
  std::optional<FieldRegions> regions_;
  Matrix region_means_;
  Size across_ = 1;
  Size thickness_ = 1;
};

}  // namespace

double plain_product(const LogField& field, const RandomFunction& first, const RandomFunction& second,
                     const LogField::Envelope* envelope) {
  const Matrix means = chain_products(field, first.chain, second.chain, envelope);
  double sum = 0;
  for (std::size_t k = 0; k < first.components.size(); ++k) {
    const SpaceArray& left = first.components[k];
    const SpaceArray& right = second.components[k];
    std::vector<Matrix> products;
    for (std::size_t i = 0; i < left.frames.size(); ++i)
      products.push_back(cell_products(left.frames[i], right.frames[i]));
    sum += dot(product(left.core, means).values(),
               mapped_rows(right.core, std::vector<Operand>(products.begin(), products.end())).values());
  }
  return sum;
}

FieldProduct field_product(const Operator& op, const RandomFunction& first, const RandomFunction& second, double power,
                           double accuracy) {
  const LogField& field = *op.field();
  const Communicator& comm = op.tree().comm();
  const RuleChoice choice(field, first, second, power);
  const Message norms = from_coordinator(comm, [&] {
    const LogField::Envelope envelope = field.envelope({power, power});
    return message_of(row_matrix(std::array{choice.norms(nullptr), choice.norms(&envelope)}));
  });
  if (norms[0](0, 1) == 0) return {};
  if (!std::isfinite(norms[0](0, 1))) return {0, HUGE_VAL, HUGE_VAL};
  FieldProduct result{.noise = product_rounding * op.tree().dim() * norms[0](0, 1)};
  // A low guess at the product, which the plain norms overrate where the field is small.
  const double least = norms[0](0, 0) * std::min(norms[0](0, 0) / norms[0](0, 1), 1.0);
  std::vector<AxisRule> rules;
  for (const Message& chosen : share_work(comm, op.dim(), [&](Size axis) {
         return choice.rule(static_cast<int>(axis), accuracy * least / op.dim(), norms[0](0, 1));
       })) {
    AxisRule& rule = rules.emplace_back(AxisRule{grid_from(chosen[0])});
    for (const double count : chosen[1].values()) rule.points.push_back(static_cast<Size>(count));
    result.error += chosen[2](0, 0);
    result.noise += chosen[2](0, 1);
  }
  double relative_error = 0;
  std::optional<FieldQuadrature> quadrature;
  comm.together([&] { quadrature.emplace(field, rules, first, second, power); });
  for (const Message& part : share_work(comm, quadrature->slices(), [&](Size slice) {
         return message_of(row_matrix(std::array{quadrature->on_slice(slice), quadrature->relative_error()}));
       })) {
    result.value += part[0](0, 0);
    relative_error = std::max(relative_error, part[0](0, 1));
  }
  result.noise += relative_error * norms[0](0, 1);
  result.error += result.noise;
  return result;
}

double largest_complementary_energy(const LogField& field, const RandomFunction& flux) {
  double sum = 0;
  for (const auto& [frames, core] : flux.components) {
    const Size points = std::ranges::max(frames, {}, &Cellwise::terms).terms;
    std::vector<Grid> grids;
    std::vector<Matrix> tables;
    Size count = 1;
    for (std::size_t i = 0; i < frames.size(); ++i) {
      const Grid& grid = grids.emplace_back(with_breaks(frames[i].grid, field.axes[i].functions.grid.breaks));
      tables.push_back(AxisRule{grid, std::vector(grid.cells(), points)}.values(frames[i], true));
      count *= tables.back().rows();
    }
    if (count > most_floor_points) return HUGE_VAL;
    Vector inverses = floors_at(field, grids, points);
    for (double& value : inverses) value = std::exp(field.error - value);
    sum += dot(squared_row_norms(mapped_rows(core, std::vector<Operand>(tables.begin(), tables.end()))), inverses);
  }
  return sum;
}

}  // namespace htwave
