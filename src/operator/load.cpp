#include "operator/load.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "operator/source_terms.hpp"

namespace htwave {
namespace {

double count_functions(const Operator& op, const Source& source) {
  std::vector<Side> sides;
  sides.reserve(op.tree().dim());
  for (int i = 0; i < op.tree().dim(); ++i) sides.push_back(op.side(i));
  double count = source.stored ? op.tree().dim() : 0;
  for (const Term& term : source.terms) {
    int each = distinct_functions(term.product, sides);
    for (const Term::Sum& sum : term.sums)
      each = std::max({each, distinct_functions(sum.summand, sides), distinct_functions(sum.others, sides)});
    if (term.inverse_power) each = 32 * std::max(each, distinct_functions(term.inverse_power->summand, sides));
    count += static_cast<double>((each + term.factors.size()) << term.sums.size());
  }
  return count;
}

std::optional<FunctionTensor> assemble(const Source& source, SourceSampling sampling, bool may_repeat = true) {
  FunctionSum sum(sampling.op.tree(), sampling.accuracy);
  for (const Term& term : source.terms) {
    if (term.coefficient.mantissa() == 0) continue;
    if (term.general) {
      sum.add(sample_general(term, sampling));
    } else {
      add_separable(term, sampling, sum);
    }
  }
  if (source.stored)
    sum.add(import_stored(*source.stored, {sampling.op, sampling.accuracy, sampling.functions, "--rhs-file"}));
  std::optional<FunctionTensor> f = sum.result();
  // Terms that nearly cancel need more digits each.
  const double share = f ? (Scaled(1, f->exponent) / sum.magnitude()).value() : 1;
  if (share > 1e-2 || !may_repeat || sampling.accuracy <= finest_accuracy) return f;
  sampling.accuracy = std::max(sampling.accuracy * share, finest_accuracy);
  return assemble(source, sampling, false);
}

void add_volume_part(const Operator& op, FunctionTensor f, Load& load) {
  const Tree& tree = op.tree();
  const double unit = Scaled(1, f.exponent - load.exponent).value();
  Hsvd decomposed = hsvd(scaled(std::move(f.tensor), unit));
  LoadPart part{std::move(decomposed.tensor), std::vector<std::vector<LeafColumns>>(tree.size())};
  load.error += unit * f.error / std::sqrt(op.floor()) + unit * tree.sum([&](int node) {
    if (!tree[node].is_leaf()) return 0.0;
    Matrix mixing = Matrix::identity(part.transfers[node].rank());
    if (node != 0) scale_rows(mixing.view(), decomposed.sigma[node]);
    Piecewise functions{std::move(f.meshes[node]), std::exchange(part.transfers[node], {}).values};
    part.leaves[node].push_back({{std::move(functions)}, std::move(mixing), op.damping(node)});
    return f.spike_errors[node] * op.coordinate(node).test_norms(op.floor()).trace;
  });
  load.parts.push_back(std::move(part));
}

Scaled face_flux(const Operator& op, int i, int end) { return Scaled(op.side(i).flux[end]) / op.span(i).length(); }

/// The sum over i of a point functional in coordinate i times the constant 1 in the others. A point value is an
/// integral: phi(1) is that of phi + t phi', and phi(0) that of phi + (t - 1) phi'.
void add_flux_part(const Operator& op, Load& load) {
  const Tree& tree = op.tree();
  const auto flux = [&](int node, int end) {
    return (face_flux(op, tree[node].begin, end) * Scaled(1, -load.exponent)).value();
  };
  const double dual_norms = tree.sum([&](int node) {
    if (!tree[node].is_leaf()) return 0.0;
    return (std::abs(flux(node, 0)) + std::abs(flux(node, 1))) * op.coordinate(node).test_norms(op.floor()).trace;
  });
  LoadPart part{HTensor(tree), std::vector<std::vector<LeafColumns>>(tree.size())};
  tree.each_node([&](int node) {
    if (!tree[node].is_leaf()) {
      const Size last = node == 0 ? 0 : 1;
      part.transfers[node] = {Matrix(4, last + 1), 2, 2};
      Matrix& core = part.transfers[node].values;
      core(0, 0) = static_cast<double>(last);
      core(1, last) = core(2, last) = 1;
      return;
    }
    if (node != 0) part.leaves[node].push_back({{Piecewise::linear(1)}, Matrix::scalar(dual_norms), {}});
    const double both = flux(node, 0) + flux(node, 1);
    part.leaves[node].push_back(
        {{Piecewise::linear(both), Piecewise::linear(-flux(node, 0), both)}, Matrix::scalar(1), op.damping(node)});
  });
  load.parts.push_back(std::move(part));
}

}  // namespace

Load make_load(const Operator& op, const Source& source, bool with_flux, double accuracy, const std::string& option,
               std::optional<std::int64_t> exponent) {
  const PhaseTimer timer(Phase::setup);
  std::optional<FunctionTensor> volume = assemble(source, {op, accuracy, count_functions(op, source), option});
  std::optional<std::int64_t> flux_exponent;
  for (int i = 0; i < op.tree().dim() && with_flux; ++i) {
    for (int end = 0; end < 2; ++end) {
      const Scaled flux = face_flux(op, i, end);
      if (flux.mantissa() != 0) flux_exponent = std::max(flux_exponent.value_or(flux.exponent()), flux.exponent());
    }
  }
  Load load;
  load.exponent =
      volume ? std::max(volume->exponent, flux_exponent.value_or(volume->exponent)) : flux_exponent.value_or(0);
  load.exponent = exponent.value_or(load.exponent);
  if (volume) add_volume_part(op, std::move(*volume), load);
  if (flux_exponent) add_flux_part(op, load);
  return load;
}

}  // namespace htwave
