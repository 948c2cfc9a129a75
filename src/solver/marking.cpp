#include "solver/marking.hpp"

#include <algorithm>

namespace htwave {

HTensor enlarged(const Operator& op, HTensor sets, const DualNorm& dual, double tolerance, double ceiling) {
  const Tree& tree = op.tree();
  std::vector<Vector> outside(tree.size());
  tree.each_leaf([&](int node, int i) {
    const Support& candidates = dual.residual.z[node].leaf.support;
    outside[node] = dual.contractions[node];
    const Vector scaling = op.coordinate(node).scaling(candidates);
    for (std::size_t k = 0; k < candidates.size(); ++k) {
      const bool storable = Wavelet::from_index(candidates[k]).level + 2 <= op.span(i).finest_level();
      if (!storable || scaling[k] > ceiling || std::ranges::binary_search(sets[node].support, candidates[k]))
        outside[node][k] = 0;
    }
  });
  const double threshold = threshold_within(tree, outside, square(tolerance));
  tree.each_leaf([&](int node, int) {
    const Basis& basis = op.coordinate(node).basis();
    const Vector scaling = op.coordinate(node).scaling(sets[node].support);
    IndexSet set = basis.up_to(0);
    for (std::size_t k = 0; k < scaling.size(); ++k) {
      if (scaling[k] <= ceiling) set.push_back(sets[node].support[k]);
    }
    for (std::size_t k = 0; k < outside[node].size(); ++k) {
      if (outside[node][k] < threshold) continue;
      const Wavelet wavelet = Wavelet::from_index(dual.residual.z[node].leaf.support[k]);
      basis.append_group({wavelet.level, wavelet.position}, wavelet.at_node(), set);
    }
    normalise(set);
    sets[node].values = Matrix(std::ssize(set), 1);
    sets[node].support = std::move(set);
  });
  return sets;
}

}  // namespace htwave
