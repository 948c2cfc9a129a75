#include "function/sum_arithmetic.hpp"

#include <set>

#include "core/watch.hpp"
#include "function/resolve_coefficient.hpp"
#include "linalg/factorisations.hpp"
#include "parallel/decisions.hpp"
#include "space/cell_forms.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

// Of a function's largest value.
constexpr double likeness_accuracy = 1e-12;
constexpr double likeness_error = 1e-10;
constexpr int likeness_scan_level = 8;
constexpr std::size_t most_compared_functions = 16;  // of one coordinate
constexpr std::size_t most_substitutes = 64;         // for one product
constexpr double collecting_rounding = 8 * std::numeric_limits<double>::epsilon();

using FactorList = std::vector<std::pair<int, int>>;

/// Each function as a combination of the earlier ones, where it is one. For each: the number of its parts, their
/// functions and weights, and the error.
Vector dependencies(const std::vector<int>& functions, const Vector& sizes, const FunctionTable& table,
                    const Span& span) {
  std::vector<Coefficient> fits;
  Grid grid = span.grid();
  for (std::size_t k = 0; k < functions.size(); ++k) {
    fits.push_back(resolve_coefficient(table[functions[k]], span,
                                       {likeness_accuracy, sizes[k], likeness_scan_level, "a function"}));
    grid = with_breaks(grid, fits.back().grid().breaks);
  }
  Vector numbers;
  std::vector<std::size_t> basis;
  Matrix columns(grid.cells() * order, 0);
  for (std::size_t k = 0; k < functions.size(); ++k) {
    Cellwise rest = projected(fits[k].fit, grid, order);
    Matrix wider = side_by_side(columns, rest.coefficients);
    const Matrix triangle = triangular_factor(wider);
    const Size count = std::ssize(basis);
    Matrix weights(triangle.view().block(0, count, count, 1));
    substitute_backwards(triangle.view().block(0, 0, count, count), count, weights.view());
    double error = std::ranges::max(fits[k].errors) + collecting_rounding * sizes[k];
    Vector parts;
    for (Size j = 0; j < count; ++j) {
      const double weight = weights(j, 0);
      if (!(std::abs(weight) * sizes[basis[j]] > likeness_accuracy * sizes[k])) continue;
      add(-weight, columns.view().column_range(j, 1), rest.coefficients.view());
      error += std::abs(weight) * (std::ranges::max(fits[basis[j]].errors) + collecting_rounding * sizes[basis[j]]);
      parts.insert(parts.end(), {static_cast<double>(functions[basis[j]]), weight});
    }
    const double below = std::ranges::min(lower_bounds(rest));
    scale(rest.coefficients.view(), -1);
    error += std::max(-below, -std::ranges::min(lower_bounds(rest)));
    if (!(error < likeness_error * sizes[k])) {
      parts = {static_cast<double>(functions[k]), 1};
      error = 0;
      if (triangle.rows() > count && std::abs(triangle(count, count)) > likeness_error * sizes[k] &&
          count + 1 < wider.rows()) {
        basis.push_back(k);
        columns = std::move(wider);
      }
    }
    numbers.push_back(static_cast<double>(parts.size()) / 2);
    numbers.insert(numbers.end(), parts.begin(), parts.end());
    numbers.push_back(error);
  }
  return numbers;
}

/// What takes the place of each factor of the products in several coordinates.
std::map<std::pair<int, int>, SparseSum> substitutes_of(const SparseSum& sum, FunctionTable& table,
                                                        std::span<const Span> spans) {
  std::map<int, std::set<int>> used;
  for (const SparseSum::Product& product : sum.products) {
    for (const auto& [i, function] : product.factors) {
      const double size = norm(table.range(function, spans[i]));
      if (product.factors.size() > 1 && table[function].formula() != nullptr && std::isnormal(size))
        used[i].insert({FunctionTable::one, function});
    }
  }
  std::map<std::tuple<std::set<int>, double, double>, Vector> known;
  std::map<std::pair<int, int>, SparseSum> substitutes;
  for (const auto& entry : used) {
    const int i = entry.first;
    const std::vector<int> functions(entry.second.begin(), entry.second.end());
    if (functions.size() > most_compared_functions) continue;
    Vector& numbers = known[{entry.second, spans[i].lower, spans[i].upper}];
    if (numbers.empty()) {
      Vector sizes;
      for (const int function : functions) sizes.push_back(norm(table.range(function, spans[i])));
      numbers = decided([&] { return dependencies(functions, sizes, table, spans[i]); });
    }
    NumberReader reader(numbers);
    for (const int function : functions) {
      SparseSum& own = substitutes[{i, function}];
      for (std::size_t parts = reader.count(); parts > 0; --parts) {
        const auto part = static_cast<int>(reader.number());
        own.products.push_back({reader.number(), {}});
        if (part != FunctionTable::one) own.products.back().factors.push_back({i, part});
      }
      own.error = reader.number();
    }
  }
  return substitutes;
}

}  // namespace

