#include "algebra/term_arithmetic.hpp"

#include <algorithm>

#include "core/fail.hpp"
#include "core/watch.hpp"
#include "problem/validation.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr std::size_t max_work = 40'000'000;
constexpr std::size_t work_per_term = 40;
constexpr int max_multiplied_power = 32;

/// Multiplies the inverse powers of a sorted term into one, and checks the limits of a Term.
void combine_inverse_powers(Pieces& pieces, const Syntax& whole) {
  const auto count = [&](Piece::Kind kind) {
    return static_cast<std::size_t>(std::ranges::count(pieces, kind, &Piece::kind));
  };
  if (count(Piece::Kind::sum) > max_sums) {
    throw Inseparable{whole.text, fmt::format("multiplies more than {} sums over i", max_sums)};
  }
  if (count(Piece::Kind::pairs) > 1) throw Inseparable{whole.text, "multiplies two sums over pairs"};
  if (count(Piece::Kind::inverse_power) < 2) return;
  const Piece last = pieces.back();
  pieces.pop_back();
  if (last.function != pieces.back().function || last.offset != pieces.back().offset) {
    throw Inseparable{whole.text, "multiplies negative powers of different sums"};
  }
  pieces.back().power += last.power;
}

}  // namespace

bool TermArithmetic::fits_whole_point() const {
  return scope_.dim <= max_general_dimension && scope_.parameters == 0 && scope_.time == Scope::Time::absent &&
         scope_.is_load;
}

Polynomial TermArithmetic::raised(const Polynomial& base, double power, const Syntax& whole) {
  if (power == 1) return base;
  if (power == 0) return constant_term(1);
  if (base.empty() && power < 0) refuse("{}: division by {}, which is zero", scope_.option, quote(whole.text));
  if (base.empty()) return {};
  const Rounded coefficient = rounded_power(base.begin()->second, power);
  if (is_admissible(coefficient.value()) && is_admissible(coefficient.error())) {
    const auto raise = [&](const Expression& x) {
      return power == -1 ? 1 / x : Expression::of(Operation::power, {x, power});
    };
    if (std::optional<Pieces> pieces = mapped(base, raise)) return single_term(std::move(*pieces), coefficient);
  }
  if (power < 0) return inverse_power(base, -power, whole);
  if (!is_whole(power)) throw Inseparable{whole.text};
  if (power > max_multiplied_power) {
    throw Inseparable{whole.text, fmt::format("raises a sum to a power above {}", max_multiplied_power)};
  }
  Polynomial result = base;
  for (int k = 1; k < power; ++k) result = multiplied(result, base, whole);
  return result;
}

Polynomial TermArithmetic::inverse_power(const Polynomial& base, double power, const Syntax& whole) {
  const Additive sum = additive(base, whole);
  const double offset = sum.offset.value().value();
  // Without a positive offset the base may well be negative or vanish in a corner, which a general term copes with.
  if (offset <= 0 && fits_whole_point()) throw Inseparable{whole.text};
  const bool has_parameter = !sum.named.empty() && sum.named.rbegin()->first >= scope_.dim;
  const bool is_local =
      sum.common ? scope_.dim <= max_general_dimension : std::ssize(sum.named) <= max_general_dimension;
  if (has_parameter || (is_local && !scope_.is_load)) throw Inseparable{whole.text};
  Expression summand = sum.common.value_or(0) + constant_expression({0, sum.offset.error() / scope_.dim});
  for (const auto& [coordinate, part] : sum.named) {
    const Expression is_meant = Expression::of(Operation::equal, {Expression::variable(i_variable), coordinate + 1.0});
    summand = within_size_limit(summand + choice(is_meant, part, 0), scope_.option);
  }
  return single_term(
      {{.kind = Piece::Kind::inverse_power, .function = charged(summand), .offset = offset, .power = power}});
}

std::optional<Pieces> TermArithmetic::mapped(const Polynomial& argument,
                                             const std::function<Expression(const Expression&)>& map) {
  if (argument.size() != 1) return std::nullopt;
  const Pieces& originals = argument.begin()->first;
  if (!originals.empty() && originals.back().kind > Piece::Kind::product) return std::nullopt;
  Pieces pieces;
  for (const auto& [coordinate, factor] : named_factors(originals, scope_.option))
    pieces.push_back({.coordinate = coordinate, .function = charged(map(factor))});
  if (const Expression common = common_factor(originals, scope_.option); common != 1)
    pieces.push_back({.kind = Piece::Kind::product, .function = charged(map(common))});
  return pieces;
}

Polynomial TermArithmetic::multiplied(const Polynomial& a, const Polynomial& b, const Syntax& whole) {
  Polynomial product;
  for (const auto& [left, left_coefficient] : a) {
    for (const auto& [right, right_coefficient] : b) {
      Pieces pieces;
      pieces.reserve(left.size() + right.size());
      std::merge(left.begin(), left.end(), right.begin(), right.end(), std::back_inserter(pieces));
      combine_inverse_powers(pieces, whole);
      add(product, pieces, left_coefficient * right_coefficient, whole);
      if (product.size() > std::max({max_terms, a.size(), b.size()}))
        throw Inseparable{whole.text, fmt::format("has more than {} terms", max_terms)};
    }
  }
  return product;
}

void TermArithmetic::add(Polynomial& sum, const Polynomial& terms, bool negated, const Syntax& whole) {
  for (const auto& [pieces, coefficient] : terms) add(sum, pieces, negated ? -coefficient : coefficient, whole);
}

void TermArithmetic::add(Polynomial& sum, const Pieces& pieces, const Rounded& coefficient, const Syntax& whole) {
  charge(work_per_term + 4 * pieces.size());
  if (!is_admissible(coefficient.value())) {
    refuse("{}: a constant in {} is outside the range from 1e-1000000 to 1e1000000", scope_.option, quote(whole.text));
  }
  const auto entry = sum.try_emplace(pieces).first;
  if ((entry->second += coefficient).is_zero()) sum.erase(entry);
  if (sum.size() > max_written_terms)
    refuse("{}: {} has more than {} terms; collect them in sum(), prod() or pairs()", scope_.option, quote(whole.text),
           max_written_terms);
}

Additive TermArithmetic::additive(const Polynomial& polynomial, const Syntax& whole) const {
  if (std::optional<Additive> sum = additive_form(polynomial, scope_.option)) return *sum;
  if (whole.beyond_double) throw Inseparable{whole.text, "has a constant outside the range of a double"};
  throw Inseparable{whole.text};
}

Scaled TermArithmetic::constant(const Syntax& node) {
  if (!node.value) charge(work_per_operation * node.text.size());
  return constant_value(node, scope_);
}

Expression TermArithmetic::charged(const Expression& function) {
  charge(work_per_operation * function.size());
  return *functions_.insert(function).first;
}

void TermArithmetic::charge(std::size_t work) {
  poll_limits();
  work_ += work;
  if (work_ > max_work) {
    refuse("{}: the expression is beyond the limit of size once it is multiplied out; write it with prod() and sum()",
           scope_.option);
  }
}

}  // namespace htwave
