#include "operator/load.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "function/source_terms.hpp"

namespace htwave {
namespace {

void add_volume_part(const Operator& op, FunctionTensor f, Load& load) {
  const Tree& tree = op.tree();
  const double unit = Scaled(1, f.exponent - load.exponent).value();
  Hsvd decomposed = hsvd(scaled(std::move(f.tensor), unit));
  LoadPart part{std::move(decomposed.tensor), std::vector<std::vector<LeafColumns>>(tree.size())};
  tree.each_leaf([&](int node, int) {
    Matrix mixing = Matrix::identity(part.transfers[node].rank());
    if (node != 0) scale_rows(mixing.view(), decomposed.sigma[node]);
    Piecewise functions{std::move(f.meshes[node]), std::exchange(part.transfers[node], {}).values};
    part.leaves[node].push_back({{std::move(functions)}, std::move(mixing), op.damping(node)});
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
    return (std::abs(flux(node, 0)) + std::abs(flux(node, 1))) * op.data_space().norms.traces[tree[node].begin];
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
  auto [volume, error] = resolve_source(source, op.data_space(), accuracy, option);
  std::optional<std::int64_t> flux_exponent;
  for (int i = 0; i < op.tree().dim() && with_flux; ++i) {
    for (int end = 0; end < 2; ++end) {
      const Scaled flux = face_flux(op, i, end);
      if (flux.mantissa() != 0) flux_exponent = std::max(flux_exponent.value_or(flux.exponent()), flux.exponent());
    }
  }
  Load load;
  load.exponent = volume ? std::max(volume->exponent, flux_exponent.value_or(volume->exponent))
                         : flux_exponent.value_or(error.size.exponent());
  load.exponent = exponent.value_or(load.exponent);
  load.error = (error.size * Scaled(1, -load.exponent)).value();
  load.rigour = error.rigour;
  if (volume) add_volume_part(op, std::move(*volume), load);
  if (flux_exponent) add_flux_part(op, load);
  return load;
}

}  // namespace htwave
