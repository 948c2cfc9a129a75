#include "algebra/chain_exponential.hpp"

#include "algebra/addends.hpp"
#include "algebra/rewriting.hpp"

namespace htwave {
namespace {

/// An exponent's terms in one coordinate and in two neighbours, by their first coordinates.
struct ChainExponent {
  Scaled constant{};
  std::map<int, Expression> own{};
  std::map<int, Expression> bonds{};
};

void collect_chain(const Syntax& sum, Scaled multiple, const Syntax& whole, TermArithmetic& terms,
                   ChainExponent& chain) {
  const Scope& scope = terms.scope();
  for (const auto& [own, part] : addends_of(sum)) {
    const Scaled factor = multiple * own;
    const std::vector<int> coordinates = coordinates_of(*part, scope.dim);
    if (part->kind == Syntax::Kind::sum_over_i && part->operands.size() == 1) {
      terms.charge(work_per_operation * part->text.size() * scope.dim);
      collect_chain(written_out(*part, scope.dim), factor, whole, terms, chain);
    } else if (coordinates.empty()) {
      chain.constant = chain.constant + factor * terms.constant(*part);
    } else if (coordinates.size() == 1) {
      Expression& total = chain.own[coordinates[0]];
      total = total + factor.value() * terms.charged(point_expression_of(*part, scope, coordinates));
    } else if (coordinates.size() == 2 && coordinates[1] == coordinates[0] + 1 && coordinates[1] < scope.dim) {
      Expression& total = chain.bonds[coordinates[0]];
      total = total + factor.value() * terms.charged(point_expression_of(*part, scope, coordinates));
    } else {
      throw Inseparable{whole.text,
                        "does not separate, and its exponent has a term that is neither in one coordinate nor in two "
                        "neighbours in space"};
    }
  }
}

}  // namespace

// The bonds share the smooth terms of their coordinates, which may be all that keeps them small.
Polynomial chain_exponential(const Syntax& node, TermArithmetic& terms) {
  ChainExponent chain;
  collect_chain(node.operands[0], 1, node, terms, chain);
  Pieces pieces;
  const auto exp = [&](const Expression& exponent) {
    return terms.charged(Expression::of(Operation::exp, {within_size_limit(exponent, terms.scope().option)}));
  };
  for (const auto& [i, own] : chain.own) {
    const auto count = static_cast<double>(has_condition(own) ? 0 : chain.bonds.count(i - 1) + chain.bonds.count(i));
    if (count == 0) pieces.push_back({.coordinate = i, .function = exp(own)});
    for (int side = 0; side < 2 && count > 0; ++side) {
      if (const auto bond = chain.bonds.find(i - side); bond != chain.bonds.end())
        bond->second = bond->second + own.with(x_variable, Expression::variable(side)) / count;
    }
  }
  for (const auto& [i, bond] : chain.bonds)
    pieces.push_back({.kind = Piece::Kind::bond, .coordinate = i, .function = exp(bond)});
  return single_term(std::move(pieces), scaled_exp(chain.constant.value()));
}

}  // namespace htwave
