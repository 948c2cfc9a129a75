#include "operator/fitted_function.hpp"

#include <algorithm>
#include <cmath>

#include "core/contradiction.hpp"
#include "core/fail.hpp"
#include "function/bonded_term.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/source_terms.hpp"
#include "function/stored_term.hpp"
#include "operator/sparse_tensor.hpp"
#include "parallel/decisions.hpp"
#include "problem/distributions.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

constexpr double share_of_fits = 0.25;        // of the accuracy
constexpr double share_of_truncation = 0.25;  // of the accuracy
constexpr double absolute_below = 1e-2;       // of a factor's largest value; there its errors in L2 are absolute ones
constexpr double gain_of_refit = 2;           // a finer fit that gains less than this factor is not worth its cells
constexpr double node_rounding = 16 * std::numeric_limits<double>::epsilon();

/// A function, and what its error is relative to, in the same unit.
struct SizedFit : FittedTensor {
  double size = 0;
};

void change_unit(SizedFit& f, std::int64_t exponent) {
  const Scaled unit(1, f.exponent - exponent);
  // In two steps, since the factor for a subnormal norm is no double.
  const std::int64_t half = (f.exponent - exponent) / 2;
  f.function.tensor = scaled(scaled(std::move(f.function.tensor), Scaled(1, half).value()),
                             Scaled(1, f.exponent - exponent - half).value());
  f.error = (unit * f.error).value();
  f.size = (unit * f.size).value();
  f.exponent = exponent;
}

/// Householder's QR rounds its first rows relative to the whole column, which would spoil the values on a narrow cell.
/// So the widest cells come first.
void orthogonalise_by_width(CellTensor& v) {
  const auto reorder = [&](bool back) {
    v.tensor.tree->each_leaf([&](int node, int) {
      const Cellwise from = v.leaf(node);
      Support cells = consecutive(from.grid.cells());
      std::ranges::stable_sort(cells, std::greater(), [&](Size cell) { return from.grid.width(cell); });
      Cellwise to = from;
      for (Size k = 0; k < std::ssize(cells); ++k) copy(from.on(back ? k : cells[k]), to.on(back ? cells[k] : k));
      v.set_leaf(node, std::move(to));
    });
  };
  reorder(false);
  v.tensor = orthogonalise(BlockTensor(v.tensor));
  reorder(true);
}

/// Orthogonalises, and moves the L2 norm into the exponent. Returns what is left of that norm.
double normalise_fit(SizedFit& f) {
  orthogonalise_by_width(f.function);
  const Scaled norm = orthogonal_norm(f.function.tensor);
  change_unit(f, f.exponent + norm.exponent());
  return norm.mantissa();
}

/// Fits the terms of one source.
class TermFitter {
 public:
  TermFitter(const Tree& tree, std::span<const Span> spans, int dim, ErrorMeasure measure, std::string_view option,
             std::span<const Distribution> distributions)
      : tree_(tree), spans_(spans), dim_(dim), measure_(measure), option_(option), distributions_(distributions) {}

  /// The size is a bound of the sum of the terms' norms.
  SizedFit fit(std::span<const Term> terms, double accuracy) {
    accuracy_ = std::max(accuracy / tree_.dim(), finest_accuracy);
    fits_.clear();
    SparseSum sum;
    deciding_once(tree_.comm(), [&] {
      sum = Expander(table_, spans_, dim_, FitNorm::largest, accuracy, option_).expand(terms, true);
    });
    if (sum.products.empty() && sum.pairs.empty()) {
      const auto side = [&](int node) { return spans_[tree_[node].begin].grid(); };
      return {{constant_function(tree_, side, 0), sum.error.exponent(), sum.error.mantissa(), sum.rigour}};
    }
    // The columns are scaled by their L2 norms in either measure, or a long product of peaks would underflow.
    SparseTensor built = compiled(sum, ErrorMeasure::l2);
    SizedFit f{{CellTensor(std::move(built.transfers)), built.exponent, 0, std::max(built.rigour, sum.rigour)}};
    tree_.each_leaf([&](int node, int) { f.function.set_leaf(node, std::move(built.leaves[node].plain)); });
    if (measure_ != ErrorMeasure::l2) built = compiled(sum, measure_);
    if (!std::isfinite(built.size[0])) refuse("{} is not finite", option_);
    const Scaled unit(1, built.exponent - f.exponent);
    f.size = (unit * built.size[0]).value();
    f.error = (unit * built.error[0] + sum.error * Scaled(1, -f.exponent)).value();
    return f;
  }

