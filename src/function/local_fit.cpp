// With I_k for the interpolation in coordinate k, the error f - I_1 I_2 f is (f - I_1 f) + I_1 (f - I_2 f), and each
// part needs derivatives in one coordinate only.
#include "function/local_fit.hpp"

#include <numeric>
#include <optional>

#include "algebra/separation.hpp"
#include "basis/legendre.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "formula/encloser.hpp"
#include "formula/table_breaks.hpp"
#include "function/lobatto.hpp"
#include "function/low_rank_values.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr std::array<Size, 3> most_boxes{1 << 14, 1 << 16, 1 << 13};  // by the number of coordinates
constexpr std::array<Size, 3> most_ranks{1, 96, 24};
/// A fit in two coordinates that has this relative error is smooth, and may take 5 times as many boxes and ranks.
constexpr double smooth_error = 1e-7;
constexpr Size smooth_bonus = 5;
constexpr int first_halvings = 3;  // for a black box
constexpr double finest_fit = 1e-14;
constexpr double coarsest_fit = 1e-3;  // far enough below `roughest_fit` for a smooth function to pass
/// Relative errors beyond which a function counts as discontinuous: at a point, and where only values matter.
constexpr double largest_jump = 1e-9;
constexpr double roughest_fit = 0.02;
constexpr double jump_over_rounding = 100;  // a formula that cancels is as uncertain inside the cells as at their ends
/// Of the accuracy. Errors below these shares may be bounded on many cells at once, and so less sharply.
constexpr double blunt_truncation = 1.0 / 64;
constexpr double blunt_rounding = 0.01;
constexpr Size many_values = 1 << 16;  // from which on their rounding is bounded on blocks of cells
/// Of the side's largest coordinate. A polynomial on a narrower cell would only amplify the rounding of its values.
constexpr double widest_chord = 8 * std::numeric_limits<double>::epsilon();
constexpr double chord_markov = 2;

class Fitter {
 public:
  Fitter(const std::function<double(std::span<const double>)>& f, std::span<const Span> spans, FitNorm norm,
         double accuracy, std::string_view option)
      : f_(f),
        norm_(norm),
        accuracy_(std::clamp(accuracy, finest_fit, coarsest_fit)),
        option_(option),
        count_(std::ssize(spans)) {
    const auto* formula = f.target<Formula>();
    if (formula != nullptr) encloser_.emplace(formula->expression());
    Size boxes = 1;
    for (const Span& span : spans) {
      const Vector knots = formula != nullptr ? table_breaks(formula->expression(), static_cast<int>(grids_.size()),
                                                             span.lower, span.upper)
                                              : Vector{};
      grids_.push_back(with_breaks(span.grid(), {knots.begin(), knots.end()}));
      boxes *= grids_.back().cells();
      for (int k = 0; k < first_halvings && !encloser_; ++k) grids_.back() = halved(grids_.back());
    }
    if (count_ > 1 && boxes > most_boxes.at(count_ - 1)) {
      refuse("{} has a term that does not separate, whose tables have {} cells; the limit in {} coordinates is {}",
             option_, boxes, count_, most_boxes.at(count_ - 1));
    }
  }

  LocalFit run() {
    while (survey_and_refine()) continue;
    if (!std::isfinite(fit_.error + fit_.slope_error)) {
      refuse("{} has a term with a pole{}, which cannot be fitted", option_,
             norm_ == FitNorm::slopes ? ", a jump or an infinite slope" : "");
    }
    fit_.rigour = encloser_ ? Rigour::enclosed : Rigour::sampled;
    if (count_ == 1 && encloser_) merge_cells();
    compress(nodal_values());
    if (norm_ == FitNorm::largest && fit_.error > roughest_fit * fit_.size)
      refuse("{} has a term that does not separate and that jumps or is too rough to fit; {}", option_, jump_advice);
    return std::move(fit_);
  }

 private:
  using Indices = std::array<Size, variable_count>;

  /// The cells from `first` up to `last` in each coordinate, without the latter.
  struct Block {
    Indices first{};
    Indices last{1, 1, 1};

    [[nodiscard]] bool is_cell() const { return last == Indices{first[0] + 1, first[1] + 1, first[2] + 1}; }
  };

