#include "function/cancellation.hpp"

#include <map>

#include "algebra/arithmetic.hpp"

namespace htwave {
namespace {

constexpr std::size_t most_copied_powers = 1'000'000;
constexpr std::size_t most_copied_on_faces = 100'000;  // all Dirichlet data are tried, so this must be quick
constexpr double largest_expanded_power = 32;
constexpr double generic_place = 0.381966;  // on a side
constexpr double sharp_share = 1e-12;       // of a factor's value, for its uncertainty
constexpr double clear_rest = 1e-6;         // of the products' sizes; their uncertainties add up to less

/// The power of each *atom*: a formula of one coordinate that is no sum or product.
using Monomial = std::map<std::pair<int, Expression>, int>;
/// Like terms stay apart until the end, so that a small one is never rounded away within a large one.
using Monomials = std::vector<std::pair<Monomial, Rounded>>;
using CollectedMonomials = std::map<Monomial, Rounded>;

class Multiplier {
 public:
  explicit Multiplier(std::size_t limit) : limit_(limit) {}

  [[nodiscard]] bool is_exhausted() const { return copied_ > limit_; }

  static Monomials number(const Rounded& value) { return {{{}, value}}; }

  Monomials times(const Monomials& first, const Monomials& second) {
    Monomials product;
    for (const auto& [left, left_coefficient] : first) {
      for (const auto& [right, right_coefficient] : second) {
        copied_ += left.size() + right.size() + 1;
        if (is_exhausted()) return {};
        Monomial both = left;
        for (const auto& [atom, power] : right) both[atom] += power;
        product.emplace_back(std::move(both), left_coefficient * right_coefficient);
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
      std::ranges::move(times(number(Scaled(operation == Operation::add ? 1 : -1)), operand(1)),
                        std::back_inserter(sum));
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
  std::size_t limit_;
  std::size_t copied_ = 0;
};

/// With x = `place` in one coordinate, unless that is negative. The values there must be exact.
std::optional<CollectedMonomials> multiplied_out(const SparseSum& sum, const FunctionTable& table, int coordinate,
                                                 double place, Multiplier& multiplier) {
  CollectedMonomials all;
  for (const auto& [coefficient, factors] : sum.products) {
    const auto is_black_box = [&](const SparseSum::Factor& factor) {
      return table[factor.function].formula() == nullptr;
    };
    if (std::ranges::any_of(factors, is_black_box)) return std::nullopt;
    const auto own = std::ranges::find(factors, coordinate, &SparseSum::Factor::coordinate);
    const Range value = own == factors.end() ? 1.0 : table.value(own->function, place);
    if (!singleton(value)) return std::nullopt;
    if (value.lower() == 0) continue;
    Monomials product = Multiplier::number(Rounded(coefficient) * Scaled(value.lower()));
    for (const auto& [i, function] : factors) {
      if (i != coordinate) product = multiplier.times(product, multiplier.of(*table[function].formula(), i));
    }
    if (multiplier.is_exhausted()) return std::nullopt;
    for (const auto& [monomial, share] : product) all[monomial] += share;
  }
  std::erase_if(all, [](const auto& term) { return term.second.is_zero(); });
  return all;
}

/// Whether the products leave more than rounding at one point, which is far cheaper to see than multiplying them out.
bool is_clearly_not_zero(const SparseSum& sum, const FunctionTable& table, std::span<const Span> spans) {
  Scaled total;
  Scaled size;
  for (const auto& [coefficient, factors] : sum.products) {
    Scaled value = coefficient;
    for (const auto& [i, function] : factors) {
      if (table[function].formula() == nullptr) return false;
      const Range range = table.value(function, spans[i].at({}, generic_place));
      if (!is_bounded(range) || distance_bound(range, median(range)) > sharp_share * norm(range)) return false;
      value = value * median(range);
    }
    total = total + value;
    size = size + abs(value);
  }
  return size * clear_rest < abs(total);
}

}  // namespace

bool cancels_exactly(const Source& source, std::span<const Span> spans, int dim) {
  const auto is_fitted = [](const Term& term) { return term.general || term.inverse_power; };
  if (source.stored || source.terms.empty() || std::ranges::any_of(source.terms, is_fitted)) return false;
  FunctionTable table;
  const SparseSum sum = Expander(table, spans, dim, FitNorm::largest, 1, "--rhs").expand(source.terms, false);
  if (is_clearly_not_zero(sum, table, spans)) return false;
  Multiplier multiplier(most_copied_powers);
  const std::optional<CollectedMonomials> rest = multiplied_out(sum, table, -1, 0, multiplier);
  return rest && rest->empty();
}

std::optional<Scaled> constant_on_faces(const SparseSum& sum, const FunctionTable& table, std::span<const Side> sides) {
  if (!sum.pairs.empty() || sum.error.mantissa() != 0) return std::nullopt;
  Multiplier multiplier(most_copied_on_faces);
  std::optional<Scaled> common;
  for (int face = 0; face < 2 * std::ssize(sides); ++face) {
    const Side& side = sides[face / 2];
    if (side.boundary.at(face % 2) != Boundary::dirichlet) continue;
    std::optional<CollectedMonomials> rest =
        multiplied_out(sum, table, face / 2, face % 2 == 0 ? side.lower : side.upper, multiplier);
    if (!rest) return std::nullopt;
    const Scaled value = (*rest)[{}].value();
    if (rest->size() > 1 || !std::isfinite(value.mantissa()) || (value - common.value_or(value)).mantissa() != 0)
      return std::nullopt;
    common = value;
  }
  return common;
}

}  // namespace htwave
