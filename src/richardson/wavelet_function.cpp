#include "richardson/wavelet_function.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "richardson/wavelet_operator.hpp"

namespace htwave {

// Moving a break stretches its cells' polynomials, which keeps their values and so their continuity. Cells that
// doubles cannot tell apart drop out and leave a jump, which the certificate counts.
CellTensor synthesised(const Operator& op, const HTensor& v) {
  const PhaseTimer timer(Phase::wavelets);
  CellTensor result(v);
  op.tree().each_leaf([&](int node, int i) {
    const Piecewise f = synthesise(basis_for(op.line(node)), v[node].support, v[node].values);
    const Span span = op.span(i);
    Grid grid{{span.lower}};
    std::vector<Size> kept;
    for (Size cell = 0; cell < std::ssize(f.mesh); ++cell) {
      const double end = span.at({f.mesh[cell].level, f.mesh[cell].position + 1}, 0);
      if (!(end > grid.breaks.back())) continue;
      grid.breaks.push_back(end);
      kept.push_back(cell);
    }
    Cellwise leaf = Cellwise::zero(std::move(grid), order, f.columns());
    for (Size cell = 0; cell < std::ssize(kept); ++cell)
      add(std::sqrt(leaf.grid.width(cell) / f.mesh[kept[cell]].width()), f.on(kept[cell]), leaf.on(cell));
    result.set_leaf(node, std::move(leaf));
  });
  return result;
}

void check_wavelets(const Operator& op, const HTensor& v) {
  op.tree().each_leaf([&](int node, int) {
    const auto exists = [&](Index index) {
      return index >= 0 && (index < 8 || index >= 16) && basis_for(op.line(node)).contains(Wavelet::from_index(index));
    };
    if (!std::ranges::all_of(v[node].support, exists)) fail_file("the checkpoint names a wavelet that does not exist");
  });
}

int max_level(const HTensor& v) {
  return static_cast<int>(v.tree->max([&](int node) {
    return v[node].support.empty() ? 0 : std::max(Wavelet::from_index(v[node].support.back()).level, 0);
  }));
}

}  // namespace htwave