  [[nodiscard]] Size bonus() const { return count_ == 2 && fit_.error < smooth_error * fit_.size ? smooth_bonus : 1; }

  /// The length up to which a cell gets a straight line. Such a cell holds a kink between two doubles.
  [[nodiscard]] double chord() const {
    return count_ == 1 && encloser_ && norm_ == FitNorm::slopes ? widest_chord * norm(side(0)) : 0;
  }
  [[nodiscard]] bool is_chord(const Grid& grid, Size cell) const {
    return grid.breaks[cell + 1] - grid.breaks[cell] <= chord();
  }

  template <class Visit>
  void each(const std::function<Size(const Grid&)>& extent, const Visit& visit) const {
    Indices sizes{1, 1, 1};
    for (Size k = 0; k < count_; ++k) sizes.at(k) = extent(grids_[k]);
    for (Size n = 0; n < sizes[0] * sizes[1] * sizes[2]; ++n)
      visit(Indices{n / sizes[2] / sizes[1], n / sizes[2] % sizes[1], n % sizes[2]});
  }

  [[nodiscard]] Block all_cells() const {
    Block all;
    for (Size k = 0; k < count_; ++k) all.last.at(k) = grids_[k].cells();
    return all;
  }

  [[nodiscard]] Box box_of(const Block& block) const {
    Box box{};
    for (int k = 0; k < count_; ++k) {
      box.at(k) = {static_cast<double>(grids_[k].breaks[block.first.at(k)]),
                   static_cast<double>(grids_[k].breaks[block.last.at(k)])};
    }
    return box;
  }

  /// Halves the block in all coordinates until `take` accepts each part. It must accept every single cell.
  void each_block(const Block& block, const std::function<bool(const Block&)>& take) const {
    if (take(block)) return;
    for (int corner = 0; corner < 1 << variable_count; ++corner) {
      Block part = block;
      bool is_empty = false;
      for (int k = 0; k < variable_count; ++k) {
        ((corner >> k & 1) == 0 ? part.last : part.first).at(k) = (block.first.at(k) + block.last.at(k)) / 2;
        is_empty = is_empty || part.first.at(k) == part.last.at(k);
      }
      if (!is_empty) each_block(part, take);
    }
  }

  /// For the widest of a block's cells along one coordinate, which is no less than for any other.
  LineError enclosed_error(const Block& block, int k) {
    double step = 0;
    for (Size cell = block.first.at(k); cell < block.last.at(k); ++cell) {
      const std::vector<Position>& breaks = grids_[k].breaks;
      step = std::max(step, (Range(static_cast<double>(breaks[cell + 1])) - static_cast<double>(breaks[cell])).upper());
    }
    const Taylor series = encloser_->taylor(box_of(block), k, step);
    return is_chord(grids_[k], block.first.at(k)) ? chord_error(series) : line_error(series);
  }

  [[nodiscard]] double sample(const Box& box, int coordinate, double t) const {
    std::array<double, variable_count> point{median(box[0]), median(box[1]), median(box[2])};
    point.at(coordinate) = std::lerp(box.at(coordinate).lower(), box.at(coordinate).upper(), t);
    return f_(std::span(point).first(count_));
  }

  /// For a black box, from the misfit between the points of the line through the box's centre.
  [[nodiscard]] LineError sampled_error(const Box& box, int coordinate) const {
    Matrix values(order, 1);
    const double first = sample(box, coordinate, 0);
    for (Size j = 1; j < order; ++j) values(j, 0) = sample(box, coordinate, lobatto.at(j)) - first;
    const Matrix coefficients = product(lobatto_to_legendre(), values);
    double misfit = 0;
    for (const double t : {0.03, 0.38, 0.62, 0.97})
      misfit = std::max(misfit,
                        std::abs(sample(box, coordinate, t) - first - dot(legendre_values(t), coefficients.values())));
    return {2 * misfit, markov * misfit};
  }

