#include "function/source_terms.hpp"

#include <algorithm>

#include "formula/program.hpp"

namespace htwave {
namespace {

constexpr int usual_exponentials = 32;  // of an inverse power
/// Terms whose sum is below this share of their sizes are resolved again, with more digits each.
constexpr double strong_cancellation = 1e-2;

/// How many different functions a field has on these spans.
int distinct_functions(const Field& field, const std::vector<Span>& spans) {
  const auto differs = [&](const Span& span) { return span.lower != spans[0].lower || span.upper != spans[0].upper; };
  return field.uniform() && std::ranges::none_of(spans, differs) ? 1 : static_cast<int>(spans.size());
}

double count_functions(std::span<const Term> terms, const std::vector<Span>& spans) {
  double count = 0;
  for (const Term& term : terms) {
    int each = distinct_functions(term.product, spans);
    for (const Term::Sum& sum : term.sums)
      each = std::max({each, distinct_functions(sum.summand, spans), distinct_functions(sum.others, spans)});
    if (term.inverse_power)
      each = usual_exponentials * std::max(each, distinct_functions(term.inverse_power->summand, spans));
    count += static_cast<double>((each + term.factors.size()) << term.sums.size());
  }
  return count;
}

/// In one dimension a function of the whole point is a factor.
Term as_factor(const Term& term) {
  std::function<double(double)> factor = [&term](double x) { return term.general({&x, 1}); };
  if (const auto* formula = term.general.target<Formula>()) factor = *formula;
  return {.coefficient = term.coefficient, .factors = {{0, std::move(factor)}}};
}

FunctionSum sum_of_terms(std::span<const Term> terms, const SourceResolution& how) {
  FunctionSum sum(how.space, how.accuracy);
  for (const Term& term : terms) {
    if (term.coefficient.mantissa() == 0) continue;
    if (!term.general) {
      add_separable(term, how, sum);
    } else if (how.space.tree->dim() == 1) {
      add_separable(as_factor(term), how, sum);
    } else {
      sum.add(resolve_general(term, how));
    }
  }
  return sum;
}

}  // namespace

ResolvedSource resolve_source(std::span<const Term> terms, const DataSpace& space, double accuracy,
                              const std::string& option) {
  SourceResolution how{space, accuracy, count_functions(terms, space.spans), option};
  for (bool first_attempt = true;; first_attempt = false) {
    FunctionSum sum = sum_of_terms(terms, how);
    std::optional<FunctionTensor> f = sum.result();

    const double share = f ? (Scaled(1, f->exponent) / sum.magnitude()).value() : 1;
    if (share > strong_cancellation || !first_attempt || accuracy <= finest_accuracy)
      return {std::move(f), sum.error()};
    how.accuracy = std::max(accuracy * share, finest_accuracy);
  }
}

}  // namespace htwave
