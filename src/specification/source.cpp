#include <algorithm>
#include <limits>

#include "algebra/addends.hpp"
#include "algebra/convexity.hpp"
#include "algebra/rewriting.hpp"
#include "algebra/separation.hpp"
#include "algebra/syntax_range.hpp"
#include "algebra/table_coverage.hpp"
#include "core/fail.hpp"
#include "problem/bond_product.hpp"
#include "problem/validation.hpp"
#include "specification/exponent.hpp"
#include "specification/specification.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

/// The relative error of a coefficient that the allowance for adding up terms covers.
constexpr double covered_rounding = 4 * std::numeric_limits<double>::epsilon();

/// One callable for all the factors of a coordinate, and one for all products over i.
Term make_term(const Pieces& pieces, const Rounded& coefficient, std::string_view option) {
  Term term{.coefficient = coefficient.value()};
  // A coefficient that cancellation has left uncertain hands that on to a formula, whose enclosure counts it.
  Expression uncertainty = 1;
  if (covered_rounding * abs(coefficient.value()) < coefficient.error()) {
    term.coefficient = abs(coefficient.value()) + coefficient.error();
    uncertainty = constant_expression(coefficient * (1 / term.coefficient));
  }
  BondProduct product;
  for (const Piece& piece : pieces) {
    if (piece.kind == Piece::Kind::bond) {
      const auto [place, is_new] = product.bonds.try_emplace(piece.coordinate, piece.function);
      if (!is_new) place->second = Formula(within_size_limit(place->second.expression() * piece.function, option));
    } else if (piece.kind == Piece::Kind::sum) {
      term.sums.push_back({field_of(piece.function), piece.others == 1 ? Field{} : field_of(piece.others)});
    } else if (piece.kind == Piece::Kind::pairs) {
      term.pairs = Term::Pairs{field_of(piece.function), field_of(piece.others)};
    } else if (piece.kind == Piece::Kind::inverse_power) {
      term.inverse_power = Term::InversePower{piece.offset, field_of(piece.function), piece.power};
    } else if (piece.kind == Piece::Kind::general) {
      term.general = Formula(std::exchange(uncertainty, 1) * piece.function);
      term.coordinates = piece.coordinates;
    }
  }
  if (!product.bonds.empty()) term.general = std::move(product);
  if (const Expression common = common_factor(pieces, option); common != 1) term.product = field_of(common);
  for (const auto& [coordinate, factor] : named_factors(pieces, option))
    term.factors.push_back({coordinate, Formula(factor)});
  if (uncertainty != 1) term.factors.push_back({0, Formula(uncertainty)});
  return term;
}

std::vector<Term> terms_of(const Addend& addend, const Scope& scope, std::span<const Side> sides) {
  require_tables_cover(*addend.node, scope, sides);
  std::vector<Term> terms;
  for (const auto& [pieces, coefficient] : separate(*addend.node, scope, sides)) {
    terms.push_back(make_term(pieces, coefficient, scope.option));
    terms.back().coefficient = terms.back().coefficient * addend.factor;
  }
  return terms;
}

/// The formulas of a field, which may stand in one pair of brackets.
std::vector<std::string_view> formulas_of_field(std::string_view text) {
  text = trimmed(text);
  const bool is_list = text.starts_with('[') && text.ends_with(']');
  if (is_list || (text.starts_with('(') && text.ends_with(')') && split(text, ',').size() == 1)) {
    const std::string_view inside = text.substr(1, text.size() - 2);
    int depth = 0;
    const bool is_balanced =
        std::ranges::all_of(inside, [&](char c) { return (depth += (c == '(' ? 1 : 0) - (c == ')' ? 1 : 0)) >= 0; });
    if (is_balanced) return split(inside, ',');
  }
  return split(text, ',');
}

}  // namespace

