#include "function/resolve_coefficient.hpp"

#include <numbers>
#include <optional>

#include "core/contradiction.hpp"
#include "core/fail.hpp"
#include "formula/table_breaks.hpp"
#include "function/cell_fit.hpp"
#include "function/coefficient_part.hpp"
#include "function/growth.hpp"
#include "function/interpolation.hpp"

namespace htwave {
namespace {

constexpr Size most_fits = Size{1} << 15;
/// No solver has to follow all cells of a load, so it may have more, as long as enclosing them takes few operations.
constexpr Size most_load_fits = Size{1} << 17;
constexpr Size most_load_operations = Size{1} << 23;
/// A round halves only those cells of a load that are within this factor of the worst. Until a peak is found, the norm
/// that errors are measured against is far too small.
constexpr double share_of_worst = 1e-4;
/// Beyond this many cells of a load without a bound, they are taken to surround singularities.
constexpr Size most_unbounded_cells = 1 << 12;
/// A cell of a load gets the accuracy over this, or over this fraction of the cells if that is more.
constexpr Size error_shares = 16;
constexpr double narrowest_cell = 0x1p-60;
constexpr double largest_ratio = 2;       // of a positive function's values on a cell
constexpr double jump_size = 1e-3;        // a relative error this large is chased however narrow its cell is
constexpr double taper_width = 0x1p-32;   // of the cell at an end where a positive function vanishes
constexpr double steep_fall = 0.05;       // of the samples on one cell
constexpr double noise_share = 0.01;      // of the values on a cell
constexpr double place_rounding = 1e-15;  // relative
constexpr double widest_singularity = 1e-6;
/// A pole is followed until a cell holds this integral, relative to the scale. More would drown the rest in rounding.
constexpr double heaviest_cell = 1e12;
/// The error on a cell at a singularity is estimated as this multiple of its fit.
constexpr double singular_error = 2;
/// A last cell with this integral, relative to the scale, holds all functions of moderate energy near zero.
constexpr double wall_integral = 1e6;
constexpr double divergent_order = 0.998;  // 1, less what the probes cannot tell from it
/// The estimate covers the integral of a pole whose order is at least this far below 1.
constexpr double sampled_order_gap = 0.1;
// Each fit is checked against one more sample.
constexpr double witness_place = 0.381966;
constexpr double witness_rounding = 1e-12;  // relative
constexpr double narrowest_witnessed = 1e-12;

using Part = CoefficientPart;

bool is_unbounded(const Part& part) { return std::isinf(part.error); }

/// Two slivers at one jump may have merged; this is a few spacings of doubles, relative to their size.
constexpr double sliver_spacings = 4 * std::numeric_limits<double>::epsilon();

class CoefficientResolver {
 public:
  CoefficientResolver(const Univariate& f, const Span& span, const CoefficientAim& aim)
      : callable_(f.callable()),
        span_(span),
        aim_(aim),
        scale_(aim.scale),
        largest_weight_(aim.weight != nullptr ? aim.weight->maximum() : 1) {
    if (f.formula() == nullptr) return;
    encloser_.emplace(*f.formula());
    std::ranges::copy(table_breaks(*f.formula(), 0, span.lower, span.upper), std::back_inserter(knots_));
  }

