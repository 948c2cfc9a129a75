#include "operator/log_field.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "basis/legendre.hpp"
#include "core/fail.hpp"
#include "function/measure.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/sum_range.hpp"
#include "operator/form.hpp"
#include "problem/distributions.hpp"
#include "space/coarser_fit.hpp"
#include "space/messages.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// Over the accuracy that is asked for. The fits are mostly far better than their aim, and their cells cost time.
constexpr double field_accuracy_ratio = 10;
constexpr double smooth_rise = 0.75;  // of psi g on a cell
constexpr double step_rise = 0.125;   // the same on a step
constexpr double step_spread = 0.25;  // g rises by at most this share of its standard deviation on a step
constexpr Size most_steps = 1024;
constexpr double largest_logarithm = 100;  // of one term
constexpr double largest_field_error = 0.1;
constexpr double most_range_work = 1e6;  // cells in space times products
constexpr Spectrum field_fit_accuracies{1e-14, 1e-3};
constexpr double widest_jump_cell = 1e-9;
constexpr Size most_unjoined_cells = 8;
constexpr Size joined_terms = 12;
constexpr double joining_room = 32;    // by which the fit before it is finer
constexpr double unused_mean = 1e-13;  // of the largest value of g
/// The steps of a cut distribution that have less probability stand for what is cut off.
constexpr double outermost_probability = 1e-17;
constexpr double largest_outermost_share = 1e-4;  // of the mean of k^2 or of its inverse

/// A Coefficient without what is not needed here.
struct FieldFit {
  Cellwise fit;
  std::vector<Position> jumps{};
  double error = 0;
  double size = 0;  // of the function and its fit
};

/// Without those that the errors of a loose fit may have made, unless they are those of a sliver.
std::vector<Position> true_jumps(const Coefficient& f) {
  const Grid& grid = f.grid();
  std::vector<Position> jumps = f.jumps();
  std::erase_if(jumps, [&](Position place) {
    const Size after = std::ranges::lower_bound(grid.breaks, place) - grid.breaks.begin();
    const double step = end_values(f.fit, after, 0)[0] - end_values(f.fit, after - 1, 1)[0];
    return std::min(grid.width(after - 1), grid.width(after)) > widest_jump_cell &&
           std::abs(step) <= 2 * (f.errors[after - 1] + f.errors[after]);
  });
  return jumps;
}

FieldFit fit_for_field(const Univariate& f, const Span& span, double accuracy, double size, bool skips_slivers,
                       Rigour& rigour) {
  Message found = decided_message([&] {
    const auto resolved = [&](double aim) {
      return resolve_coefficient(f, span,
                                 {.accuracy = std::clamp(aim, field_fit_accuracies.lower, field_fit_accuracies.upper),
                                  .scale = std::isnormal(size) ? size : 1,
                                  .name = "--conductivity: its logarithm",
                                  .everywhere = true});
    };
    Coefficient own = resolved(accuracy);
    // The cells in space cost Gauss points, and a high degree hardly does. A finer fit leaves room to join them.
    bool joins_cells =
        skips_slivers && own.grid().cells() > most_unjoined_cells && own.grid().smallest_width() > widest_jump_cell;
    if (joins_cells) own = resolved(std::min(accuracy, field_fit_accuracies.upper) / joining_room);
    joins_cells = joins_cells && own.grid().smallest_width() > widest_jump_cell;  // a sliver's error is not counted
    double error = 0;
    for (Size cell = 0; cell < own.grid().cells(); ++cell) {
      if (!skips_slivers || own.grid().width(cell) >= field_sliver) error = std::max(error, own.errors[cell]);
    }
    CoarserFit fewer = joins_cells
                           ? coarser_fit(own.fit, std::max(joined_terms, own.fit.terms), joining_room / 2 * error)
                           : CoarserFit{own.fit};
    error += fewer.error;
    const Vector facts{error, std::max(own.maximum(), -own.minimum()) + error, static_cast<double>(own.rigour)};
    return message_of(grid_matrix(fewer.fit.grid), std::move(fewer.fit.coefficients), grid_matrix({true_jumps(own)}),
                      row_matrix(facts));
  });
  rigour = std::max(rigour, static_cast<Rigour>(found[3](0, 2)));
  return {cellwise_from(found[0], std::move(found[1])), grid_from(found[2]).breaks, found[3](0, 0), found[3](0, 1)};
}

