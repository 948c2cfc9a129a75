// At phi = z the terms of first order are the integral of (b - v) . grad z z. The field is split into a smooth part,
// which is integrated by parts, and a *rough* one, which is only bounded. See "Coercivity" in docs/drift.md.
#include <cmath>

#include "formula/derivative.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/sum_arithmetic.hpp"
#include "function/sum_range.hpp"
#include "operator/transport.hpp"
#include "parallel/decisions.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr int jump_scan_level = 10;
// Of a factor's largest value.
constexpr double jump_accuracy = 1e-8;
constexpr double flat_slope = 1e-7;
constexpr double least_jump = 1e-5;
constexpr double telling_inflow = 1e-9;
constexpr double jump_sliver = 1e-10;  // of a side; a narrower cell may hold a jump
constexpr std::size_t most_jumps = 64;

/// A factor is a function with this slope, these jumps and these values at the ends, plus something of at most the size
/// `rest`, plus something of at most the root mean square `mean_rest`.
struct SmoothFactor {
  std::array<Range, 2> ends{1.0, 1.0};
  int slope = FunctionTable::zero;
  double rest = 0;
  double mean_rest = 0;
  Vector jumps{};  ///< the place and the height of each
};

/// Returns the slope of a function that follows the fit, with its values at the ends as the samples and the root mean
/// square of its distance from the true function as the error. It is constant on slivers and has no small jumps.
LocalFit slope_between_jumps(const Coefficient& f, Vector& jumps) {
  const Grid& grid = f.grid();
  const double size = std::ranges::max(f.magnitudes());
  Cellwise slope = projected(derivative(f.fit), grid, order);
  const Vector squared_slopes = squared_cell_norms(slope);
  LocalFit result;
  result.rigour = f.rigour;
  std::optional<double> value;
  double offset = 0;  // of the fit
  bool has_slope = false;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const bool is_sliver = grid.width(cell) < jump_sliver;
    const double variation = std::sqrt(squared_slopes[cell]);
    const bool is_flat = is_sliver || variation < flat_slope * size;
    scale(slope.on(cell), is_flat ? 0 : 1 / static_cast<double>(grid.length()));
    has_slope = has_slope || !is_flat;
    if (!is_sliver) {
      const double start = end_values(f.fit, cell, 0)[0];
      if (!value) value = result.samples[0] = start;
      if (const double step = start - offset - *value; std::abs(step) > least_jump * size) {
        jumps.insert(jumps.end(), {static_cast<double>(grid.breaks[cell]), step});
      } else {
        offset += step;
      }
      value = (is_flat ? start : end_values(f.fit, cell, 1)[0]) - offset;
    }
    const double error = is_sliver ? 2 * size : f.errors[cell] + (is_flat ? variation : 0);
    result.error = std::hypot(result.error, std::sqrt(grid.width(cell)) * (error + std::abs(offset)));
  }
  result.samples[1] = value.value_or(0);
  result.factors = {{FittedFunction{std::make_shared<const Cellwise>(std::move(slope))}}};
  if (has_slope) result.products = {{1, {0}}};
  return result;
}

class TransportSplit {
 public:
  /// With `keeps_masses`, jumps and inflow become masses. Otherwise they go to the rough field, and no mass is
  /// negative.
  TransportSplit(bool keeps_masses, double accuracy, Form& form)
      : form_(form),
        table_(form.functions),
        spans_(spans_of(form)),
        sums_(table_, spans_),
        accuracy_(accuracy),
        keeps_masses_(keeps_masses) {}

  /// Its potential is only minus half the divergence of the field's smooth part.
  FieldSplit of(const std::vector<SparseSum>& field) {
    FieldSplit split;
    for (int i = 0; i < form_.dim; ++i) split.components.push_back(component(i, field[i], split.potential));
    return split;
  }

  /// Whether a jump or an inflow went to the rough field, or a mass between periodic faces was dropped.
  [[nodiscard]] bool has_moved_masses() const { return has_moved_masses_; }

