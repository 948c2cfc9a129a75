#include "function/stored_measure.hpp"

#include "function/measure.hpp"
#include "function/stored_node.hpp"
#include "problem/distributions.hpp"

namespace htwave {

StoredFunction times_roots(StoredFunction function, const std::vector<Distribution>& distributions, int power) {
  if (distributions.empty()) return function;
  const Size dim = (std::ssize(function.children) + 1) / 2 - std::ssize(distributions);
  function.read = [plain = function, distributions, dim, power](int node) {
    StoredNode own = plain.read(node);
    const auto [first, coordinate] = plain.children.at(node);
    if (first >= 0 || coordinate < dim || coordinate - dim >= std::ssize(distributions)) return own;
    const Distribution& distribution = distributions[coordinate - dim];
    const Side side = side_of(distribution);
    if (is_uniform(distribution) || own.breaks.front() != side.lower || own.breaks.back() != side.upper) return own;
    return store_leaf(times_root(stored_leaf(own), distribution, power));
  };
  function.distributions = power < 0 ? distributions : std::vector<Distribution>{};
  return function;
}

}  // namespace htwave