/// Of the first function, on each cell of a grid that need not have its breaks.
std::array<Vector, 2> ranges_on(const Cellwise& f, const Grid& grid) {
  Cellwise fine = projected(f, with_breaks(grid, f.grid.breaks), f.terms);
  const Vector lowest = lower_bounds(fine);
  scale(fine.coefficients.view(), -1);
  Vector highest = lower_bounds(fine);
  for (double& value : highest) value = -value;
  return {cell_minima(fine.grid, lowest, grid), cell_maxima(fine.grid, highest, grid)};
}

Grid with_small_rises(const Cellwise& f, Grid grid, double rise) {
  return grid_from(decided_message([&] {
    while (grid.cells() < most_steps) {
      const auto [lowest, highest] = ranges_on(f, grid);
      std::vector<Position> middles;
      for (Size cell = 0; cell < grid.cells(); ++cell) {
        if (highest[cell] - lowest[cell] > rise && grid.can_halve(cell)) middles.push_back(grid.middle(cell));
      }
      if (middles.empty()) break;
      grid = with_breaks(grid, middles);
    }
    return message_of(grid_matrix(grid));
  })[0]);
}

Vector step_ceilings(const LogField::Mode& mode, Spectrum slopes) {
  Vector steps(mode.lowest.size());
  for (std::size_t k = 0; k < steps.size(); ++k) {
    steps[k] = std::exp(std::max({0.0, slopes.lower * mode.lowest[k], slopes.lower * mode.highest[k],
                                  slopes.upper * mode.lowest[k], slopes.upper * mode.highest[k]}));
  }
  return steps;
}

void require_moments_within_cut(const LogField::Mode& mode, const Distribution& distribution, int number) {
  if (!is_cut(distribution)) return;
  const Vector ceilings = step_ceilings(mode, {-2 * mode.shape.magnitude(), 2 * mode.shape.magnitude()});
  double outermost = 0;
  const auto add_tail = [&](Size step, Size direction) {
    for (double mass = 0; mass < outermost_probability; step += direction) {
      outermost += mode.masses[step] * ceilings[step];
      mass += mode.masses[step] + mode.masses[step + direction];
    }
  };
  add_tail(0, 1);
  add_tail(mode.steps.cells() - 1, -1);
  if (outermost < largest_outermost_share * dot(mode.masses, ceilings)) return;
  refuse(
      "--conductivity: its moments would change with the place where the distribution of p{} is cut; make that term "
      "smaller, or give the parameter a bounded --distribution",
      number);
}

class FieldFitter {
 public:
  FieldFitter(const Problem& problem, double accuracy, Form& form)
      : problem_(problem),
        form_(form),
        spans_(spans_of(form)),
        share_(field_accuracy_ratio * accuracy / static_cast<double>(problem.exponent.size())),
        sums_(problem.parameters + 1),
        factors_(problem.parameters + 1, FunctionTable::one),
        fits_(problem.dim) {
    for (const ExponentTerm& term : problem.exponent) {
      const int j = term.parameter < 0 ? problem.parameters : term.parameter;
      if (term.parameter >= 0) factors_[j] = form.functions.number(Univariate(term.factor));
      Expander expander(form.functions, spans_, problem.dim, FitNorm::largest,
                        std::max(share_ / (1 + 4 * reach(j)), field_fit_accuracies.lower), "--conductivity");
      sums_[j] = expander.expand(term.shape, false, std::move(sums_[j]));
      form.rigour = std::max(form.rigour, sums_[j].rigour);
    }
  }

