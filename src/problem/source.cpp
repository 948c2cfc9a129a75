#include "problem/separation.hpp"
#include "problem/specification.hpp"
#include "problem/text.hpp"

namespace htwave {
namespace {

/// Compiles the pieces, with one callable for all the factors of a coordinate and one for all products over i.
Term make_term(const Pieces& pieces, Scaled coefficient, Separation& separation) {
  Term term{.coefficient = coefficient};
  const auto field = [&](int code) {
    return code == Piece::none ? Field{} : separation.compile(separation.code(code)).field();
  };
  std::map<int, Code> factors;
  Code product;
  for (const Piece& piece : pieces) {
    if (piece.kind == Piece::Kind::sum) {
      term.sums.push_back({field(piece.code), field(piece.others)});
    } else if (piece.kind == Piece::Kind::inverse_power) {
      term.inverse_power = Term::InversePower{piece.offset, field(piece.code), piece.power};
    } else if (piece.kind == Piece::Kind::general) {
      term.general = [formula = separation.compile(separation.code(piece.code))](std::span<const double> x) {
        return formula(x[0], x.size() > 1 ? x[1] : 0, x.size() > 2 ? x[2] : 0);
      };
    } else {
      Code& code = piece.kind == Piece::Kind::product ? product : factors[piece.coordinate];
      code.append(code.empty() ? "" : "*").append(separation.code(piece.code));
    }
  }
  if (!product.empty()) term.product = separation.compile(product).field();
  for (const auto& [coordinate, code] : factors) term.factors.push_back({coordinate, separation.compile(code)});
  return term;
}

}  // namespace

Source parse_source(std::string_view text, int dim, std::string_view option) {
  const Scope scope{.dim = dim, .option = option, .whole_point = true};
  const std::string plain = plain_punctuation(std::string(text));
  Separation separation(scope);
  Source source;
  for (const auto& [pieces, coefficient] : separation.expand_terms(parse_syntax(plain, scope))) {
    source.terms.push_back(make_term(pieces, coefficient, separation));
  }
  return source;
}

}  // namespace htwave