  Coefficient run() {
    Grid grid = with_breaks(span_.grid(), knots_);
    for (int level = 0; level < aim_.scan_level && !encloser_; ++level) grid = halved(grid);
    std::vector<Part> parts;
    for (Size cell = 0; cell < grid.cells(); ++cell)
      parts.push_back(fit({static_cast<double>(grid.breaks[cell]), static_cast<double>(grid.breaks[cell + 1])}));
    const Size limit = !aim_.in_l1
                           ? most_fits
                           : std::min(most_load_fits, most_load_operations / (encloser_ ? std::ssize(*encloser_) : 1));
    while (std::ssize(parts) < limit && refine(parts)) continue;
    const bool has_gap = aim_.in_l1 && encloser_ && std::ranges::any_of(parts, is_unbounded);

    Coefficient result{.rigour = encloser_ ? Rigour::enclosed : Rigour::sampled};
    for (Part& part : parts) {
      if (is_unbounded(part) || (!encloser_ && is_sliver(part.span) && !is_accurate(part))) require_integral(part);
      if (is_unbounded(part)) {
        estimate(part, result.rigour);
      } else if (has_gap && (!part.improves || width(part.span) <= narrowest_cell) && !is_accurate(part)) {
        // Near the gap of (1 - cos x) / x^2, the bounds on rounding are of no use either.
        part = part_of(sampled_fit(callable_, part.span, aim_.name, false), part.span, true);
        singular_places_.push_back(part.span.lower);
      }
    }
    // Each merger adds to a cell's error, so the many cells of a load first merge with their equals.
    if (aim_.in_l1) parts = coarsened(std::move(parts), std::numbers::sqrt2);
    std::vector<Part> kept = coarsened(std::move(parts), infinity);
    for (std::size_t k = kept.size() - 1; k > 0; --k) {
      Part& part = kept[k - 1];
      const bool is_narrow = is_sliver(part.span) || part.span.length() <= sliver_spacings * std::abs(part.span.upper);
      if (is_narrow && !is_accurate(part) && !is_singular(part)) continue_from(kept[k], part);
    }
    for (Part& part : kept) {
      if (is_taper(part)) part = {part.span, {0.0}, part.largest, 0, part.largest};
      if (encloser_ && !is_singular(part)) check_against_sample(part);
      result.errors.push_back(part.error);
      result.smallest.push_back(part.smallest);
      result.largest.push_back(part.largest);
    }
    result.fit = joined(kept);
    return result;
  }

 private:
  Part fit(const Span& span) {
    if (encloser_) return part_of(enclosed_fit(*encloser_, span, aim_.name), span, false);
    CellFit samples = sampled_fit(callable_, span, aim_.name, width(span) > widest_singularity);
    // No sample lies on a face. A positive function that falls steeply towards one may vanish there.
    for (const double face : {span_.lower, span_.upper}) {
      const bool falls = is_positive() && samples.smallest < steep_fall * samples.largest;
      if (falls && (face == span.lower || face == span.upper) && callable_(face) == 0) samples.smallest = 0;
    }
    Part part = part_of(samples, span, true);
    if (is_sliver(span)) part.smallest = std::max(part.smallest, samples.smallest);  // only a jump's fit overshoots
    // The rounding of a sample's place changes its value by a share of the rise, which no halving removes.
    const double place_share = place_rounding * std::max(std::abs(span.lower), std::abs(span.upper)) / span.length();
    part.improves = part.error > std::min(place_share, jump_size) * (samples.largest - samples.smallest);
    const bool is_at_pole = !is_positive() && !aim_.in_l1 && is_at_end(part) && width(span) < widest_singularity / 4 &&
                            samples.smallest * width(span) > heaviest_cell * aim_.scale / 4 &&
                            samples.smallest < steep_fall * samples.largest;
    if (is_at_pole) part.error = infinity;
    return part;
  }

  [[nodiscard]] bool is_singular(const Part& part) const {
    const auto next = std::ranges::lower_bound(singular_places_, part.span.lower);
    return next != singular_places_.end() && *next < part.span.upper;
  }

  /// Neither the range nor the error was derived from this sample.
  void check_against_sample(const Part& part) {
    if (width(part.span) < narrowest_witnessed) return;
    const double x = part.span.at({}, witness_place);
    const Range value = encloser_->values({x}).range;
    if (!(part.span.lower < x && x < part.span.upper) || !is_bounded(value)) return;
    const double fitted = dot(std::span<const double>(legendre_values((x - part.span.lower) / part.span.length()))
                                  .first(part.coefficients.size()),
                              part.coefficients);
    const double slack = witness_rounding * part.magnitude() + std::numeric_limits<double>::min();
    if (value.upper() < std::max(part.smallest, fitted - part.error) - slack ||
        value.lower() > std::min(part.largest, fitted + part.error) + slack)
      contradiction("{} is {} at x = {}, outside the enclosure of its fit", aim_.name, median(value), x);
  }

  /// Whether the pole on this cell meets functions that need not vanish there.
  [[nodiscard]] bool needs_integral(const Part& part) const {
    const double reach = widest_singularity * span_.length();
    return aim_.pole_ends && !(aim_.pole_ends->front() && part.span.lower - span_.lower < reach) &&
           !(aim_.pole_ends->back() && span_.upper - part.span.upper < reach);
  }