Source parse_source(std::string_view text, Scope scope, std::span<const Side> sides) {
  scope.whole_point = true;
  const std::string plain = plain_formula(text);
  const Syntax root = parse_syntax(plain, scope);
  return {terms_of({1, &root}, scope, sides_in(scope, sides))};
}

std::vector<Side> sides_in(const Scope& scope, std::span<const Side> box) {
  std::vector<Side> sides = with_parameters({box.begin(), box.end()}, scope.parameters, scope.distributions);
  if (scope.time == Scope::Time::coordinate) sides.push_back({0, scope.until});
  return sides;
}

std::vector<Term> coefficient_terms(const Syntax& node, Scope scope, std::span<const Side> sides) {
  scope.whole_point = scope.is_coefficient = true;
  scope.is_load = false;
  return terms_of({1, &node}, scope, sides_in(scope, sides));
}

VectorField parse_vector_field(std::string_view text, Scope scope, std::span<const Side> sides) {
  scope.whole_point = scope.is_coefficient = true;
  scope.is_load = false;
  const std::string plain = plain_formula(text);
  const std::vector<std::string_view> formulas = formulas_of_field(plain);
  const bool is_shared = formulas.size() == 1;
  if (!is_shared && std::ssize(formulas) != scope.dim) {
    refuse("{}: {} has {} components, but --dim is {}; give one formula for each, or one for all", scope.option,
           quote(text), formulas.size(), scope.dim);
  }
  const std::vector<Side> all = sides_in(scope, sides);
  VectorField field;
  std::size_t count = 0;
  for (int i = 0; i < scope.dim; ++i) {
    if (is_shared) scope.component = i;
    const Syntax root = parse_syntax(formulas[is_shared ? 0 : i], scope);
    count += field.emplace_back(terms_of({1, &root}, scope, all)).size();
    if (count > max_written_terms) {
      refuse("{}: the components have more than {} terms in all; collect them in sum() or prod()", scope.option,
             max_written_terms);
    }
  }
  return count == 0 ? VectorField{} : field;
}

Term parse_product(std::string_view text, Scope scope, std::span<const Side> sides) {
  scope.whole_point = true;
  scope.is_load = false;
  const std::string plain = plain_formula(text);
  const Syntax root = parse_syntax(plain, scope);
  // In parentheses, a sum in one coordinate stays one factor.
  const Syntax whole = in_place_of(root, Syntax::Kind::parentheses, {root});
  std::vector<Term> terms = terms_of({1, &whole}, scope, sides_in(scope, sides));
  if (terms.empty()) return {.coefficient = 0};
  if (terms.size() > 1 || !is_plain_product(terms[0])) {
    refuse("{}: {} is not a product of functions of one coordinate each, as prod(exp(x^2)) and exp(x1-2*x2) are",
           scope.option, quote(text));
  }
  return std::move(terms[0]);
}

std::vector<Summand> parse_coefficient(std::string_view text, Scope scope, std::span<const Side> sides,
                                       Summands summands) {
  scope.whole_point = true;
  scope.is_load = false;
  scope.is_coefficient = true;
  const std::string plain = plain_formula(text);
  const Syntax root = parse_syntax(plain, scope);
  const std::vector<Side> all = sides_in(scope, sides);
  SyntaxRanges ranges(scope, all);
  std::vector<Summand> result;
  for (const Addend& addend :
       summands == Summands::each ? summands_of(root, scope, all) : std::vector<Addend>{{1, &root}}) {
    std::vector<Term> terms = terms_of(addend, scope, all);
    const Range range =
        addend.factor.value() * (summands == Summands::each ? ranges.of(*addend.node) : ranges.tight(root));
    if (empty(range)) refuse("{}: {} is not finite", scope.option, quote(addend.node->text));
    if (!terms.empty() || summands == Summands::whole)
      result.push_back({std::move(terms), range.lower(), range.upper(), is_convex(addend)});
  }
  return result;
}

}  // namespace htwave
