// The terms without derivatives. The reference gets a sum of functions of single coordinates that lies below them.
// See "The constants c and C" in docs/bound.md.
#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "function/sum_range.hpp"
#include "operator/form.hpp"

namespace htwave {
namespace {

constexpr std::string_view interaction_option = option_of(Origin::interaction);
constexpr std::size_t most_split_factors = 4;  // a longer product is bounded by a constant
constexpr double range_tolerance = 1e-3;       // relative; two enclosures of one value differ by less

/// A constant plus a function of each coordinate, which is a combination of those in the table.
struct OneBodySum {
  double constant = 0;
  std::vector<std::map<int, double>> functions;
};

class Potentials {
 public:
  explicit Potentials(Form& form) : form_(form), table_(form.functions) {
    below_.functions.resize(form.axes.size());
    above_.functions.resize(form.axes.size());
  }

  /// `stated` is the range of a summand, and `sum` its terms. Unless it `is_term`, only its bounds are added.
  void add(const Range& stated, const SparseSum& sum, bool is_term = true) {
    const double error = sum.error.value();
    form_.fit_errors.potential += is_term ? error : 0;
    form_.rigour = std::max(form_.rigour, sum.rigour);
    const auto is_one_body = [&](const SparseSum::Product& product) {
      return product.factors.empty() || (product.factors.size() == 1 && is_in_space(product.factors[0]));
    };
    const bool couples = !sum.pairs.empty() || error > 0 || !std::ranges::all_of(sum.products, is_one_body);
    form_.has_interaction = form_.has_interaction || couples;
    // Fitted terms have large parts that cancel, so their own range says more than those of the parts.
    const bool is_fitted = error > 0;
    const bool has_least = couples && (stated.lower() >= 0 || (is_fitted && std::isfinite(stated.lower())) ||
                                       overshoots(sum, true, stated.lower()));
    const bool has_most = couples && (stated.upper() <= 0 || (is_fitted && std::isfinite(stated.upper())) ||
                                      overshoots(sum, false, stated.upper()));
    below_.constant += has_least ? stated.lower() : -error;
    above_.constant += has_most ? stated.upper() : error;
    for (const SparseSum::Product& product : sum.products) {
      if (is_term) add_term(product);
      if (!has_least) bound(product, true, below_);
      if (!has_most) bound(product, false, above_);
    }
    for (const SparseSum::Pairs& pairs : sum.pairs) {
      add_pairs(pairs);
      if (!has_least) bound(pairs, true, below_);
      if (!has_most) bound(pairs, false, above_);
    }
  }

  /// The reference takes the lower bound, and the other terms give it up.
  void finish(const Problem& problem) {
    if (!std::isfinite(below_.constant + above_.constant))
      refuse("{} has a term with a pole in several coordinates", interaction_option);
    form_.reaction = problem.reaction + below_.constant;
    form_.interaction_floor = below_.constant;
    form_.constant -= below_.constant;
    form_.excess = above_.constant - below_.constant;
    for (int i = 0; i < std::ssize(form_.axes); ++i) {
      Form::Axis& axis = form_.axes[i];
      for (const auto& [function, coefficient] : below_.functions[i]) {
        axis.terms[{.function = function, .origin = Origin::interaction}] -= coefficient;
        above_.functions[i][function] -= coefficient;
      }
      std::erase_if(axis.terms, [](const auto& term) { return term.second == 0; });
      const bool has_own = problem.potential && !axis.is_parameter();
      axis.potential = sum(has_own ? table_.number(problem.potential, i) : FunctionTable::zero, below_.functions[i]);
      axis.excess = sum(FunctionTable::zero, above_.functions[i]);
    }
  }

 private:
  static double within_double(Scaled coefficient) {
    if (!coefficient.fits_double()) refuse("{}: a coefficient is outside the range of a double", interaction_option);
    return coefficient.value();
  }

  int sum(int first, const std::map<int, double>& functions) {
    if (std::ranges::all_of(functions, [](const auto& entry) { return entry.second == 0; })) return first;
    Univariate total = table_[first];
    for (const auto& [function, coefficient] : functions) {
      if (coefficient != 0) total = total + Univariate(Expression(coefficient)) * table_[function];
    }
    return table_.number(total);
  }

  [[nodiscard]] bool is_in_space(const SparseSum::Factor& factor) const {
    return !form_.axes[factor.coordinate].is_parameter();
  }

  Range range(const SparseSum::Factor& factor) {
    return table_.range(factor.function, form_.axes[factor.coordinate].span);
  }

  void add_term(const SparseSum::Product& product) {
    std::vector<std::pair<int, Form::Factor>> factors;
    factors.reserve(product.factors.size());
    for (const auto& [i, function] : product.factors)
      factors.push_back({i, {.function = function, .origin = Origin::interaction}});
    form_.add(within_double(product.coefficient), factors);
  }

  void add_pairs(const SparseSum::Pairs& pairs) {
    ProductSum::Pairs& numbered =
        form_.products.pairs.emplace_back(ProductSum::Pairs{within_double(pairs.coefficient), {}, {}});
    for (int i = 0; i < form_.dim; ++i) {
      numbered.first.push_back(form_.number(i, {.function = pairs.first[i], .origin = Origin::interaction}));
      numbered.second.push_back(form_.number(i, {.function = pairs.second[i], .origin = Origin::interaction}));
    }
  }

