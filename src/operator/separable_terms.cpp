#include <algorithm>
#include <map>
#include <numbers>

#include "core/fail.hpp"
#include "operator/exponential_sums.hpp"
#include "operator/source_terms.hpp"

namespace htwave {
namespace {

constexpr double largest_power = 100;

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

class SeparableTerm {
 public:
  /// `extra` is one more product over all coordinates.
  SeparableTerm(const Term& term, Field extra, const SourceSampling& sampling)
      : term_(term),
        extra_(std::move(extra)),
        sampling_(sampling),
        tree_(sampling.op.tree()),
        subsets_(Size{1} << term.sums.size()) {
    uniform_ = term.product.uniform() && extra_.uniform() && std::ranges::all_of(term.sums, [](const Term::Sum& sum) {
                 return sum.summand.uniform() && sum.others.uniform();
               });
  }

  FunctionTensor tensor(Scaled factor) {
    // Each leaf gives up the norm of its first function, and each sum a common factor, so that nothing overflows.
    const std::vector<Vector> logs =
        tree_.gather([&](int node) { return tree_[node].is_leaf() ? log_norms(tree_[node].begin) : Vector{}; });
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
      const std::vector<Resolved>& columns = functions(tree_[node].begin);
      Mesh mesh{Cell{}};
      for (const Resolved& column : columns) mesh = common_refinement(mesh, column.function.mesh);
      Matrix frame(std::ssize(mesh) * order, 0);
      for (Size subset = node == 0 ? subsets_ - 1 : 0; subset < subsets_; ++subset) {
        const double unit = std::exp2(std::min(columns[subset].exponent - logs[node][0] - subset_log(subset), 1000.0));
        Matrix column = refined(columns[subset].function, mesh).coefficients;
        scale(column.view(), unit);
        frame = side_by_side(frame, column);
        f.spike_errors[node] += unit * columns[subset].error * std::pow(tree_.dim(), std::ssize(term_.sums));
      }
      f.set_leaf(node, {std::move(mesh), std::move(frame)});
    });
    factor = factor * Scaled::power_of_two(subset_log(subsets_ - 1));
    for (const Vector& leaf : logs) factor = leaf.empty() ? factor : factor * Scaled::power_of_two(leaf[0]);
    normalise(f, factor);
    return f;
  }

 private:
  /// Binary logarithms. A function that vanishes gets the largest of the others.
  Vector log_norms(int i) {
    Vector logs;
    for (const Resolved& column : functions(i))
      logs.push_back(column.exponent + std::log2(squared_norm(column.function.coefficients)) / 2);
    const double largest = std::ranges::max(logs);
    for (double& log : logs) log = std::isfinite(log) ? log : (std::isfinite(largest) ? largest : 0);
    return logs;
  }

  const std::vector<Resolved>& functions(int i) {
    std::vector<const Term::Factor*> named;
    for (const Term::Factor& factor : term_.factors) {
      if (factor.coordinate == i) named.push_back(&factor);
    }
    const Span span = sampling_.op.span(i);
    std::vector<Resolved>& columns = known_[{uniform_ && named.empty() ? -1 : i, span.lower, span.upper}];
    if (!columns.empty()) return columns;
    const Resolution how{sampling_.accuracy / (100 * tree_.dim()), scan_level(sampling_.functions), false,
                         fmt::format("{} in coordinate {}", sampling_.option, i + 1)};
    for (Size subset = 0; subset < subsets_; ++subset) {
      std::vector<const Field*> fields{&term_.product, &extra_};
      for (std::size_t k = 0; k < term_.sums.size(); ++k)
        fields.push_back(((subset >> k) & 1) != 0 ? &term_.sums[k].summand : &term_.sums[k].others);
      std::erase_if(fields, [](const Field* field) { return !*field; });
      const auto value = [&](double x) {
        double product = 1;
        for (const Field* field : fields) product *= (*field)(x, i);
        for (const Term::Factor* factor : named) product *= factor->value(x);
        return product;
      };
      columns.push_back(fields.empty() && named.empty() ? Resolved{} : resolve(value, span, how));
    }
    return columns;
  }

  const Term& term_;
  Field extra_;
  const SourceSampling& sampling_;
  const Tree& tree_;
  Size subsets_;
  bool uniform_;
  std::map<std::tuple<int, double, double>, std::vector<Resolved>> known_;
};

/// The smallest and the largest sample of a field in each coordinate.
std::vector<Spectrum> ranges(const Field& field, const SourceSampling& sampling) {
  const Tree& tree = sampling.op.tree();
  std::map<std::tuple<int, double, double>, Vector> known;
  const auto sample = [&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    const int i = tree[node].begin;
    const Span span = sampling.op.span(i);
    Vector& range = known[{field.uniform() ? -1 : i, span.lower, span.upper}];
    if (range.empty()) {
      const Resolved f = resolve([&](double x) { return field(x, i); }, span,
                                 {sampling.accuracy, scan_level(sampling.functions), false, sampling.option});
      range = {std::ldexp(f.smallest, f.exponent), std::ldexp(f.largest, f.exponent)};
    }
    return range;
  };
  std::vector<Spectrum> result;
  for (const Vector& range : tree.gather(sample)) {
    if (!range.empty()) result.push_back({range[0], range[1]});
  }
  return result;
}

}  // namespace

void add_separable(const Term& term, const SourceSampling& sampling, FunctionSum& sum) {
  if (!term.inverse_power) return sum.add(SeparableTerm(term, {}, sampling).tensor(term.coefficient));
  const Term::InversePower& base = *term.inverse_power;
  const std::vector<Spectrum> summands = ranges(base.summand, sampling);
  Spectrum range{base.offset, base.offset};
  for (const Spectrum& summand : summands) range = {range.lower + summand.lower, range.upper + summand.upper};
  if (!(range.lower > 0))
    refuse("{}: the base of a negative power must be positive, but reaches {}", sampling.option, range.lower);
  if (base.power > largest_power || base.power < 1 / largest_power ||
      !(base.power * std::log10(range.upper / range.lower) < 250)) {
    refuse("{}: a negative power must be between 0.01 and 100, and vary by less than 250 decades", sampling.option);
  }
  const Spectrum covered{0.9 * range.lower, 1.1 * range.upper};  // the extremes are known from samples only
  const ApproximateFunction power = inverse_power(base.power, covered, sampling.accuracy);
  const bool shared = base.summand.uniform() &&
                      std::ranges::all_of(summands, [&](const Spectrum& s) { return s.lower == summands[0].lower; });
  for (std::size_t l = 0; l < power.sum.rates.size(); ++l) {
    const double rate = power.sum.rates[l];
    const auto decay = [&, rate](double x, int i) {
      return std::exp(-rate * (base.summand(x, i) - summands[i].lower));
    };
    const double log = std::log2(power.sum.weights[l]) - rate * range.lower * std::numbers::log2e -
                       base.power * std::log2(covered.lower);
    const Field field = shared ? Field([decay](double x) { return decay(x, 0); }) : Field(decay);
    FunctionTensor f = SeparableTerm(term, field, sampling).tensor(term.coefficient * Scaled::power_of_two(log));
    f.error += power.relative_error;
    sum.add(std::move(f));
  }
}

}  // namespace htwave