  /// Bounds the errors on the present grids, halves the cells that need it, and says whether there were any.
  bool survey_and_refine() {
    std::vector<Vector> worst;
    for (const Grid& grid : grids_) worst.emplace_back(grid.cells());
    const double spread = std::pow(lebesgue, count_ - 1);
    double largest = 0;
    std::array<long double, 2> squares{};  // whose range holds the square of every double
    const auto survey_cell = [&](const Block& block) {
      const Indices& cell = block.first;
      const Box box = box_of(block);
      double volume = 1;
      double inverse_widths = 0;
      for (int k = 0; k < count_; ++k) {
        volume *= grids_[k].width(cell.at(k));
        inverse_widths += 1 / grids_[k].width(cell.at(k));
      }
      for (const double t : {0.1, 0.5}) {
        if (const double value = sample(box, 0, t); std::isfinite(value))
          fit_.size = std::max(fit_.size, std::abs(value));
      }
      LineError sum;
      for (int k = 0; k < count_; ++k) {
        const double width = grids_[k].width(cell.at(k));
        const LineError own = encloser_ ? enclosed_error(block, k) : sampled_error(box, k);
        const double slope =
            spread * (own.slope / width + (count_ > 1 ? markov * own.value * (inverse_widths - 1 / width) : 0));
        sum = {sum.value + spread * own.value, sum.slope + slope};
        double& entry = worst[k][cell.at(k)];
        entry = std::max(entry, norm_ == FitNorm::largest ? spread * own.value : slope * std::sqrt(width));
      }
      largest = std::max(largest, sum.value);
      squares = {squares[0] + 1.0L * volume * sum.value * sum.value,
                 squares[1] + 1.0L * volume * sum.slope * sum.slope};
      return true;
    };
    // Far from a kernel's peak, one enclosure shows for many cells that they need no halving and are not the worst.
    const auto survey_block = [&](const Block& block) {
      const double allowed = std::clamp(largest / static_cast<double>(count_), blunt_truncation * accuracy_ * fit_.size,
                                        accuracy_ * fit_.size);
      double sum = 0;
      for (int k = 0; k < count_; ++k) {
        const double own = spread * enclosed_error(block, k).value;
        if (!(own <= allowed)) return false;
        sum += own;
      }
      largest = std::max(largest, sum);
      return true;
    };
    if (encloser_ && norm_ == FitNorm::largest) {
      each_block(all_cells(),
                 [&](const Block& block) { return block.is_cell() ? survey_cell(block) : survey_block(block); });
    } else {
      each(&Grid::cells, [&](const Indices& cell) { survey_cell({cell, {cell[0] + 1, cell[1] + 1, cell[2] + 1}}); });
    }
    fit_.error = norm_ == FitNorm::largest ? largest : static_cast<double>(std::sqrt(squares[0]));
    fit_.slope_error = norm_ == FitNorm::largest ? 0 : static_cast<double>(std::sqrt(squares[1]));

    std::vector<Grid> finer;
    Size boxes = 1;
    for (Size k = 0; k < count_; ++k) {
      std::vector<Position> middles;
      for (Size cell = 0; cell < grids_[k].cells(); ++cell) {
        if (!(worst[k][cell] <= accuracy_ * fit_.size) && grids_[k].can_halve(cell))
          middles.push_back(grids_[k].middle(cell));
      }
      finer.push_back(with_breaks(grids_[k], middles));
      boxes *= finer.back().cells();
    }
    if (finer == grids_ || boxes > bonus() * most_boxes.at(count_ - 1)) return false;
    grids_ = std::move(finer);
    return true;
  }

  /// Halving finds a kink through ever narrower cells, which would amplify rounding. On each side they become one.
  void merge_cells() {
    const Grid& fine = grids_[0];
    Grid coarse{{fine.breaks.front()}};
    for (Size cell = 1; cell < fine.cells(); ++cell) {
      const Range both(static_cast<double>(coarse.breaks.back()), static_cast<double>(fine.breaks[cell + 1]));
      const LineError error = line_error(encloser_->taylor({both}, 0, Range(both.upper()) - both.lower()));
      if (!(error.slope <= accuracy_ * fit_.size * std::sqrt(width(both) / static_cast<double>(fine.length()))))
        coarse.breaks.push_back(fine.breaks[cell]);
    }
    coarse.breaks.push_back(fine.breaks.back());
    grids_[0] = std::move(coarse);
    while (survey_and_refine()) continue;
  }

  /// Counts errors of this size in the values at the points.
  void count_nodal_error(double error) {
    const double spread = std::pow(lebesgue, count_ - 1);
    fit_.error += lebesgue * spread * error;
    for (const Grid& grid : grids_) {
      double squares = 0;
      for (Size cell = 0; cell < grid.cells() && norm_ == FitNorm::slopes; ++cell)
        squares += square(is_chord(grid, cell) ? chord_markov : markov) / grid.width(cell);
      fit_.slope_error += spread * error * std::sqrt(squares);
    }
  }