  /// Whether a summand with jumps has several products whose bounds together go beyond an end of its range.
  bool overshoots(const SparseSum& summand, bool from_below, double end) {
    const auto jumps = [&](const SparseSum::Product& product) {
      return std::ranges::any_of(product.factors, [&](const SparseSum::Factor& factor) {
        return table_[factor.function].formula() != nullptr && has_condition(*table_[factor.function].formula());
      });
    };
    if (!std::isfinite(end) || std::ranges::count_if(summand.products, jumps) < 2) return false;
    OneBodySum bounds{0, std::vector<std::map<int, double>>(form_.axes.size())};
    for (const SparseSum::Product& product : summand.products) bound(product, from_below, bounds);
    Range reach = bounds.constant;
    for (int i = 0; i < std::ssize(form_.axes); ++i) {
      if (!bounds.functions[i].empty()) reach += range({i, sum(FunctionTable::zero, bounds.functions[i])});
    }
    return (from_below ? end - reach.lower() : reach.upper() - end) > range_tolerance * std::abs(end);
  }

  /// For |f g| <= (t f^2 + g^2 / t) / 2, the t that gives both the same largest value.
  double balance(const SparseSum::Factor& f, const SparseSum::Factor& g) {
    const double ratio = norm(range(g)) / norm(range(f));
    return f.function == g.function || !std::isnormal(ratio) ? 1 : ratio;
  }

  void add_square(const SparseSum::Factor& f, double coefficient, OneBodySum& sum) {
    sum.functions[f.coordinate][table_.product(f.function, f.function)] += coefficient;
  }

  /// Adds a bound of the product from below or from above.
  void bound(const SparseSum::Product& product, bool from_below, OneBodySum& sum) {
    const std::vector<SparseSum::Factor>& factors = product.factors;
    const double coefficient = within_double(product.coefficient);
    if (factors.size() == 1 && is_in_space(factors[0])) {
      sum.functions[factors[0].coordinate][factors[0].function] += coefficient;
      return;
    }
    Range whole = coefficient;
    Range rest = coefficient;
    for (std::size_t k = 0; k < factors.size(); ++k) {
      whole *= range(factors[k]);
      if (k >= 2) rest *= range(factors[k]);
    }
    const bool has_sign = from_below ? whole.lower() >= 0 : whole.upper() <= 0;
    if (has_sign || factors.size() < 2 || factors.size() > most_split_factors || !is_in_space(factors[1])) {
      sum.constant += from_below ? whole.lower() : whole.upper();
      return;
    }
    const double half = (from_below ? -0.5 : 0.5) * norm(rest);
    if (!std::isfinite(half)) sum.constant = half;
    add_square(factors[0], half * balance(factors[0], factors[1]), sum);
    add_square(factors[1], half / balance(factors[0], factors[1]), sum);
  }

  // The pairs of one function are half of the square of its sum less the sum of its squares, and the first is not
  // negative. Otherwise the coordinate i is the first of dim - 1 - i pairs, and the second of i.
  void bound(const SparseSum::Pairs& pairs, bool from_below, OneBodySum& sum) {
    const double coefficient = within_double(pairs.coefficient);
    const double half = (from_below ? -0.5 : 0.5) * std::abs(coefficient);
    const bool is_square = pairs.first == pairs.second && (coefficient > 0) == from_below;
    const double t = balance({0, pairs.first[0]}, {0, pairs.second[0]});
    for (int i = 0; i < form_.dim; ++i) {
      add_square({i, pairs.first[i]}, is_square ? half : half * t * (form_.dim - 1 - i), sum);
      if (!is_square) add_square({i, pairs.second[i]}, half / t * i, sum);
    }
  }

  Form& form_;
  FunctionTable& table_;
  OneBodySum below_;
  OneBodySum above_;
};

}  // namespace

// Fitted products have large parts that cancel, so they stay together and have the range of their sum.
std::vector<std::pair<Range, SparseSum>> symmetric_summands(const SparseSum& potential, Form& form) {
  const std::vector<Span> spans = spans_of(form);
  std::vector<std::pair<Range, SparseSum>> summands;
  SparseSum fitted{.error = potential.error, .rigour = potential.rigour};
  for (const SparseSum::Product& product : potential.products) {
    const auto is_black_box = [&](const SparseSum::Factor& f) {
      return form.functions[f.function].formula() == nullptr;
    };
    if (product.factors.size() > 1 && std::ranges::any_of(product.factors, is_black_box)) {
      fitted.products.push_back(product);
    } else {
      summands.emplace_back(Range::whole(), SparseSum{.products = {product}, .rigour = potential.rigour});
    }
  }
  if (!fitted.products.empty()) fitted.error = fitted.error + std::numeric_limits<double>::min();
  if (fitted.error.mantissa() != 0) summands.emplace_back(range_of_sum(fitted, form.functions, spans), fitted);
  return summands;
}

void add_potentials(const Problem& problem, double accuracy, Form& form) {
  const std::vector<Span> spans = spans_of(form);
  Expander expander(form.functions, spans, form.dim, FitNorm::largest, accuracy, interaction_option);
  Potentials potentials(form);
  for (const Summand& summand : problem.interaction) {
    const SparseSum sum = expander.expand(summand.terms, true);
    potentials.add(expander.range_of(summand), sum);
  }
  for (const auto& [range, sum] : symmetric_summands(form.symmetric.potential, form)) potentials.add(range, sum, false);
  potentials.finish(problem);
}

}  // namespace htwave
