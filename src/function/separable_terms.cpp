#include <algorithm>
#include <map>

#include "core/fail.hpp"
#include "formula/extrema.hpp"
#include "function/inverse_power.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/source_terms.hpp"
#include "space/projection.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

/// The extremes of the summands of a base are enclosed to rounding, since they may nearly cancel its offset.
constexpr double base_accuracy = 1e-14;
/// The exponential sum covers this much more than the range of the base, which for a black box is from samples.
constexpr double range_margin = 0.1;

/// A sum over i of E_i times the other F_j is the part linear in e of the product of all F_i + e E_i. With one
/// nilpotent e for each sum, a node's basis has a function for each subset of them, and the root keeps the whole set.
TensorNode subset_products(Size subsets, bool is_root) {
  TensorNode node{Matrix(subsets * subsets, is_root ? 1 : subsets), subsets, subsets};
  for (Size first = 0; first < subsets; ++first) {
    for (Size second = 0; second < subsets; ++second) {
      if ((first & second) != 0 || (is_root && (first | second) != subsets - 1)) continue;
      node.values(first * subsets + second, is_root ? 0 : first | second) = 1;
    }
  }
  return node;
}

/// Bounds on the functions of some coordinates, one for each subset of the sums.
struct SubsetBounds {
  std::vector<Scaled> norms;   ///< in L2, of the function meant and of its approximation
  std::vector<Scaled> errors;  ///< of the approximation, as a functional
};

// In a product of functions, replacing one factor after the other changes it by the error of that factor times the
// norms of the others. A factor's error is measured in L1, against the test function's traces, or in L2.
SubsetBounds product_of(const SubsetBounds& a, const SubsetBounds& b) {
  const std::size_t subsets = a.norms.size();
  SubsetBounds result{std::vector<Scaled>(subsets), std::vector<Scaled>(subsets)};
  for (std::size_t first = 0; first < subsets; ++first) {
    for (std::size_t second = 0; second < subsets; ++second) {
      if ((first & second) != 0) continue;
      const std::size_t both = first | second;
      result.norms[both] = result.norms[both] + a.norms[first] * b.norms[second];
      result.errors[both] = result.errors[both] + a.errors[first] * b.norms[second] + a.norms[first] * b.errors[second];
    }
  }
  return result;
}

/// A factor of a load, in units of 2^exponent.
struct LoadFactor {
  Cellwise function;
  int exponent = 0;
  double l1_error = 0;
  double l2_error = 0;
  Rigour rigour = Rigour::enclosed;
  std::vector<Position> features{};
};

LoadFactor load_factor(Coefficient f, const std::string& name) {
  const double magnitude = std::ranges::max(f.magnitudes());
  if (!std::isfinite(magnitude)) refuse("{} is not finite", name);
  const int exponent = std::isnormal(magnitude) ? std::ilogb(magnitude) : std::numeric_limits<double>::min_exponent;
  f = affine(std::move(f), std::ldexp(1.0, -exponent));
  const Cellwise errors = Cellwise::steps(f.grid(), f.errors);
  const double l2_error = root_of(errors, [](const Cellwise& unit) { return squared_norm(unit.coefficients); });
  return {f.fit, exponent, integrals(errors)(0, 0), l2_error, f.rigour, features_of(f.grid(), f.jumps())};
}

/// One more product over all coordinates.
struct ExtraFactor {
  std::function<Univariate(int coordinate)> in_coordinate = [](int) { return Univariate(); };
  bool uniform = true;
};

class SeparableTerm {
 public:
  SeparableTerm(const Term& term, ExtraFactor extra, const SourceResolution& how)
      : term_(term),
        extra_(std::move(extra)),
        how_(how),
        tree_(*how.space.tree),
        subsets_(Size{1} << term.sums.size()) {
    uniform_ = term.product.uniform() && extra_.uniform && std::ranges::all_of(term.sums, [](const Term::Sum& sum) {
                 return sum.summand.uniform() && sum.others.uniform();
               });
  }