  LogField fit() {
    fit_axes();
    SparseSum offset = sums_.back();
    double offset_error = field_.error = shape_error(offset);
    for (int j = 0; j < problem_.parameters; ++j) {
      const double error = shape_error(sums_[j]);
      const double mean = add_mode(j, error);
      if (mean == 0) continue;
      for (const auto& [coefficient, factors] : sums_[j].products)
        offset.products.push_back({coefficient * mean, factors});
      offset.error = offset.error + sums_[j].error * std::abs(mean);
      offset_error += error * std::abs(mean);
    }
    field_.offset = shape_of(offset, offset_error);
    Spectrum& range = field_.offset.range;
    const double middle = decided([&] { return Vector{(range.lower + range.upper) / 2}; })[0];
    if (!(range.upper - middle < largest_logarithm) || !std::isnormal(std::exp(2 * middle)))
      refuse("--conductivity: its logarithm has a mean from {:.6g} to {:.6g}, which is too large", range.lower,
             range.upper);
    range = {range.lower - middle, range.upper - middle};
    field_.offset.products.push_back({-middle});
    form_.diffusion = std::exp(middle);
    field_.floors = decided([&] { return ranges_by_cells(); });
    const double ceiling = field_.floors.back();
    field_.floors.pop_back();
    if (!field_.floors.empty()) field_.range = {std::ranges::min(field_.floors), ceiling};
    field_.error += 4 * std::numeric_limits<double>::epsilon() * (1 + std::abs(middle));
    if (!(field_.error < largest_field_error))
      refuse("--conductivity: its logarithm cannot be resolved; the error of its fit is up to {:.2g}", field_.error);
    return std::move(field_);
  }

 private:
  double size_of(int function, int coordinate) {
    const double size = norm(form_.functions.range(function, spans_[coordinate]));
    if (!std::isfinite(size)) refuse("--conductivity must be positive, and its logarithm bounded");
    return size;
  }
  /// The largest magnitude of a term's factor in its parameter.
  double reach(int j) { return j == problem_.parameters ? 1 : size_of(factors_[j], problem_.dim + j); }

  void fit_axes() {
    std::vector<std::map<int, double>> weights(problem_.dim);  // by which a relative error reaches the logarithm
    for (int j = 0; j <= problem_.parameters; ++j) {
      for (const auto& [coefficient, factors] : sums_[j].products) {
        double size = std::abs(coefficient.value()) * reach(j) * static_cast<double>(sums_[j].products.size());
        for (const auto& [i, function] : factors) size *= size_of(function, i);
        for (const auto& [i, function] : factors) weights[i][function] = std::max(weights[i][function], size);
      }
    }
    for (int i = 0; i < problem_.dim; ++i) {
      Grid grid = spans_[i].grid();
      Grid jumps = grid;
      Size terms = 1;
      for (const auto& [function, weight] : weights[i]) {
        const FieldFit& own = fits_[i][function] = fit_for_field(form_.functions[function], spans_[i], share_ / weight,
                                                                 size_of(function, i), true, form_.rigour);
        grid = with_breaks(grid, own.fit.grid.breaks);
        jumps = with_breaks(jumps, own.jumps);
        terms = std::max(terms, own.fit.terms);
      }
      Cellwise all = Cellwise::zero(grid, terms, std::ssize(fits_[i]) + 1);
      Size column = 0;
      const auto put = [&](const Cellwise& f) {
        copy(projected(f, grid, terms).coefficients, all.coefficients.view().column_range(column++, 1));
      };
      put(Cellwise::steps(grid.whole(), {1}));
      for (const auto& [function, own] : fits_[i]) put(own.fit);
      field_.axes.push_back({std::move(all), {jumps.breaks.begin() + 1, jumps.breaks.end() - 1}});
    }
  }

  /// For each cell of an axis, those of its functions. A sliver has the values on both sides of its jump.
  std::vector<std::vector<Range>> cell_ranges(int i) {
    const Cellwise& all = field_.axes[i].functions;
    std::vector<std::vector<Range>> ranges(all.grid.cells(), {Range(1.0)});
    for (const auto& [function, own] : fits_[i]) {
      const auto [lowest, highest] = ranges_on(own.fit, all.grid);
      for (Size cell = 0; cell < all.grid.cells(); ++cell) {
        const Range around = with_neighbours(static_cast<double>(all.grid.breaks[cell + 1]));
        const Span sliver{
            std::max(with_neighbours(static_cast<double>(all.grid.breaks[cell])).lower(), spans_[i].lower),
            std::min(around.upper(), spans_[i].upper)};
        ranges[cell].push_back(all.grid.width(cell) < field_sliver ? form_.functions.range(function, sliver)
                                                                   : Range(lowest[cell], highest[cell]));
      }
    }
    return ranges;
  }

