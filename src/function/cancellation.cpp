#include "function/cancellation.hpp"

#include <map>

#include "function/sparse_sum.hpp"
#include "problem/arithmetic.hpp"

namespace htwave {
namespace {

constexpr std::size_t most_copied_powers = 4'000'000;
constexpr double largest_expanded_power = 32;

/// The power of each *atom*: a formula of one coordinate that is no sum or product.
using Monomial = std::map<std::pair<int, Expression>, int>;
using Monomials = std::map<Monomial, Rounded>;

class Multiplier {
 public:
  [[nodiscard]] bool is_exhausted() const { return copied_ > most_copied_powers; }

  static Monomials number(const Rounded& value) { return {{{}, value}}; }

  static void add(const Monomials& summands, Monomials& sum) {
    for (const auto& [monomial, coefficient] : summands) sum[monomial] += coefficient;
  }

  Monomials times(const Monomials& first, const Monomials& second) {
    Monomials product;
    for (const auto& [left, left_coefficient] : first) {
      for (const auto& [right, right_coefficient] : second) {
        copied_ += left.size() + right.size() + 1;
        if (is_exhausted()) return {};
        Monomial both = left;
        for (const auto& [atom, power] : right) both[atom] += power;
        product[both] += left_coefficient * right_coefficient;
      }
    }
    return product;
  }

  Monomials of(const Expression& formula, int coordinate) {
    if (formula.is_number()) return number(Scaled(formula.value()));
    const Operation operation = formula.operation();
    const std::span<const Expression> operands = formula.operands();
    const auto operand = [&](int k) { return of(operands[k], coordinate); };
    const double second = operands.size() == 2 && operands[1].is_number() ? operands[1].value() : 0;
    if (operation == Operation::negate) return times(number(Scaled(-1)), operand(0));
    if (operation == Operation::multiply) return times(operand(0), operand(1));
    if (operation == Operation::divide && second != 0)
      return times(number(rounded_power(Scaled(second), -1)), operand(0));
    if (operation == Operation::add || operation == Operation::subtract) {
      Monomials sum = operand(0);
      add(times(number(Scaled(operation == Operation::add ? 1 : -1)), operand(1)), sum);
      return sum;
    }
    if (operation == Operation::power && second > 0 && second <= largest_expanded_power &&
        second == std::floor(second)) {
      const Monomials base = operand(0);
      Monomials power = base;
      for (int k = 1; k < second; ++k) power = times(power, base);
      return power;
    }
    return {{{{{coordinate, formula}, 1}}, Scaled(1)}};
  }

 private:
  std::size_t copied_ = 0;
};

}  // namespace

bool cancels_exactly(const Source& source, std::span<const Span> spans, int dim) {
  const auto is_fitted = [](const Term& term) { return term.general || term.inverse_power; };
  if (source.stored || source.terms.empty() || std::ranges::any_of(source.terms, is_fitted)) return false;
  FunctionTable table;
  const SparseSum expanded = Expander(table, spans, dim, FitNorm::largest, 1, "--rhs").expand(source.terms, false);
  Multiplier multiplier;
  Monomials sum;
  for (const auto& [coefficient, factors] : expanded.products) {
    Monomials product = Multiplier::number(coefficient);
    for (const auto& [i, function] : factors) {
      if (table[function].formula() == nullptr) return false;
      product = multiplier.times(product, multiplier.of(*table[function].formula(), i));
    }
    Multiplier::add(product, sum);
  }
  return !multiplier.is_exhausted() && std::ranges::all_of(sum, [](const auto& term) { return term.second.is_zero(); });
}

}  // namespace htwave
