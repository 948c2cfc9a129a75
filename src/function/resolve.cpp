#include "function/resolve.hpp"

#include <optional>

#include "core/fail.hpp"
#include "formula/extrema.hpp"
#include "function/cell_fit.hpp"

namespace htwave {
namespace {

constexpr Size most_cells = Size{1} << 17;
constexpr Size most_operations = Size{1} << 23;  // cells times the length of a formula
/// A round halves only cells within this factor of the worst. Until a peak is found, the norm that errors are
/// measured against is far too small.
constexpr double share_of_worst = 1e-4;
/// Beyond this many cells without a bound, they are taken to surround singularities, and must be this narrow in all.
constexpr Size most_unbounded_cells = 1 << 12;
constexpr double widest_singular_share = 1e-6;
/// The error on a cell at a singularity is estimated as this multiple of its fit. For |x|^-p that is enough up to
/// p = 0.9.
constexpr double singular_cell_error = 2;

/// A polynomial and its errors on a cell, as parts of those on [0, 1].
struct Patch {
  Cell cell;
  std::array<double, order> coefficients{};
  double l1_error = 0;
  double l2_error = 0;

  [[nodiscard]] MutableView view() { return {coefficients.data(), order, 1, 1}; }
};

Patch parent_of(std::array<Patch, 2> halves) {
  Patch parent{{halves[0].cell.level - 1, halves[0].cell.position / 2}};
  for (int side = 0; side < 2; ++side) accumulate(legendre_maps().from_half[side], halves[side].view(), parent.view());
  for (int side = 0; side < 2; ++side) {
    Patch& half = halves[side];
    accumulate(legendre_maps().to_half[side], parent.view(), half.view(), -1);
    const double lost = std::sqrt(squared_norm(half.view()));
    parent.l1_error += half.l1_error + lost * std::sqrt(half.cell.width());
    parent.l2_error = std::hypot(parent.l2_error, half.l2_error + lost);
  }
  return parent;
}

class Resolver {
 public:
  Resolver(const Univariate& f, const Span& span, const Resolution& resolution)
      : formula_(f.formula()), callable_(f.callable()), span_(span), resolution_(resolution) {
    if (formula_ != nullptr) encloser_.emplace(*formula_);
  }

  Resolved run() {
    const int level = encloser_ ? 0 : std::clamp(span_.finest_level(), 0, resolution_.scan_level);
    for (std::int64_t position = 0; position < std::int64_t{1} << level; ++position)
      fits_.push_back(fit({level, position}));
    const Size limit = encloser_ ? std::min(most_cells, most_operations / std::ssize(*encloser_)) : most_cells;
    while (std::ssize(fits_) < limit && refine()) continue;
    Resolved result{.rigour = encloser_ ? estimate_singularities() : Rigour::sampled};
    set_function(result);
    if (formula_ != nullptr && resolution_.range_accuracy > 0 && result.smallest < result.largest + result.l1_error)
      set_range(result);
    return result;
  }

 private:
  CellFit fit(const Cell& cell) {
    return encloser_ ? enclosed_fit(*encloser_, span_, cell, resolution_.name)
                     : sampled_fit(callable_, span_, cell, resolution_.name, true);
  }

  /// The share of a cell in the norm that is aimed for, given the value that is typical there.
  [[nodiscard]] long double in_norm(long double value, const Cell& cell) const {
    return value * (resolution_.in_l2 ? std::sqrt(cell.width()) : cell.width());
  }
  [[nodiscard]] long double error_of(const CellFit& fit) const {
    return in_norm(resolution_.in_l2 ? fit.rms_error : fit.mean_error, fit.cell);
  }

  /// The error that one cell may have, from a lower bound of the function's norm.
  [[nodiscard]] long double threshold() const {
    long double sum = 0;
    for (const CellFit& fit : fits_) {
      const long double certain = in_norm(std::max(fit.norm() - fit.rms_error, 0.0), fit.cell);
      sum += resolution_.in_l2 ? certain * certain : certain;
    }
    return (resolution_.in_l2 ? std::sqrt(sum) : sum) * std::max(resolution_.accuracy / 16, 2e-14);
  }

  /// Halves the worst cells, and says whether there were any.
  bool refine() {
    const auto unbounded = [](const CellFit& fit) { return std::isinf(fit.rms_error); };
    const bool chases_bounds = std::ranges::count_if(fits_, unbounded) <= most_unbounded_cells;
    std::vector<long double> errors;
    errors.reserve(fits_.size());
    for (const CellFit& fit : fits_) {
      const bool may_halve = fit.improves && (chases_bounds || !unbounded(fit)) && span_.can_halve(fit.cell);
      errors.push_back(may_halve ? error_of(fit) : 0);
    }
    const long double allowed = threshold();
    const long double worst = std::ranges::max(errors);
    if (worst <= allowed) return false;
    std::vector<CellFit> next;
    for (std::size_t c = 0; c < fits_.size(); ++c) {
      if (errors[c] > allowed && errors[c] >= share_of_worst * worst) {
        next.insert(next.end(), {fit(fits_[c].cell.half(0)), fit(fits_[c].cell.half(1))});
      } else {
        next.push_back(fits_[c]);
      }
    }
    fits_.swap(next);
    return true;
  }