void SumArithmetic::add(double factor, const SparseSum& source, SparseSum& target) {
  for (const auto& [coefficient, factors] : source.products) target.products.push_back({coefficient * factor, factors});
  target.error = target.error + source.error * std::abs(factor);
  target.rigour = std::max(target.rigour, source.rigour);
}

SparseSum SumArithmetic::product(const SparseSum& first, const SparseSum& second) const {
  SparseSum result{.rigour = std::max(first.rigour, second.rigour)};
  for (const SparseSum::Product& a : first.products) {
    for (const SparseSum::Product& b : second.products) {
      poll_limits();
      result.products.push_back(product_of(a, b, *table_));
    }
  }
  if (first.error.mantissa() != 0) result.error = first.error * (second.error + size(second));
  if (second.error.mantissa() != 0) result.error = result.error + second.error * size(first);
  return result;
}

Range SumArithmetic::range(const SparseSum::Product& product) const {
  Range values = product.coefficient.value();
  for (const auto& [i, function] : product.factors) values *= table_->range(function, spans_[i]);
  return values;
}

double SumArithmetic::size(const SparseSum& sum) const {
  double total = 0;
  for (const SparseSum::Product& product : sum.products) total += norm(range(product));
  return total;
}

// A factor that is a combination of several others may as well make the products larger, so that is only tried.
SparseSum SumArithmetic::collected(const SparseSum& sum) const {
  const auto substitutes = substitutes_of(sum, *table_, spans_);
  const auto with = [&](std::size_t most) {
    SparseSum all{.error = sum.error, .rigour = sum.rigour};
    for (const SparseSum::Product& given : sum.products) {
      SparseSum changed{{{given.coefficient, {}}}};
      for (const SparseSum::Factor& factor : given.factors) {
        const auto known = substitutes.find({factor.coordinate, factor.function});
        const bool fits = known != substitutes.end() && known->second.products.size() * changed.products.size() <= most;
        changed = product(changed, fits ? known->second : SparseSum{{{1, {factor}}}});
      }
      add(1, changed, all);
    }
    std::map<FactorList, std::pair<double, double>> totals;  // of the coefficients, and of their magnitudes
    for (const auto& [coefficient, factors] : std::exchange(all.products, {})) {
      FactorList key;
      for (const auto& [i, function] : factors) key.emplace_back(i, function);
      auto& [total, magnitude] = totals[key];
      total += coefficient.value();
      magnitude += std::abs(coefficient.value());
    }
    for (const auto& [key, total] : totals) {
      SparseSum::Product own{total.first, {}};
      for (const auto& [i, function] : key) own.factors.push_back({i, function});
      if (std::abs(total.first) > likeness_error * total.second) {
        all.products.push_back(std::move(own));
      } else if (total.second > 0) {
        own.coefficient = std::abs(total.first) + collecting_rounding * total.second;
        all.error = all.error + norm(range(own));
      }
    }
    return all;
  };
  SparseSum plain = with(1);
  SparseSum mixed = with(most_substitutes);
  return size(mixed) < size(plain) ? mixed : plain;
}

std::vector<Term> terms_of(const SparseSum& sum, const FunctionTable& table) {
  std::vector<Term> terms;
  for (const auto& [coefficient, factors] : sum.products) {
    Term& term = terms.emplace_back(Term{coefficient});
    for (const auto& [i, function] : factors) term.factors.push_back({i, table[function].callable()});
  }
  return terms;
}

}  // namespace htwave