  /// The value at a point, and its rounding.
  std::pair<double, double> nodal_value(const Indices& number) {
    Box box{};
    for (Size k = 0; k < count_; ++k) {
      const Size cell = number.at(k) / fit_degree;
      const Range lower = static_cast<double>(grids_[k].breaks[cell]);
      const double t = lobatto.at(number.at(k) % fit_degree);
      // At a break, the values on both sides count, since the cells' own bounds ignore their ends.
      box.at(k) = t > 0 ? lower + (static_cast<double>(grids_[k].breaks[cell + 1]) - lower) * t
                        : intersect(with_neighbours(lower.lower()), side(k));
      if (t == 0 && !encloser_) box.at(k) = lower;
    }
    const Range value = encloser_ ? encloser_->values(box).range : Range(sample(box, 0, 0.5));
    if (!is_bounded(value)) refuse("{} is not finite at a point whose first coordinate is {}", option_, median(box[0]));
    const double error = distance_bound(value, median(value));
    if (std::ranges::all_of(std::span(number).first(count_), [](Size n) { return n % fit_degree > 0; }))
      inner_rounding_ = std::max(inner_rounding_, error);
    return {median(value), error};
  }

  [[nodiscard]] Range side(Size k) const {
    return {static_cast<double>(grids_[k].breaks.front()), static_cast<double>(grids_[k].breaks.back())};
  }

  /// Of the formula in doubles, at the points of a block. The offsets cover their rounding and their neighbours.
  double block_rounding(const Block& block) {
    Box box = box_of(block);
    std::array<double, variable_count> offsets{};
    for (Size k = 0; k < count_; ++k) {
      offsets.at(k) = 4 * std::numeric_limits<double>::epsilon() * norm(box.at(k)) + std::numeric_limits<double>::min();
      box.at(k) = intersect(widen(box.at(k), offsets.at(k)), side(k));
    }
    return encloser_->rounding(box, offsets);
  }

  /// Fills in the values, in which the last coordinate runs fastest, and returns their largest rounding.
  double fill_values(std::span<double> values) {
    double rounding = 0;
    if (!encloser_ || norm_ != FitNorm::largest || std::ssize(values) < many_values) {
      auto entry = values.begin();
      each([](const Grid& grid) { return grid.cells() * fit_degree + 1; },
           [&](const Indices& number) {
             const auto [value, error] = nodal_value(number);
             *entry++ = value;
             rounding = std::max(rounding, error);
           });
      return rounding;
    }
    std::array<Vector, variable_count> places{Vector{0}, Vector{0}, Vector{0}};
    for (Size k = 0; k < count_; ++k) {
      places.at(k) = {side(k).lower()};
      for (Size n = 0; n < grids_[k].cells() * fit_degree; ++n) {
        const Position* ends = &grids_[k].breaks[n / fit_degree];
        places.at(k).push_back(
            std::lerp(static_cast<double>(ends[0]), static_cast<double>(ends[1]), lobatto.at(n % fit_degree + 1)));
      }
    }
    const Formula& formula = *f_.target<Formula>();
    each_block(all_cells(), [&](const Block& block) {
      const double own = block_rounding(block);
      const bool is_plain = own <= blunt_rounding * accuracy_ * fit_.size;
      if (!is_plain && !block.is_cell()) return false;
      // A block has the points at its upper ends only where the side ends.
      Indices last{};
      for (int k = 0; k < variable_count; ++k) {
        last.at(k) = block.last.at(k) * fit_degree;
        if (last.at(k) + 1 >= std::ssize(places.at(k))) last.at(k) = std::ssize(places.at(k));
      }
      for (Size a = block.first[0] * fit_degree; a < last[0]; ++a) {
        poll_limits();
        for (Size b = block.first[1] * fit_degree; b < last[1]; ++b) {
          for (Size c = block.first[2] * fit_degree; c < last[2]; ++c) {
            const auto [value, error] =
                is_plain ? std::pair(formula(places[0][a], places[1][b], places[2][c]), own) : nodal_value({a, b, c});
            values[(a * places[1].size() + b) * places[2].size() + c] = value;
            rounding = std::max(rounding, error);
          }
        }
      }
      return true;
    });
    return rounding;
  }

