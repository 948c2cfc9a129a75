#include <array>

#include "algebra/formula.hpp"
#include "fuzz.hpp"
#include "problem/validation.hpp"
#include "specification/specification.hpp"

using namespace htwave;

namespace {

void evaluate(const Term& term) {
  const auto call = [](const Field& field) { return field ? field(0.3, 0) : 0; };
  call(term.product);
  for (const Term::Factor& factor : term.factors) factor.value(0.3);
  for (const Term::Sum& sum : term.sums) call(sum.summand), call(sum.others);
  if (term.inverse_power) call(term.inverse_power->summand);
  if (term.general) term.general(std::array{0.1, 0.2, 0.3});
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  fuzz(data, size, [](std::string_view text, int dim) {
    parse_formula(text, {.dim = dim, .option = "--weight", .x = true, .i = true, .side = true})(0.3, 1, 0);
  });
  return fuzz(data, size, [](std::string_view text, int dim) {
    const Source source = parse_source(text, {.dim = dim, .option = "--rhs"}, std::vector<Side>(dim));
    validate(source, dim, "--rhs");
    for (const Term& term : source.terms) evaluate(term);
  });
}
