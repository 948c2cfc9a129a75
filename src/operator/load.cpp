#include "operator/load.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "function/source_terms.hpp"
#include "function/stored_node.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

void add_columns(const Operator& op, int node, Functional functional, Matrix mixing, LoadPart& part,
                 bool meets_face = false) {
  const Span span = op.span(op.tree()[node].begin);
  Cellwise plain = on_grid(functional.plain.value(), span);
  Cellwise flux = functional.flux ? on_grid(*functional.flux, span) : Cellwise::zero(plain.grid, 0, plain.columns());
  Matrix& frame = part.transfers[node].values;
  frame = Matrix(0, frame.columns() + plain.columns());
  part.leaves[node].push_back(
      {std::move(functional), {std::move(plain), std::move(flux)}, std::move(mixing), meets_face});
}

void add_volume_part(const Operator& op, FunctionTensor f, Load& load) {
  const Tree& tree = op.tree();
  const double unit = Scaled(1, f.exponent - load.exponent).value();
  load.size += unit * orthogonal_norm(f.tensor) * op.data_space().norms.value;
  Hsvd decomposed = hsvd(scaled(std::move(f.tensor), unit));
  LoadPart part{std::move(decomposed.tensor), std::vector<std::vector<LoadColumns>>(tree.size())};
  tree.each_leaf([&](int node, int) {
    Matrix mixing = Matrix::identity(part.transfers[node].rank());
    if (node != 0) scale_rows(mixing.view(), decomposed.sigma[node]);
    Piecewise functions{std::move(f.meshes[node]), std::exchange(part.transfers[node], {}).values};
    add_columns(op, node, {std::move(functions)}, std::move(mixing), part);
  });
  load.parts.push_back(std::move(part));
}

Scaled face_flux(const Side& side, int end) { return Scaled(side.flux[end]) / (side.upper - side.lower); }

/// The sum over i of a point functional in coordinate i times the constant 1 in the others. A point value is an
/// integral: phi(1) is that of phi + t phi', and phi(0) that of phi + (t - 1) phi'.
void add_flux_part(const Operator& op, std::span<const Side> sides, Load& load) {
  const Tree& tree = op.tree();
  const auto flux = [&](int node, int end) {
    return (face_flux(sides[tree[node].begin], end) * Scaled(1, -load.exponent)).value();
  };
  const double dual_norms = tree.sum([&](int node) {
    if (!tree[node].is_leaf()) return 0.0;
    for (int end = 0; end < 2; ++end) {
      if (flux(node, end) != 0 && op.line(node).stiffness().tapers[end] > 0)
        refuse("--neumann: no flux passes a face of x{} on which --weight vanishes", tree[node].begin + 1);
    }
    const double size = std::abs(flux(node, 0)) + std::abs(flux(node, 1));
    return size == 0 ? 0 : size * op.data_space().norms.traces[tree[node].begin];
  });
  load.size += dual_norms;
  LoadPart part{HTensor(tree), std::vector<std::vector<LoadColumns>>(tree.size())};
  tree.each_node([&](int node) {
    if (!tree[node].is_leaf()) {
      const Size last = node == 0 ? 0 : 1;
      part.transfers[node] = {Matrix(4, last + 1), 2, 2};
      Matrix& core = part.transfers[node].values;
      core(0, 0) = static_cast<double>(last);
      core(1, last) = core(2, last) = 1;
      return;
    }
    if (node != 0) add_columns(op, node, {Piecewise::linear(1)}, Matrix::scalar(dual_norms), part, true);
    const double both = flux(node, 0) + flux(node, 1);
    add_columns(op, node, {Piecewise::linear(both), Piecewise::linear(-flux(node, 0), both)}, Matrix::scalar(1), part);
  });
  load.parts.push_back(std::move(part));
}

}  // namespace

Size Load::columns(int node) const {
  Size count = 0;
  for (const LoadPart& part : parts) count += part.transfers[node].rank();
  return count;
}

Load make_load(const Operator& op, const Source& source, std::span<const Side> sides, double accuracy,
               const std::string& option, std::optional<std::int64_t> exponent) {
  const PhaseTimer timer(Phase::setup);
  auto [volume, error] = resolve_source(source, op.data_space(), accuracy, option);
  std::optional<std::int64_t> flux_exponent;
  for (const Side& side : sides) {
    for (int end = 0; end < 2; ++end) {
      const Scaled flux = face_flux(side, end);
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
  if (flux_exponent) add_flux_part(op, sides, load);
  return load;
}

}  // namespace htwave