  /// With a row for each point of the first coordinate.
  Matrix nodal_values() {
    Size columns = 1;
    for (Size k = 1; k < count_; ++k) columns *= grids_[k].cells() * fit_degree + 1;
    Matrix values = Matrix::uninitialised(grids_[0].cells() * fit_degree + 1, columns);
    const double rounding = fill_values(values.values());
    fit_.size = std::max(fit_.size, largest_magnitude(values));
    if (norm_ == FitNorm::slopes && rounding > std::max(largest_jump * fit_.size, jump_over_rounding * inner_rounding_))
      refuse("{} must be continuous, but has a jump", option_);
    const auto [least, most] = std::ranges::minmax(values.values());
    fit_.samples = {least, most};
    // Equal values are interpolated without any rounding.
    count_nodal_error(rounding + (least < most ? std::numeric_limits<double>::epsilon() * fit_.size : 0));
    return values;
  }

  /// Projects each coordinate on few functions. The error is that of the values that the products give back.
  void compress(Matrix values) {
    fit_.factors.resize(count_);
    if (const auto [least, most] = fit_.samples; least == most) {
      for (Size k = 0; k < count_; ++k)
        fit_.factors[k] = {interpolant(grids_[k].whole(), transposed(row_matrix(Vector(order, k == 0 ? least : 1))))};
      fit_.products = {{1, std::vector<Size>(count_)}};
      return;
    }
    if (count_ == 1) {
      fit_.factors[0] = {interpolant(grids_[0], values.view().reshaped(values.size(), 1), chord())};
      fit_.products = {{1, {0}}};
      return;
    }
    const double unit = fit_.size > 0 ? fit_.size : 1;
    double allowed = std::max(accuracy_, fit_.error / unit);
    for (const Grid& grid : grids_)
      allowed *=
          norm_ == FitNorm::slopes ? std::pow(grid.smallest_width() / markov, 1.0 / static_cast<double>(count_)) : 1;
    scale(values.view(), 1 / unit);
    const LowRankValues found = low_rank_values(values, grids_, allowed, bonus() * most_ranks.at(count_ - 1));
    add_products(found.core, found.bases, unit);
    count_nodal_error(unit * found.error);
  }

  void add_products(const Matrix& core, const std::vector<Matrix>& bases, double unit) {
    for (Size k = 0; k < count_; ++k) {
      for (Size j = 0; j < bases[k].columns(); ++j)
        fit_.factors[k].push_back(interpolant(grids_[k], bases[k].view().column_range(j, 1)));
    }
    for (Size n = 0; n < core.size(); ++n) {
      if (core.values()[n] == 0) continue;
      std::vector<Size> numbers(count_);
      for (Size k = count_ - 1, rest = n; k >= 0; rest /= bases[k--].columns()) numbers[k] = rest % bases[k].columns();
      fit_.products.push_back({unit * core.values()[n], std::move(numbers)});
    }
  }

  const std::function<double(std::span<const double>)>& f_;
  std::optional<Encloser> encloser_;
  FitNorm norm_;
  double accuracy_;
  std::string_view option_;
  Size count_;
  std::vector<Grid> grids_;
  LocalFit fit_;
  double inner_rounding_ = 0;  // the largest at the points inside cells
};

}  // namespace

double FittedFunction::operator()(double x) const {
  const Grid& grid = function->grid;
  const Size cell =
      std::clamp<Size>(std::ranges::upper_bound(grid.breaks, x) - grid.breaks.begin() - 1, 0, grid.cells() - 1);
  std::array<double, order> legendre{};
  legendre_values(static_cast<double>((x - grid.breaks[cell]) / (grid.breaks[cell + 1] - grid.breaks[cell])), legendre);
  return dot(legendre, function->coefficients.values().subspan(cell * order, order)) / std::sqrt(grid.width(cell));
}

LocalFit fit_locally(const std::function<double(std::span<const double>)>& f, std::span<const Span> spans, FitNorm norm,
                     double accuracy, std::string_view option) {
  return Fitter(f, spans, norm, accuracy, option).run();
}

}  // namespace htwave