  /// LogField::floors unless finding them is too much work, and then the upper end of the range.
  Vector ranges_by_cells() {
    Size products = std::ssize(field_.offset.products);
    for (const LogField::Mode& mode : field_.modes) products += std::ssize(mode.shape.products);
    Size boxes = 1;
    for (const LogField::Axis& axis : field_.axes) boxes *= axis.functions.grid.cells();
    if (static_cast<double>(boxes * products) > most_range_work) return {HUGE_VAL};
    std::vector<std::vector<std::vector<Range>>> axes(problem_.dim);
    for (int i = 0; i < problem_.dim; ++i) axes[i] = cell_ranges(i);
    const auto on_box = [&](const LogField::Shape& shape, Size box) {
      Range sum = 0.0;
      for (const auto& [coefficient, functions] : shape.products) {
        Range own = coefficient;
        for (Size i = 0, rest = box; i < problem_.dim; rest /= std::ssize(axes[i++]))
          own *= axes[i][rest % std::ssize(axes[i])][functions.at(i)];
        sum += own;
      }
      return sum;
    };
    std::vector<Range> sums(boxes);
    for (Size box = 0; box < boxes; ++box) sums[box] = on_box(field_.offset, box);
    for (const LogField::Mode& mode : field_.modes) {
      const Range factor(std::ranges::min(mode.lowest), std::ranges::max(mode.highest));
      for (Size box = 0; box < boxes; ++box) sums[box] += factor * on_box(mode.shape, box);
    }
    Vector ends(boxes + 1, std::ranges::max(sums, {}, &Range::upper).upper());
    std::ranges::transform(sums, ends.begin(), &Range::lower);
    return ends;
  }

  [[nodiscard]] double shape_error(const SparseSum& sum) const {
    double total = sum.error.value();
    for (const auto& [coefficient, factors] : sum.products) {
      double size = std::abs(coefficient.value());
      double error = 16 * std::numeric_limits<double>::epsilon() * size;
      for (const auto& [i, function] : factors) {
        const FieldFit& own = fits_[i].at(function);
        error = error * own.size + size * own.error;
        size *= own.size;
      }
      total += error;
    }
    return total;
  }

  LogField::Shape shape_of(const SparseSum& sum, double error) {
    LogField::Shape shape;
    if (sum.products.empty() && error == 0) return shape;
    const Range range = range_of_sum(sum, form_.functions, spans_);
    shape.range = {range.lower() - error, range.upper() + error};
    for (const auto& [coefficient, factors] : sum.products) {
      LogField::Product& product = shape.products.emplace_back(LogField::Product{coefficient.value()});
      for (const auto& [i, function] : factors)
        product.functions.at(i) = 1 + std::distance(fits_[i].begin(), fits_[i].find(function));
    }
    return shape;
  }