  FunctionTensor tensor(Scaled factor) {
    // Each leaf gives up the norm of its first function, and each sum a common factor, so that nothing overflows.
    const std::vector<Vector> facts =
        tree_.gather([&](int node) { return tree_[node].is_leaf() ? leaf_facts(tree_[node].begin) : Vector{}; });
    std::vector<Vector> logs(facts.size());
    std::ranges::transform(facts, logs.begin(), log_norms);
    Vector sum_logs(term_.sums.size(), -1e9);
    for (const Vector& leaf : logs) {
      for (std::size_t k = 0; k < sum_logs.size() && !leaf.empty(); ++k)
        sum_logs[k] = std::max(sum_logs[k], leaf[Size{1} << k] - leaf[0]);
    }
    const auto subset_log = [&](Size subset) {
      double total = 0;
      for (std::size_t k = 0; k < sum_logs.size(); ++k) total += ((subset >> k) & 1) != 0 ? sum_logs[k] : 0;
      return total;
    };
    FunctionTensor f(tree_);
    tree_.each_node([&](int node) {
      if (!tree_[node].is_leaf()) {
        f.tensor[node] = subset_products(subsets_, node == 0);
        return;
      }
      const std::vector<LoadFactor>& columns = functions(tree_[node].begin);
      Grid grid;
      Size terms = 1;
      for (const LoadFactor& column : columns) {
        grid = with_breaks(grid, column.function.grid.breaks);
        terms = std::max(terms, column.function.terms);
        f.features[node] = with_breaks({f.features[node]}, column.features).breaks;
      }
      const Size first = node == 0 ? subsets_ - 1 : 0;
      Cellwise frame = Cellwise::zero(grid, terms, subsets_ - first);
      for (Size subset = first; subset < subsets_; ++subset) {
        const double unit = std::exp2(std::min(columns[subset].exponent - logs[node][0] - subset_log(subset), 1000.0));
        const Cellwise& own = columns[subset].function;
        add(unit, own.grid == grid && own.terms == terms ? own.coefficients : projected(own, grid, terms).coefficients,
            frame.coefficients.view().column_range(subset - first, 1));
      }
      f.set_leaf(node, std::move(frame));
    });
    DataError total = error(facts);
    total.size = total.size * abs(factor);
    factor = factor * Scaled::power_of_two(subset_log(subsets_ - 1));
    for (const Vector& leaf : logs) factor = leaf.empty() ? factor : factor * Scaled::power_of_two(leaf[0]);
    normalise(f, factor);
    f.error = total;
    return f;
  }

 private:
  static constexpr Size entries = 5;  // in the facts of each function

  /// For each function its norm, its errors in L2 and as a functional, their exponent, and the rigour.
  Vector leaf_facts(int i) {
    const TestNorms& norms = how_.space.norms;
    Vector numbers;
    for (const LoadFactor& f : functions(i)) {
      numbers.insert(numbers.end(), {std::sqrt(squared_norm(f.function.coefficients)), f.l2_error,
                                     std::fmin(f.l1_error * norms.traces[i], f.l2_error * norms.value),
                                     static_cast<double>(f.exponent), static_cast<double>(f.rigour)});
    }
    return numbers;
  }

  [[nodiscard]] DataError error(const std::vector<Vector>& facts) const {
    SubsetBounds all{std::vector<Scaled>(subsets_), std::vector<Scaled>(subsets_)};
    all.norms[0] = 1;
    Rigour rigour = Rigour::enclosed;
    for (const Vector& numbers : facts) {
      SubsetBounds leaf;
      for (auto next = numbers.begin(); next != numbers.end(); next += entries) {
        leaf.norms.emplace_back(next[0] + next[1], static_cast<std::int64_t>(next[3]));
        leaf.errors.emplace_back(next[2], static_cast<std::int64_t>(next[3]));
        rigour = std::max(rigour, static_cast<Rigour>(next[4]));
      }
      if (!numbers.empty()) all = product_of(all, leaf);
    }
    return {all.errors.back(), rigour};
  }

  /// Binary logarithms. A function that vanishes gets the largest of the others.
  static Vector log_norms(const Vector& facts) {
    Vector logs;
    double largest = -infinity;
    for (auto next = facts.begin(); next != facts.end(); next += entries)
      largest = std::max(largest, logs.emplace_back(next[3] + std::log2(next[0])));
    for (double& log : logs) log = std::isfinite(log) ? log : (std::isfinite(largest) ? largest : 0);
    return logs;
  }