  /// No estimate from samples covers a last cell whose integral does not shrink under halving.
  void require_integral(const Part& part) const {
    if (!needs_integral(part) || pole_order(callable_, span_, part.span) < divergent_order) return;
    const double distance = first_pole_probe * part.span.length();
    for (const double x : {part.span.lower - distance, part.span.lower + distance}) {
      const bool is_inside = span_.lower < x && x < span_.upper;
      if (is_inside && callable_(x) * distance / span_.length() > wall_integral * aim_.scale) return;
    }
    refuse(
        "{} has a pole near x = {:.6g} that is not integrable; such a pole must lie on a D face, so end the box there",
        aim_.name, std::abs(part.span.lower) <= distance ? 0 : part.span.lower);
  }

  void estimate(Part& part, Rigour& rigour) {
    if ((singular_width_ += width(part.span)) > widest_singularity)
      refuse("{} has no finite bound near x = {}", aim_.name, part.span.at({}, 0.5));
    const CellFit samples = sampled_fit(callable_, part.span, aim_.name, false);
    if (!(samples.smallest <= samples.largest)) refuse("{} is not finite near x = {}", aim_.name, part.span.lower);
    singular_places_.push_back(part.span.lower);
    double mean = samples.coefficients[0];
    double size = samples.norm();
    const int end = part.span.lower == span_.lower ? 0 : 1;
    if (is_at_end(part) && aim_.held.at(end)) {
      // The pole meets two functions that vanish like the distance t. The mean of t^2 is 1/3, and that of t^4 is 1/5.
      const double face = end == 0 ? span_.lower : span_.upper;
      const auto damped = [&](double x) { return callable_(x) * square((x - face) / part.span.length()); };
      const CellFit felt = sampled_fit(damped, part.span, aim_.name, false);
      mean = 3 * felt.coefficients[0];
      size = std::sqrt(5.0) * felt.norm();
    }
    // The samples miss most of the integral of a pole whose order is near 1.
    if (const double power = needs_integral(part) ? pole_order(callable_, span_, part.span) : 0;
        power < divergent_order)
      size *= std::max(1.0, sampled_order_gap / (1 - power));
    // What is enclosed stays so.
    const double smallest = std::isfinite(part.smallest) ? part.smallest : samples.smallest;
    part = {part.span, {mean}, singular_error * size, smallest, mean + singular_error * size};
    rigour = std::max(rigour, Rigour::singular);
  }

  [[nodiscard]] double width(const Span& span) const { return span.length() / span_.length(); }
  [[nodiscard]] bool is_sliver(const Span& span) const {
    return !span.grid().can_halve(0) || width(span) <= narrowest_cell;
  }
  [[nodiscard]] bool is_positive() const { return aim_.scale == 0 && !aim_.in_l1; }
  [[nodiscard]] double unit(const Part& part) const {
    return std::max({part.smallest, -part.largest, scale_on(part.span)});
  }
  [[nodiscard]] double scale_on(const Span& span) const {
    if (aim_.weight == nullptr) return scale_;
    const std::vector<Position>& breaks = aim_.weight->grid().breaks;
    double least = largest_weight_;
    for (auto cell = std::ranges::upper_bound(breaks, span.lower) - breaks.begin() - 1; breaks[cell] < span.upper;
         ++cell)
      least = std::min(least, aim_.weight->smallest[cell]);
    return aim_.scale * std::sqrt(least / largest_weight_);
  }
  [[nodiscard]] bool is_at_end(const Part& part) const {
    return part.span.lower == span_.lower || part.span.upper == span_.upper;
  }
  [[nodiscard]] bool is_taper(const Part& part) const { return is_positive() && part.smallest <= 0 && is_at_end(part); }

  /// An error counts by its root mean square for a positive function, and otherwise by its integral.
  [[nodiscard]] double allowed_error(const Part& part) const {
    if (aim_.in_l1) return std::min(cell_error_ / width(part.span), unit(part) * jump_size);
    if (aim_.everywhere) return unit(part) * std::max(aim_.accuracy, coefficient_rounding);
    const double measure = is_positive() ? std::sqrt(width(part.span)) : width(part.span);
    return unit(part) * std::clamp(aim_.accuracy / (4 * std::sqrt(measure)), coefficient_rounding, jump_size);
  }

  [[nodiscard]] bool is_accurate(const Part& part) const {
    if (is_positive() && !(part.largest <= largest_ratio * part.smallest)) return false;
    return part.error <= allowed_error(part);
  }