 private:
  FieldSplit::Component component(int i, const SparseSum& field, SparseSum& potential) {
    const Span& span = spans_[i];
    const Ends& ends = form_.axes[i].ends;
    FieldSplit::Component own{.rough = {.error = field.error}};
    std::map<double, SparseSum> falls;  // of the smooth part, which is zero outside the box
    for (const SparseSum::Product& product : field.products) {
      SparseSum others{{product}};
      const auto along = std::ranges::find(product.factors, i, &SparseSum::Factor::coordinate);
      const SmoothFactor& factor = smooth(along == product.factors.end() ? FunctionTable::one : along->function, span);
      std::erase_if(others.products[0].factors, [&](const SparseSum::Factor& f) { return f.coordinate == i; });
      if (factor.rest > 0) own.rough.error = own.rough.error + factor.rest * sums_.size(others);
      if (factor.mean_rest > 0) own.mean_error += factor.mean_rest * sums_.size(others);
      if (factor.slope == FunctionTable::one) {
        SumArithmetic::add(-0.5, others, potential);
      } else if (factor.slope != FunctionTable::zero) {
        SumArithmetic::add(-0.5, sums_.product(others, {{{1, {{i, factor.slope}}}}}), potential);
      }
      for (std::size_t k = 0; k < factor.jumps.size(); k += 2)
        SumArithmetic::add(-factor.jumps[k + 1], others, falls[factor.jumps[k]]);
      for (int end = 0; end < 2; ++end) {
        if (ends.fixed.at(end)) continue;
        const Range& value = factor.ends.at(end);
        const SparseSum constant{.products = {{median(value), {}}}, .error = distance_bound(value, median(value))};
        SumArithmetic::add(end == 0 ? -1 : 1, sums_.product(others, constant),
                           falls[end == 0 || ends.is_periodic ? span.lower : span.upper]);
      }
    }
    for (const auto& [place, fall] : falls)
      own.masses[place] = range_of_sum(sums_.collected(fall), table_, spans_).lower() / 2;
    if (ends.is_periodic) own.masses[span.upper] = own.masses[span.lower] /= 2;
    if (!keeps_masses_) {
      const double seam = ends.is_periodic ? own.masses[span.lower] : 0;
      const double moved = move_inflow(i, own.masses, potential);
      own.rough.error = own.rough.error + moved;
      has_moved_masses_ = has_moved_masses_ || std::max(moved, seam) > telling_inflow * sums_.size(field);
    }
    return own;
  }

  /// Where a face has a negative mass, a linear field moves from the smooth part to the rough one. Returns its size.
  double move_inflow(int i, std::map<double, double>& masses, SparseSum& potential) {
    const std::array places{spans_[i].lower, spans_[i].upper};
    const std::array<bool, 2>& fixed = form_.axes[i].ends.fixed;
    const std::array room{fixed[0] ? HUGE_VAL : 2 * masses[places[0]], fixed[1] ? HUGE_VAL : 2 * masses[places[1]]};
    // The linear field's outward values. It is constant if the other face has room for that.
    std::array<double, 2> moved{std::min(room[0], 0.0), std::min(room[1], 0.0)};
    for (int end = 0; end < 2; ++end) {
      if (room.at(end) > 0) moved.at(end) = std::min(room.at(end), -std::min(room.at(1 - end), 0.0));
      masses[places.at(end)] = fixed.at(end) || form_.axes[i].ends.is_periodic ? 0 : (room.at(end) - moved.at(end)) / 2;
    }
    if (const double rise = moved[0] + moved[1]; rise != 0)
      potential.products.push_back({rise / 2 / spans_[i].length(), {}});
    return std::max(std::abs(moved[0]), std::abs(moved[1]));
  }

  [[nodiscard]] std::array<Range, 2> ends_on(int function, const Span& span) const {
    return {table_.value(function, span.lower), table_.value(function, span.upper)};
  }

  const SmoothFactor& smooth(int function, const Span& span) {
    const auto [entry, is_new] = known_.try_emplace({function, span.lower, span.upper});
    if (is_new && function != FunctionTable::one) entry->second = smoothed(function, span);
    return entry->second;
  }