 private:
  SparseTensor compiled(const SparseSum& sum, ErrorMeasure measure) {
    return sparse_tensor(tree_, sum, [&](int node, int function) -> LeafColumn {
      const Coefficient& f = factor(tree_[node].begin, function);
      if (measure == ErrorMeasure::largest)
        return {{f.fit, {}}, {std::ranges::max(f.magnitudes())}, {std::ranges::max(f.errors)}, f.rigour};
      const auto squared = [](const Cellwise& unit) { return squared_norm(unit.coefficients); };
      const int j = tree_[node].begin - dim_;
      return measured_column(f, j < 0 ? Distribution{} : distribution_at(distributions_, j),
                             [&](const Cellwise& g) { return root_of(g, squared); });
    });
  }

  const Coefficient& factor(int i, int function) {
    const Span span = spans_[i];
    const std::tuple key(function, span.lower, span.upper);
    if (!fits_.contains(key)) {
      const bool everywhere = measure_ == ErrorMeasure::largest;
      const double largest = norm(table_.range(function, span));
      const CoefficientAim aim{.accuracy = accuracy_,
                               .scale = std::isnormal(largest) ? (everywhere ? 1 : absolute_below) * largest : 1,
                               .scan_level = scan_level(tree_.dim()),
                               .name = fmt::format("{} in coordinate {}", option_, i + 1),
                               .everywhere = everywhere};
      fits_[key] = resolve_coefficient(table_[function], span, aim);
    }
    return fits_.at(key);
  }

  const Tree& tree_;
  std::span<const Span> spans_;
  int dim_;
  ErrorMeasure measure_;
  std::string_view option_;
  std::span<const Distribution> distributions_;
  double accuracy_ = 0;  // of one factor
  FunctionTable table_;
  std::map<std::tuple<int, double, double>, Coefficient> fits_;
};

SizedFit with_stored(SizedFit terms, const FunctionTensor& stored) {
  const Rigour rigour = std::max(terms.rigour, stored.error.rigour);
  SizedFit sum{{stored, stored.exponent, (stored.error.size * Scaled(1, -stored.exponent)).value(), rigour}};
  sum.size = normalise_fit(sum);
  if (terms.size + terms.error == 0) return sum;
  if (sum.size + sum.error == 0) return terms;
  const std::int64_t exponent = std::max(terms.exponent, sum.exponent);
  change_unit(terms, exponent);
  change_unit(sum, exponent);
  return {{sum_of(terms.function, sum.function), exponent, terms.error + sum.error, rigour}, terms.size + sum.size};
}

}  // namespace

FittedTensor fit_function(const Tree& tree, std::span<const Span> spans, int dim, const Source& source,
                          ErrorMeasure measure, double accuracy, std::string_view option,
                          std::span<const Distribution> distributions) {
  const bool in_l2 = measure == ErrorMeasure::l2;
  if (source.stored && !in_l2) contradiction("the largest error of a stored function in {} is unknown", option);
  std::optional<FunctionTensor> stored;
  if (source.stored) stored = read_stored(*source.stored, {&tree, {spans.begin(), spans.end()}}, option);

  TermFitter fitter(tree, spans, dim, measure, option, distributions);
  std::vector<Term> terms = source.terms;
  const auto is_plain = [&](const Term& term) { return !in_l2 || bonds_of(term) == nullptr; };
  const std::span<const Term> bonded =
      std::span(terms).subspan(std::stable_partition(terms.begin(), terms.end(), is_plain) - terms.begin());
  std::vector<Distribution> measures(spans.size());
  std::ranges::copy(distributions, measures.begin() + dim);
  const auto attempt = [&](double aim) {
    SizedFit f = fitter.fit(std::span(terms).first(terms.size() - bonded.size()), aim);
    for (const Term& term : bonded)
      f = with_stored(std::move(f), resolve_bonded(term, tree, spans, dim, measures, aim, option));
    if (stored) f = with_stored(std::move(f), *stored);
    const double norm = normalise_fit(f);
    f.error += node_rounding * std::sqrt(tree.size()) * f.size;
    if (in_l2) f.size = norm;
    return f;
  };
  // Terms that cancel, and peaks whose L2 norm is far below their height, need more digits than the sum.
  SizedFit f = attempt(share_of_fits * accuracy);
  if (const double excess = f.error / ((1 - share_of_truncation) * accuracy * f.size); excess > 1) {
    SizedFit finer = attempt(std::max(square(share_of_fits) * accuracy / excess, finest_accuracy));
    if (Scaled(gain_of_refit * finer.error, finer.exponent) < Scaled(f.error, f.exponent)) f = std::move(finer);
  }
  if (in_l2 && f.size > 0) {
    Truncation cut = recompress(hsvd(std::move(f.function.tensor)), share_of_truncation * accuracy * f.size);
    f.function.tensor = std::move(cut.tensor);
    f.error += cut.error;
    normalise_fit(f);
  }
  return {std::move(f.function), f.exponent, f.error, f.rigour};
}

}  // namespace htwave