  [[nodiscard]] bool needs_halving(const Part& part) const {
    if (is_accurate(part)) return false;
    const auto middle = static_cast<double>(part.span.grid().middle(0));
    const bool is_heavy = !aim_.in_l1 && is_unbounded(part) && width(part.span) < widest_singularity / 4 &&
                          callable_(middle) * width(part.span) > heaviest_cell * aim_.scale;
    const double narrowest = is_taper(part) ? taper_width : narrowest_cell;
    // Rounding is relative to the largest value, so halving helps where that is far above the least,
    // unless terms cancel and leave nothing but noise.
    const bool improves =
        part.improves || (part.magnitude() > largest_ratio * unit(part) && part.error < noise_share * part.magnitude());
    return improves && !is_heavy && width(part.span) > narrowest && part.span.lower < middle &&
           middle < part.span.upper && !(is_positive() && part.largest <= 0);
  }

  /// For each cell, the integral of its error if it needs halving, and otherwise -1.
  Vector priorities(const std::vector<Part>& parts) {
    if (aim_.in_l1) {
      scale_ = 0;
      for (const Part& part : parts) {
        const auto [least, most] = std::ranges::minmax(part.coefficients);
        scale_ += width(part.span) * std::max(std::max(most, -least) - part.error, 0.0);
      }
      // The cells of a formula share the error. Those of a black box do not, or they would chase its noise.
      const Size shares = std::max(encloser_ ? std::ssize(parts) / error_shares : 0, error_shares);
      cell_error_ = scale_ * std::max(aim_.accuracy / static_cast<double>(shares), coefficient_rounding);
    }
    const bool seeks_bounds = !aim_.in_l1 || std::ranges::count_if(parts, is_unbounded) <= most_unbounded_cells;
    Vector errors;
    for (const Part& part : parts) {
      const bool is_due = (seeks_bounds || !is_unbounded(part)) && needs_halving(part);
      errors.push_back(is_due ? part.error * width(part.span) : -1);
    }
    return errors;
  }

  /// Halves the cells that need it, and says whether there were any.
  bool refine(std::vector<Part>& parts) {
    const Vector errors = priorities(parts);
    const double least = aim_.in_l1 ? std::max(share_of_worst * std::ranges::max(errors), 0.0) : 0;
    std::vector<Part> next;
    for (std::size_t k = 0; k < parts.size(); ++k) {
      const Span span = parts[k].span;
      if (errors[k] < least) {
        next.push_back(std::move(parts[k]));
      } else {
        const auto middle = static_cast<double>(span.grid().middle(0));
        next.insert(next.end(), {fit({span.lower, middle}), fit({middle, span.upper})});
      }
    }
    parts.swap(next);
    return parts.size() > next.size();
  }

  /// Merges neighbours as long as they stay accurate, and the first is at most `ratio` times as wide as the second.
  [[nodiscard]] std::vector<Part> coarsened(std::vector<Part> parts, double ratio) const {
    std::vector<Part> kept;
    for (Part& part : parts) {
      kept.push_back(trimmed(std::move(part)));
      while (kept.size() > 1 && kept[kept.size() - 2].span.length() <= ratio * kept.back().span.length()) {
        Part both = merged(std::span(kept).last(2), aim_.in_l1 ? order : 1);
        if (!is_accurate(both)) break;
        kept.pop_back();
        kept.back() = trimmed(std::move(both));
      }
    }
    return kept;
  }

  std::optional<Encloser> encloser_;
  std::vector<Position> knots_;  // of the formula's tables
  std::function<double(double)> callable_;
  const Span& span_;
  const CoefficientAim& aim_;
  double scale_;           // of a load, about its mean magnitude as far as that has been found
  double cell_error_ = 0;  // the integral that the error of a load may have on one cell
  double largest_weight_;
  double singular_width_ = 0;
  Vector singular_places_;  // increasing
};

}  // namespace

Coefficient resolve_coefficient(const Univariate& f, const Span& span, const CoefficientAim& aim) {
  if (f.fitted() == nullptr) return CoefficientResolver(f, span, aim).run();
  Cellwise negated = *f.fitted();
  scale(negated.coefficients.view(), -1);
  Coefficient exact{*f.fitted(), Vector(negated.grid.cells()), lower_bounds(*f.fitted()), lower_bounds(negated)};
  for (double& value : exact.largest) value = -value;
  return exact;
}

int scan_level(double count) {
  return std::clamp(15 - static_cast<int>(std::ceil(std::log2(std::max(count, 1.0)))), 6, 12);
}

}  // namespace htwave
