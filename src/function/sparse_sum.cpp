#include "function/sparse_sum.hpp"

#include <boost/container_hash/hash.hpp>
#include <numeric>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "formula/encloser.hpp"
#include "formula/extrema.hpp"
#include "function/inverse_power.hpp"
#include "function/resolve_coefficient.hpp"
#include "parallel/decisions.hpp"
#include "problem/bond_product.hpp"

namespace htwave {
namespace {

constexpr std::size_t most_factors = 4'000'000;
constexpr double range_accuracy = 1e-6;
constexpr double slope_norm_accuracy = 1e-3;
constexpr int range_scan_level = 8;
constexpr double sample_margin = 0.05;  // by which a black box is taken to exceed its extreme samples
/// Processes that number the formulas alike find about the same values here.
constexpr double comparison_place = 0.381966;
constexpr double comparison_share = 1e-6;

Range range_of_function(const Univariate& f, const Span& span) {
  if (const Expression* formula = f.formula()) {
    return {minimum_of(*formula, span.lower, span.upper, range_accuracy).bound,
            -minimum_of(-*formula, span.lower, span.upper, range_accuracy).bound};
  }
  const Coefficient fit = resolve_coefficient(f, span, {range_accuracy, 1, range_scan_level, "a function"});
  return {fit.minimum(), fit.maximum()};
}

// Terms are sorted by the bits of their constants, which the libraries of two processors may round differently.
void require_same_formula(const Expression& formula) {
  require_agreement("the order of the formulas", [&] {
    const Range value = Encloser(formula).values({comparison_place}).range;
    const Range near = is_bounded(value) ? widen(value, comparison_share * norm(value)) : Range::whole();
    return std::array{near.lower(), near.upper()};
  });
}

void require_same_products(const SparseSum& sum) {
  require_agreement("the order of the terms", [&] {
    std::size_t hash = sum.products.size();
    for (const SparseSum::Product& product : sum.products) {
      for (const auto& [i, function] : product.factors) boost::hash_combine(hash, std::pair(i, function));
    }
    return std::array{static_cast<double>(hash), static_cast<double>(hash)};
  });
}

}  // namespace

FunctionTable::FunctionTable() {
  number(Expression(1.0));
  number(Expression(0.0));
}

int FunctionTable::number(const Univariate& f) {
  int number = static_cast<int>(functions_.size());
  if (f.formula() != nullptr) number = formulas_.try_emplace(*f.formula(), number).first->second;
  if (f.fitted() != nullptr) number = others_.try_emplace({f.fitted(), 0}, number).first->second;
  if (number < std::ssize(functions_)) return number;
  if (f.formula() != nullptr) require_same_formula(*f.formula());
  functions_.push_back(f);
  return number;
}

int FunctionTable::number(const Field& field, int coordinate) {
  const std::pair<const void*, int> key{&field, field.uniform() ? 0 : coordinate};
  if (!others_.contains(key)) others_[key] = number(Univariate(field, coordinate));
  return others_.at(key);
}

int FunctionTable::product(int first, int second) {
  if (first == one || second == one) return first + second;
  const std::pair<int, int> key = std::minmax(first, second);
  if (!products_.contains(key)) products_[key] = number(functions_[key.first] * functions_[key.second]);
  return products_.at(key);
}

Range FunctionTable::range(int number, const Span& span) {
  const Vector ends = decided([&] {
    const std::tuple key{number, span.lower, span.upper};
    if (!ranges_.contains(key)) ranges_[key] = range_of_function(functions_[number], span);
    return Vector{ranges_[key].lower(), ranges_[key].upper()};
  });
  return {ends[0], ends[1]};
}

Range FunctionTable::value(int number, double x) const {
  const Vector ends = decided([&] {
    const Univariate& f = functions_[number];
    const Range own = f.formula() != nullptr ? Encloser(*f.formula()).values({x}).range : Range(f.callable()(x));
    return Vector{own.lower(), own.upper()};
  });
  return {ends[0], ends[1]};
}

SparseSum::Product product_of(const SparseSum::Product& a, const SparseSum::Product& b, FunctionTable& table) {
  std::vector<SparseSum::Factor> both;
  std::ranges::merge(a.factors, b.factors, std::back_inserter(both), {}, &SparseSum::Factor::coordinate,
                     &SparseSum::Factor::coordinate);
  SparseSum::Product product{a.coefficient * b.coefficient, {}};
  for (const SparseSum::Factor& factor : both) {
    if (!product.factors.empty() && product.factors.back().coordinate == factor.coordinate) {
      product.factors.back().function = table.product(product.factors.back().function, factor.function);
    } else if (factor.function != FunctionTable::one) {
      product.factors.push_back(factor);
    }
  }
  return product;
}

void Expander::charge(std::size_t factors) {
  poll_limits();
  if ((charged_ += factors + 1) > most_factors) {
    refuse("{}: multiplied out, it has more than {} factors; write sums over all pairs with pairs()", option_,
           most_factors);
  }
}

Expander::Products Expander::multiplied(const Products& first, const Products& second) {
  Products all;
  for (const SparseSum::Product& a : first) {
    for (const SparseSum::Product& b : second) {
      charge(a.factors.size() + b.factors.size());
      all.push_back(product_of(a, b, *table_));
    }
  }
  return all;
}

/// The field in all coordinates but one, which has `function`.
SparseSum::Product Expander::over_all(const Field& field, int exception, int function) {
  if (!field)
    return {1,
            exception < 0 ? std::vector<SparseSum::Factor>{} : std::vector<SparseSum::Factor>{{exception, function}}};
  charge(dim_);
  SparseSum::Product product{1, {}};
  for (int i = 0; i < dim_; ++i) product.factors.push_back({i, i == exception ? function : table_->number(field, i)});
  return product;
}

Expander::Products Expander::written_pairs(const Term::Pairs& pairs) {
  Products all;
  for (int i = 0; i < dim_; ++i) {
    charge(std::size_t{2} * (dim_ - i));
    for (int j = i + 1; j < dim_; ++j)
      all.push_back({1, {{i, table_->number(pairs.first, i)}, {j, table_->number(pairs.second, j)}}});
  }
  return all;
}

Expander::Products Expander::inverse_power(const Term::InversePower& base, double& relative_error) {
  std::vector<Range> ranges(dim_);
  for (int i = 0; i < dim_; ++i) ranges[i] = table_->range(table_->number(base.summand, i), spans_[i]);
  const ExponentialProducts power = exponential_products(base, ranges, 0, accuracy_, option_);
  if (norm_ == FitNorm::slopes)
    refuse("{}: a negative power of a sum is possible in up to 3 coordinates only", option_);
  relative_error = power.relative_error;
  Products all;
  for (std::size_t l = 0; l < power.rates.size(); ++l) {
    all.push_back({power.coefficients[l], {}});
    charge(dim_);
    for (int i = 0; i < dim_; ++i) {
      const Univariate factor = decayed((*table_)[table_->number(base.summand, i)], power.rates[l], ranges[i]);
      all.back().factors.push_back({i, table_->number(factor)});
    }
  }
  return all;
}

Scaled Expander::largest(const Products& products) const {
  Scaled sum;
  for (const SparseSum::Product& product : products) {
    Scaled size = abs(product.coefficient);
    for (const auto& [i, function] : product.factors) size = size * norm(table_->range(function, spans_[i]));
    sum = sum + size;
  }
  return sum;
}

/// The one product of the term's `factors`.
Expander::Products Expander::named_product(const Term& term) {
  SparseSum::Product product{1, {}};
  for (const auto& [i, value] : term.factors) product.factors.push_back({i, table_->number(Univariate(value))});
  std::ranges::stable_sort(product.factors, {}, &SparseSum::Factor::coordinate);
  return {std::move(product)};
}

/// Bounds the L2 norm of the derivative, on the unit interval.
double Expander::slope_norm(const SparseSum::Factor& factor) {
  const Span& span = spans_[factor.coordinate];
  const auto fit_slope = [&] {
    const Univariate& f = (*table_)[factor.function];
    std::function<double(std::span<const double>)> whole = [one = f.callable()](std::span<const double> x) {
      return one(x[0]);
    };
    if (f.formula() != nullptr) whole = Formula(*f.formula());
    const LocalFit fit = fit_locally(whole, {&span, 1}, FitNorm::slopes, slope_norm_accuracy, option_);
    return Vector{std::sqrt(squared_norm(derivative(*fit.factors[0][0].function).coefficients)) + fit.slope_error};
  };
  const std::tuple key{factor.function, span.lower, span.upper};
  if (!slope_norms_.contains(key)) slope_norms_[key] = decided(fit_slope)[0];
  return slope_norms_.at(key);
}

void Expander::add_general(const Term& term, SparseSum& sum) {
  if (bonds_of(term) != nullptr)
    refuse("{}: an exponential of a chain is possible only in --rhs, --initial and the --quantity of solve and evolve",
           option_);
  std::vector<int> coordinates = term.coordinates;
  for (int i = 0; i < dim_ && term.coordinates.empty(); ++i) coordinates.push_back(i);
  std::vector<Span> spans;
  Vector ends;
  for (const int i : coordinates) {
    spans.push_back(spans_[i]);
    ends.insert(ends.end(), {spans_[i].lower, spans_[i].upper});
  }
  const auto* formula = term.general.target<Formula>();
  const std::pair<Expression, Vector> key{formula != nullptr ? formula->expression() : 0,
                                          formula != nullptr ? ends : Vector{}};
  if (formula == nullptr || !fits_.contains(key))
    fits_[key] =
        unpacked_fit(decided([&] { return packed(fit_locally(term.general, spans, norm_, accuracy_, option_)); }));
  const LocalFit& fit = fits_.at(key);
  last_samples_ = term.coefficient.value() * Range(fit.samples[0], fit.samples[1]);
  const Products others = multiplied({{term.coefficient, {}}}, named_product(term));
  Products fitted;
  for (const auto& [coefficient, numbers] : fit.products) {
    SparseSum::Product& product = fitted.emplace_back(SparseSum::Product{coefficient, {}});
    for (std::size_t k = 0; k < numbers.size(); ++k)
      product.factors.push_back(
          {coordinates[k], table_->number(Univariate(std::function<double(double)>(fit.factors[k][numbers[k]])))});
  }
  std::ranges::move(multiplied(others, fitted), std::back_inserter(sum.products));
  // The fit's error is multiplied by the other factors, and so has a slope in their coordinates too.
  double slope_error = fit.slope_error;
  for (const SparseSum::Factor& factor : others[0].factors) {
    if ((*table_)[factor.function].formula() == nullptr) sum.rigour = Rigour::sampled;
    const double peak = norm(table_->range(factor.function, spans_[factor.coordinate]));
    if (norm_ == FitNorm::slopes && peak > 0) slope_error += fit.error * slope_norm(factor) / peak;
  }
  const Scaled size = largest(others);
  sum.error = sum.error + size * fit.error;
  sum.slope_error = sum.slope_error + size * slope_error;
  sum.rigour = std::max(sum.rigour, fit.rigour);
}

Range Expander::range_of(const Summand& summand) const {
  const Vector ends = decided([&] { return Vector{summand.least, summand.most}; });
  const Range stated(ends[0], ends[1]);
  const std::vector<Term>& terms = summand.terms;
  if (terms.size() != 1 || !terms[0].general || terms[0].general.target<Formula>() != nullptr ||
      !terms[0].factors.empty() || terms[0].coefficient.mantissa() == 0)
    return stated;
  const Range sampled = last_samples_ * Range(1 - sample_margin, 1 + sample_margin);
  return overlap(stated, sampled) ? intersect(stated, sampled) : stated;
}

SparseSum Expander::expand(std::span<const Term> terms, bool keeps_pairs, SparseSum sum) {
  for (const Term& term : terms) {
    if (term.coefficient.mantissa() == 0) continue;
    if (term.general) {
      add_general(term, sum);
      continue;
    }
    if (keeps_pairs && term.pairs && !term.product && term.factors.empty() && term.sums.empty() &&
        !term.inverse_power) {
      SparseSum::Pairs& pairs = sum.pairs.emplace_back(SparseSum::Pairs{term.coefficient, {}, {}});
      for (int i = 0; i < dim_; ++i) {
        pairs.first.push_back(table_->number(term.pairs->first, i));
        pairs.second.push_back(table_->number(term.pairs->second, i));
      }
      continue;
    }
    Products products = multiplied({{term.coefficient, {}}}, {over_all(term.product)});
    if (!term.factors.empty()) products = multiplied(products, named_product(term));
    for (const Term::Sum& over : term.sums) {
      Products each;
      for (int i = 0; i < dim_; ++i) each.push_back(over_all(over.others, i, table_->number(over.summand, i)));
      products = multiplied(products, each);
    }
    if (term.pairs) products = multiplied(products, written_pairs(*term.pairs));
    if (term.inverse_power) {
      double relative_error = 0;
      products = multiplied(products, inverse_power(*term.inverse_power, relative_error));
      sum.error = sum.error + largest(products) * relative_error;
    }
    std::ranges::move(products, std::back_inserter(sum.products));
  }
  require_same_products(sum);
  return sum;
}

}  // namespace htwave