  const std::vector<LoadFactor>& functions(int i) {
    std::vector<const Term::Factor*> named;
    for (const Term::Factor& factor : term_.factors) {
      if (factor.coordinate == i) named.push_back(&factor);
    }
    const Span span = how_.space.spans[i];
    std::vector<LoadFactor>& columns = known_[{uniform_ && named.empty() ? -1 : i, span.lower, span.upper}];
    if (!columns.empty()) return columns;
    const CoefficientAim aim{.accuracy = how_.accuracy / (100 * tree_.dim()),
                             .scan_level = scan_level(how_.functions),
                             .name = fmt::format("{} in coordinate {}", how_.option, i + 1),
                             .in_l1 = true};
    Univariate common = Univariate(term_.product, i) * extra_.in_coordinate(i);
    for (const Term::Factor* factor : named) common = common * Univariate(factor->value);
    for (Size subset = 0; subset < subsets_; ++subset) {
      Univariate f = common;
      for (std::size_t k = 0; k < term_.sums.size(); ++k)
        f = f * Univariate(((subset >> k) & 1) != 0 ? term_.sums[k].summand : term_.sums[k].others, i);
      columns.push_back(load_factor(resolve_coefficient(f, span, aim), aim.name));
    }
    return columns;
  }

  const Term& term_;
  ExtraFactor extra_;
  const SourceResolution& how_;
  const Tree& tree_;
  Size subsets_;
  bool uniform_;
  std::map<std::tuple<int, double, double>, std::vector<LoadFactor>> known_;
};

struct FieldRanges {
  std::vector<Range> ranges;  ///< for each coordinate
  Rigour rigour = Rigour::enclosed;
};

FieldRanges ranges_of(const Field& field, const SourceResolution& how) {
  const Tree& tree = *how.space.tree;
  std::map<std::tuple<int, double, double>, Vector> known;
  const auto find = [&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    const int i = tree[node].begin;
    const Span span = how.space.spans[i];
    Vector& range = known[{field.uniform() ? -1 : i, span.lower, span.upper}];
    if (range.empty()) {
      const Univariate f(field, i);
      const Coefficient fit = resolve_coefficient(
          f, span,
          {.accuracy = how.accuracy, .scan_level = scan_level(how.functions), .name = how.option, .in_l1 = true});
      range = {fit.minimum(), fit.maximum(), static_cast<double>(fit.rigour)};
      for (int end = 0; end < 2 && f.formula() != nullptr; ++end) {
        const double sign = end == 0 ? 1 : -1;
        const double bound = minimum_of(sign * *f.formula(), span.lower, span.upper, base_accuracy).bound;
        if (std::isfinite(bound)) range[end] = sign * bound;
      }
    }
    return range;
  };
  FieldRanges result;
  for (const Vector& range : tree.gather(find)) {
    if (range.empty()) continue;
    result.ranges.emplace_back(range[0], range[1]);
    result.rigour = std::max(result.rigour, static_cast<Rigour>(range[2]));
  }
  return result;
}

}  // namespace

void add_separable(const Term& term, const SourceResolution& how, FunctionSum& sum) {
  if (!term.inverse_power) return sum.add(SeparableTerm(term, {}, how).tensor(term.coefficient));
  const Term::InversePower& base = *term.inverse_power;
  const FieldRanges summands = ranges_of(base.summand, how);
  const ExponentialProducts power = exponential_products(base, summands.ranges, range_margin, how.accuracy, how.option);
  const auto like_first = [&](const Range& summand) { return summand.lower() == summands.ranges[0].lower(); };
  const bool uniform = base.summand.uniform() && std::ranges::all_of(summands.ranges, like_first);
  for (std::size_t l = 0; l < power.rates.size(); ++l) {
    const auto decay = [&](int i) { return decayed({base.summand, i}, power.rates[l], summands.ranges[i]); };
    FunctionTensor f = SeparableTerm(term, {decay, uniform}, how).tensor(term.coefficient * power.coefficients[l]);
    // All exponentials have the sign of the term, so their norms add up to at least its own.
    const Scaled norm = orthogonal_norm(f.tensor) * Scaled(1, f.exponent);
    f.error += {power.relative_error * (norm * how.space.norms.value + f.error.size), summands.rigour};
    sum.add(std::move(f));
  }
}

}  // namespace htwave