  /// Returns the mean that it has taken off g.
  double add_mode(int j, double error) {
    const Distribution distribution = distribution_at(problem_.distributions, j);
    LogField::Mode& mode = field_.modes.emplace_back();
    mode.shape = shape_of(sums_[j], error);
    mode.root = density_root(distribution);
    const double magnitude = mode.shape.magnitude();
    const double swing = magnitude * width(form_.functions.range(factors_[j], spans_[problem_.dim + j])) / 2;
    if (!(swing < largest_logarithm)) {
      refuse("--conductivity: the term of p{} in its logarithm varies by {:.3g} to each side; the limit is {}", j + 1,
             swing, largest_logarithm);
    }
    const FieldFit g = fit_for_field(form_.functions[factors_[j]], spans_[problem_.dim + j],
                                     share_ / std::max(magnitude * reach(j), share_), reach(j), false, form_.rigour);
    field_.error += error * g.size + magnitude * g.error;

    const Cellwise& root = mode.root;
    const auto weighted = [&](const Cellwise& f) {
      return projected(f, with_breaks(f.grid, root.grid.breaks), f.terms + root.terms - 1, &root);
    };
    const double mean = decided([&] {
      const Cellwise own = weighted(g.fit);
      const double value = dot(own.coefficients.values(), projected(root, own.grid, own.terms).coefficients.values());
      return Vector{std::abs(value) > unused_mean * g.size || magnitude == 0 ? value : 0};
    })[0];
    mode.factor = g.fit;
    add(-mean, projected(Cellwise::steps(root.grid.whole(), {1}), g.fit.grid, g.fit.terms).coefficients,
        mode.factor.coefficients.view());
    mode.spread = std::sqrt(squared_norm(weighted(mode.factor).coefficients));
    mode.steps = mode.cells = with_breaks(root.grid, g.fit.grid.breaks);
    if (magnitude > 0) {
      mode.cells = with_small_rises(mode.factor, mode.cells, smooth_rise / magnitude);
      mode.steps = with_small_rises(mode.factor, mode.cells,
                                    std::clamp(step_spread * mode.spread, g.size / most_steps,
                                               std::max(step_rise / magnitude, g.size / most_steps)));
    }
    auto [lowest, highest] = ranges_on(mode.factor, mode.steps);
    mode.lowest = std::move(lowest);
    mode.highest = std::move(highest);
    mode.masses = squared_cell_norms(projected(root, mode.steps, root.terms));
    require_moments_within_cut(mode, distribution, j + 1);
    return mean;
  }

  const Problem& problem_;
  Form& form_;
  std::vector<Span> spans_;
  double share_;                 // of the accuracy, for one term
  std::vector<SparseSum> sums_;  // for each parameter, and last the term without one
  std::vector<int> factors_;
  std::vector<std::map<int, FieldFit>> fits_;
  LogField field_;
};

}  // namespace

double LogField::Envelope::largest() const {
  double product = factor;
  for (const Vector& own : steps) product *= std::ranges::max(own);
  return product;
}

bool LogField::Envelope::is_constant() const {
  return std::ranges::all_of(steps, [](const Vector& own) { return std::ranges::min(own) == std::ranges::max(own); });
}

LogField::Envelope operator*(LogField::Envelope a, const LogField::Envelope& b) {
  a.factor *= b.factor;
  for (std::size_t j = 0; j < a.steps.size(); ++j)
    std::ranges::transform(a.steps[j], b.steps[j], a.steps[j].begin(), std::multiplies());
  return a;
}

LogField::Envelope LogField::envelope(Spectrum powers) const { return envelope(powers, Vector(modes.size() + 1)); }

LogField::Envelope LogField::envelope(Spectrum powers, const Vector& margins) const {
  const auto slopes = [&](const Shape& shape, double margin) {
    const Range all = Range(powers.lower, powers.upper) * Range(shape.range.lower - margin, shape.range.upper + margin);
    return Spectrum{all.lower(), all.upper()};
  };
  Envelope result{
      std::exp(std::max(slopes(offset, margins.back()).upper, 0.0) + error * std::max(-powers.lower, powers.upper))};
  for (std::size_t j = 0; j < modes.size(); ++j)
    result.steps.push_back(step_ceilings(modes[j], slopes(modes[j].shape, margins[j])));
  double margin = error + margins.back();
  for (std::size_t j = 0; j < modes.size(); ++j) margin += margins[j] * modes[j].reach();
  const double constant = std::exp(std::max(slopes({.range = range}, margin).upper, 0.0));
  if (!(constant < mean(result))) return result;
  result.factor = constant;
  for (Vector& steps : result.steps) std::ranges::fill(steps, 1);
  return result;
}

double LogField::mean(const Envelope& envelope) const {
  double product = envelope.factor;
  for (std::size_t j = 0; j < modes.size(); ++j) product *= dot(modes[j].masses, envelope.steps[j]);
  return product;
}

void add_log_field(const Problem& problem, double accuracy, Form& form) {
  form.field = std::make_shared<const LogField>(FieldFitter(problem, accuracy, form).fit());
}

}  // namespace htwave
