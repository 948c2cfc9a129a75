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
constexpr double jump_accuracy = 1e-8;

/// A factor is `value` plus something of at most the size `rest`.
struct SmoothFactor {
  int value = FunctionTable::one;
  int slope = FunctionTable::zero;
  double rest = 0;
};

class TransportSplit {
 public:
  TransportSplit(double accuracy, Form& form)
      : form_(form), table_(form.functions), spans_(spans_of(form)), sums_(table_, spans_), accuracy_(accuracy) {}

  /// Adds minus half the derivative of the field's smooth part to `potential`, and returns the size of its rough part.
  double add_component(int i, const SparseSum& field, SparseSum& potential) {
    double rough = field.error.value();
    std::array<SparseSum, 2> outward;
    for (const SparseSum::Product& product : field.products) {
      SparseSum others{{product}};
      const auto own = std::ranges::find(product.factors, i, &SparseSum::Factor::coordinate);
      const SmoothFactor& factor = smooth(own == product.factors.end() ? FunctionTable::one : own->function, spans_[i]);
      std::erase_if(others.products[0].factors, [&](const SparseSum::Factor& f) { return f.coordinate == i; });
      if (factor.rest > 0) rough += factor.rest * sums_.size(others);
      if (factor.slope == FunctionTable::one) {
        SumArithmetic::add(-0.5, others, potential);
      } else if (factor.slope != FunctionTable::zero) {
        SumArithmetic::add(-0.5, sums_.product(others, {{{1, {{i, factor.slope}}}}}), potential);
      }
      for (int end = 0; end < 2; ++end) {
        if (form_.axes[i].ends.fixed.at(end)) continue;
        const Range value = table_.value(factor.value, end == 0 ? spans_[i].lower : spans_[i].upper);
        const SparseSum constant{.products = {{median(value), {}}}, .error = distance_bound(value, median(value))};
        SumArithmetic::add(end == 0 ? -1 : 1, sums_.product(others, constant), outward.at(end));
      }
    }
    return rough + settle_faces(i, outward, potential);
  }

  [[nodiscard]] const SumArithmetic& sums() const { return sums_; }

 private:
  [[nodiscard]] double least(const SparseSum& sum) {
    return range_of_sum(sums_.collected(sum), table_, spans_).lower();
  }

  /// A free face has half the outward field times z^2. Where that may be negative, a linear field moves from the
  /// smooth part to the rough one. Returns its size.
  double settle_faces(int i, std::array<SparseSum, 2> outward, SparseSum& potential) {
    const Ends& ends = form_.axes[i].ends;
    std::array<double, 2> room{HUGE_VAL, HUGE_VAL};
    if (ends.is_periodic) {
      SumArithmetic::add(1, outward[1], outward[0]);
      room[0] = room[1] = least(outward[0]) / 2;
    }
    for (int end = 0; end < 2 && !ends.is_periodic; ++end) {
      if (!ends.fixed.at(end)) room.at(end) = least(outward.at(end));
    }
    // The linear field's outward values. It is constant if the other face has room for that.
    std::array<double, 2> moved{std::min(room[0], 0.0), std::min(room[1], 0.0)};
    for (int end = 0; end < 2; ++end) {
      if (room.at(end) > 0) moved.at(end) = std::min(room.at(end), -std::min(room.at(1 - end), 0.0));
      if (!ends.fixed.at(end) && !ends.is_periodic)
        form_.symmetric.springs[i].at(end) = (room.at(end) - moved.at(end)) / 2;
    }
    if (const double rise = moved[0] + moved[1]; rise != 0)
      potential.products.push_back({rise / 2 / spans_[i].length(), {}});
    return std::max(std::abs(moved[0]), std::abs(moved[1]));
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
      if (is_bounded(table_.range(number, span)) && decided(is_continuous)[0] != 0) return {function, number};
    }
    const Range values = table_.range(function, span);
    if (!is_bounded(values)) return {.rest = HUGE_VAL};
    const bool jumps = decided([&] {
                         const CoefficientAim aim{jump_accuracy, norm(values), jump_scan_level, "a field"};
                         return Vector{resolve_coefficient(f, span, aim).jumps().empty() ? 0.0 : 1.0};
                       })[0] != 0;
    if (jumps) return {table_.number(Expression(median(values))), FunctionTable::zero, width(values) / 2};
    return f.fitted() != nullptr ? SmoothFactor{function, slope_of(*f.fitted(), span)} : fitted(f, span);
  }

  SmoothFactor fitted(const Univariate& f, const Span& span) {
    std::function<double(std::span<const double>)> whole = [one = f.callable()](std::span<const double> x) {
      return one(x[0]);
    };
    if (f.formula() != nullptr) whole = Formula(*f.formula());
    const LocalFit fit = unpacked_fit(decided([&] {
      return packed(fit_locally(whole, {&span, 1}, FitNorm::largest, accuracy_, "a field"));
    }));
    form_.rigour = std::max(form_.rigour, fit.rigour);
    if (fit.products.empty()) return {FunctionTable::zero, FunctionTable::zero, fit.error};
    const FittedFunction& own = fit.factors[0][0];
    return {table_.number(Univariate(std::function<double(double)>(own))), slope_of(*own.function, span), fit.error};
  }

  /// @pre the fit is continuous
  int slope_of(const Cellwise& fit, const Span& span) {
    if (fit.terms < 2) return FunctionTable::zero;
    Cellwise slope = projected(derivative(fit), fit.grid, order);  // a FittedFunction has all terms
    scale(slope.coefficients.view(), 1 / span.length());
    return table_.number(
        Univariate(std::function<double(double)>(FittedFunction{std::make_shared<const Cellwise>(std::move(slope))})));
  }

  Form& form_;
  FunctionTable& table_;
  std::vector<Span> spans_;
  SumArithmetic sums_;
  double accuracy_;
  std::map<std::tuple<int, double, double>, SmoothFactor> known_;
};

}  // namespace

void split_transport(const Problem& problem, const Transport& transport, double accuracy, Form& form) {
  TransportSplit split(accuracy, form);
  SymmetricPart& part = form.symmetric;
  part.springs.resize(form.dim);
  const std::vector<Span> spans = spans_of(form);
  SparseSum divergence;
  for (int i = 0; i < form.dim; ++i) {
    double rough = split.add_component(i, transport.difference[i], divergence);
    // The norm of a function with Dirichlet data leaves out the field's term on those faces.
    if (!problem.dirichlet.empty() && form.axes[i].ends.fixed != std::array{false, false} && rough > 0) {
      divergence.products.push_back({-rough / spans[i].length(), {}});
      rough *= 2;
    }
    part.rough.push_back(rough / spans[i].length());
  }
  part.surplus = split.sums().size(divergence);
  SumArithmetic::add(1, transport.potential, divergence);
  part.potential = split.sums().collected(divergence);
  part.surplus += part.potential.error.value();
  part.size = split.sums().size(part.potential) + part.potential.error.value();
}

}  // namespace htwave
