#include "solver/wavelet_scheme.hpp"

#include "richardson/wavelet_function.hpp"

namespace htwave {
namespace {

constexpr double support_share = 0.15;   // of a truncation's error
constexpr double rounding_share = 0.05;  // of a residual, from which rounding may be what limits it

}  // namespace

WaveletScheme::WaveletScheme(const Context& given, const InverseRoot& root)
    : context(given), op(*given.wavelets), system(op, root) {
  if (context.load.parts.empty()) return;
  const double guess = 0.1 / std::sqrt(op.floor() * op.tree().dim());
  load_norm = measured_residual(op, zero_tensor(op.tree()), context.load, guess).upper;
}

Iterate WaveletScheme::on_cells(const Iterate& v) const { return share(synthesised(context.op, v->tensor)); }

void WaveletScheme::check(const CellTensor& v) const { check_wavelets(context.op, v.tensor); }

Usage WaveletScheme::usage(const CellTensor& v) const { return {support_size(v.tensor), max_level(v.tensor)}; }

std::vector<std::vector<ActiveFunction>> WaveletScheme::active_functions(const CellTensor& v) const {
  const std::vector<Vector> squares = squared_contractions(hsvd(orthogonalise(BlockTensor(v.tensor))));
  std::vector<std::vector<ActiveFunction>> active(op.tree().size());
  op.tree().each_leaf([&](int node, int i) {
    const double total = dot(squares[node], Vector(squares[node].size(), 1.0));
    for (std::size_t k = 0; k < squares[node].size(); ++k) {
      const Wavelet wavelet = Wavelet::from_index(v.tensor[node].support[k]);
      active[node].push_back({wavelet.level, context.op.span(i).at({}, wavelet.centre()),
                              total > 0 ? std::sqrt(squares[node][k] / total) : 0});
    }
  });
  return active;
}

Truncate WaveletScheme::truncations(const CellTensor& v) const {
  return [this, whole = hsvd(orthogonalise(BlockTensor(v.tensor)))](double error, int rank_limit) {
    return share(reduce_in_energy(whole, op.scaling(), error, support_share * error, rank_limit).tensor);
  };
}

bool WaveletScheme::is_near_rounding(const HTensor& v, double residual) const {
  const Spectrum scales = op.scaling_range(BlockTensor(v));
  return std::numeric_limits<double>::epsilon() * std::sqrt(scales.upper / scales.lower) > rounding_share * residual;
}

}  // namespace htwave