  SmoothFactor smoothed(int function, const Span& span) {
    const Univariate f = table_[function];
    if (const auto slope = f.formula() != nullptr ? derivative(*f.formula()) : std::nullopt) {
      const int number = table_.number(*slope);
      // A formula may jump where its derivative is bounded on both sides, as atan(1/x) does.
      const auto is_continuous = [&] {
        return Vector{has_bounded_slope(*f.formula(), span.lower, span.upper) ? 1.0 : 0.0};
      };
      if (is_bounded(table_.range(number, span)) && decided(is_continuous)[0] != 0)
        return {ends_on(function, span), number};
    }
    const Range values = table_.range(function, span);
    if (!is_bounded(values)) return {.rest = HUGE_VAL};
    Vector jumps;
    const Vector slope = decided([&] {
      const Coefficient fit = resolve_coefficient(f, span, {jump_accuracy, norm(values), jump_scan_level, "a field"});
      return fit.jumps().empty() ? Vector{} : packed(slope_between_jumps(fit, jumps));
    });
    if (slope.empty())
      return f.fitted() != nullptr ? SmoothFactor{ends_on(function, span), slope_of(*f.fitted(), span)}
                                   : fitted(f, span);
    jumps = decided([&] { return jumps; });
    has_moved_masses_ = true;
    if (!keeps_masses_ || jumps.size() > 2 * most_jumps)
      return {.ends = {median(values), median(values)}, .rest = width(values) / 2};
    const LocalFit fit = unpacked_fit(slope);
    form_.rigour = std::max(form_.rigour, fit.rigour);
    return {.ends = {fit.samples[0], fit.samples[1]},
            .slope = fit.products.empty() ? FunctionTable::zero : number_of(fit.factors[0][0]),
            .mean_rest = fit.error,
            .jumps = std::move(jumps)};
  }

  int number_of(const FittedFunction& f) { return table_.number(Univariate(std::function<double(double)>(f))); }

  SmoothFactor fitted(const Univariate& f, const Span& span) {
    std::function<double(std::span<const double>)> whole = [one = f.callable()](std::span<const double> x) {
      return one(x[0]);
    };
    if (f.formula() != nullptr) whole = Formula(*f.formula());
    const LocalFit fit = unpacked_fit(decided([&] {
      return packed(fit_locally(whole, {&span, 1}, FitNorm::largest, accuracy_, "a field"));
    }));
    form_.rigour = std::max(form_.rigour, fit.rigour);
    if (fit.products.empty()) return {.ends = {0.0, 0.0}, .rest = fit.error};
    const FittedFunction& own = fit.factors[0][0];
    return {ends_on(number_of(own), span), slope_of(*own.function, span), fit.error};
  }

  /// @pre the fit is continuous
  int slope_of(const Cellwise& fit, const Span& span) {
    if (fit.terms < 2) return FunctionTable::zero;
    Cellwise slope = projected(derivative(fit), fit.grid, order);  // a FittedFunction has all terms
    scale(slope.coefficients.view(), 1 / span.length());
    return number_of({std::make_shared<const Cellwise>(std::move(slope))});
  }

  Form& form_;
  FunctionTable& table_;
  std::vector<Span> spans_;
  SumArithmetic sums_;
  double accuracy_;
  bool keeps_masses_;
  bool has_moved_masses_ = false;
  std::map<std::tuple<int, double, double>, SmoothFactor> known_;
};

}  // namespace

void split_transport(const Problem& problem, const Transport& transport, double accuracy, Form& form) {
  SymmetricPart& part = form.symmetric;
  const std::vector<Span> spans = spans_of(form);
  const SumArithmetic sums(form.functions, spans);
  TransportSplit splitter(false, accuracy, form);
  FieldSplit plain = splitter.of(transport.difference);
  SparseSum divergence = plain.potential;
  for (int i = 0; i < form.dim; ++i) {
    double rough = plain.components[i].rough.error.value();
    // The norm of a function with Dirichlet data leaves out the field's term on those faces.
    if (!problem.dirichlet.empty() && form.axes[i].ends.fixed != std::array{false, false} && rough > 0) {
      divergence.products.push_back({-rough / spans[i].length(), {}});
      rough *= 2;
    }
    part.rough.push_back(rough / spans[i].length());
  }
  part.surplus = sums.size(divergence);
  SumArithmetic::add(1, transport.potential, divergence);
  part.potential = sums.collected(divergence);
  part.surplus += part.potential.error.value();
  part.size = sums.size(part.potential) + part.potential.error.value();

  const auto offer = [&](FieldSplit split) {
    SumArithmetic::add(1, transport.potential, split.potential);
    split.potential = sums.collected(split.potential);
    part.splits.push_back(std::move(split));
  };
  const bool varies = std::ranges::any_of(plain.potential.products, [&](const SparseSum::Product& product) {
    return !product.factors.empty() && product.factors.back().coordinate >= form.dim;
  });
  if (splitter.has_moved_masses()) offer(TransportSplit(true, accuracy, form).of(transport.difference));
  offer(std::move(plain));
  if (!splitter.has_moved_masses() && !varies) return;
  FieldSplit all_rough;
  for (const SparseSum& field : transport.difference) all_rough.components.push_back({sums.collected(field)});
  offer(std::move(all_rough));
}

}  // namespace htwave
