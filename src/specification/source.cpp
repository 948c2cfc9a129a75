#include <limits>

#include "algebra/convexity.hpp"
#include "algebra/separation.hpp"
#include "algebra/syntax_range.hpp"
#include "core/fail.hpp"
#include "problem/validation.hpp"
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
  for (const Piece& piece : pieces) {
    if (piece.kind == Piece::Kind::sum) {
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
  if (const Expression common = common_factor(pieces, option); common != 1) term.product = field_of(common);
  for (const auto& [coordinate, factor] : named_factors(pieces, option))
    term.factors.push_back({coordinate, Formula(factor)});
  if (uncertainty != 1) term.factors.push_back({0, Formula(uncertainty)});
  return term;
}

std::vector<Term> terms_of(const Addend& addend, const Scope& scope, std::span<const Side> sides) {
  std::vector<Term> terms;
  for (const auto& [pieces, coefficient] : separate(*addend.node, scope, sides)) {
    terms.push_back(make_term(pieces, coefficient, scope.option));
    terms.back().coefficient = terms.back().coefficient * addend.factor;
  }
  return terms;
}

}  // namespace

Source parse_source(std::string_view text, Scope scope, std::span<const Side> sides) {
  scope.whole_point = true;
  const std::string plain = plain_formula(text);
  const Syntax root = parse_syntax(plain, scope);
  return {terms_of({1, &root}, scope, with_parameters({sides.begin(), sides.end()}, scope.parameters))};
}

std::vector<Summand> parse_coefficient(std::string_view text, Scope scope, std::span<const Side> sides,
                                       Summands summands) {
  scope.whole_point = true;
  scope.is_load = false;
  scope.is_coefficient = true;
  const std::string plain = plain_formula(text);
  const Syntax root = parse_syntax(plain, scope);
  const std::vector<Side> all = with_parameters({sides.begin(), sides.end()}, scope.parameters);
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