  /// Replaces the missing bounds by estimates. Near the gap of (1 - cos x) / x^2 the bounds on rounding are of no
  /// use either, so those are replaced too.
  Rigour estimate_singularities() {
    double width = 0;
    for (const CellFit& fit : fits_) {
      if (std::isinf(fit.rms_error) && (width += fit.cell.width()) > widest_singular_share)
        refuse("{} has no finite bound near x = {}", resolution_.name, span_.at(fit.cell, 0.5));
    }
    if (width == 0) return Rigour::enclosed;
    const long double allowed = threshold();
    for (CellFit& fit : fits_) {
      const bool unbounded = std::isinf(fit.rms_error);
      if (!unbounded && (fit.improves || error_of(fit) <= allowed)) continue;
      fit = sampled_fit(callable_, span_, fit.cell, resolution_.name, false);
      if (unbounded) fit.mean_error = fit.rms_error = singular_cell_error * fit.norm();
    }
    return Rigour::singular;
  }

  /// Fills in all but the rigour. Neighbours are merged where that costs little.
  void set_function(Resolved& result) const {
    double smallest = infinity;
    double largest = -infinity;
    double magnitude = 0;
    bool exact = true;
    for (const CellFit& fit : fits_) {
      smallest = std::min(smallest, fit.smallest);
      largest = std::max(largest, fit.largest);
      magnitude = std::max({magnitude, fit.norm(), fit.rms_error});
      exact = exact && (!encloser_ || fit.rms_error == 0);
    }
    if (!(smallest <= largest) || !std::isfinite(magnitude)) refuse("{} is not finite", resolution_.name);
    (void)std::frexp(magnitude, &result.exponent);
    const auto in_units = [&](long double value) { return static_cast<double>(std::ldexp(value, -result.exponent)); };
    result.smallest = in_units(smallest);
    result.largest = in_units(largest);
    result.function = Piecewise::linear(result.largest);
    if (exact && smallest == largest) return;

    const double allowed = in_units(threshold());
    std::vector<Patch> patches;
    for (const CellFit& fit : fits_) {
      const double root = std::sqrt(fit.cell.width());
      Patch patch{fit.cell, {}, in_units(fit.mean_error) * fit.cell.width(), in_units(fit.rms_error) * root};
      for (Size m = 0; m < order; ++m) patch.coefficients[m] = std::ldexp(fit.coefficients[m], -result.exponent) * root;
      while (patch.cell.position % 2 == 1 && patches.back().cell.level == patch.cell.level) {
        const Patch parent = parent_of({patches.back(), patch});
        if ((resolution_.in_l2 ? parent.l2_error : parent.l1_error) > allowed) break;
        patch = parent;
        patches.pop_back();
      }
      patches.push_back(patch);
    }
    result.function = {{}, Matrix::uninitialised(std::ssize(patches) * order, 1)};
    for (Patch& patch : patches) {
      copy(patch.view(), result.function.on(std::ssize(result.function.mesh)));
      result.function.mesh.push_back(patch.cell);
      result.l1_error += patch.l1_error;
      result.l2_error = std::hypot(result.l2_error, patch.l2_error);
    }
  }

  /// Where interval arithmetic finds no bound, the extreme sample stands in for it.
  void set_range(Resolved& result) const {
    for (const double sign : {1.0, -1.0}) {
      const Minimum found = minimum_of(sign * *formula_, span_.lower, span_.upper, resolution_.range_accuracy);
      double& end = sign > 0 ? result.smallest : result.largest;
      if (std::isfinite(found.bound)) {
        end = sign * std::ldexp(found.bound, -result.exponent);
      } else {
        result.rigour = Rigour::singular;
      }
    }
  }

  const Expression* formula_;
  std::optional<Encloser> encloser_;
  std::function<double(double)> callable_;
  const Span& span_;
  const Resolution& resolution_;
  std::vector<CellFit> fits_;
};

}  // namespace

Resolved resolve(const Univariate& f, const Span& span, const Resolution& resolution) {
  return Resolver(f, span, resolution).run();
}

int scan_level(double count) {
  return std::clamp(15 - static_cast<int>(std::ceil(std::log2(std::max(count, 1.0)))), 6, 12);
}

}  // namespace htwave
