#include "operator/slab_start.hpp"

#include "basis/legendre.hpp"
#include "operator/load_parts.hpp"

namespace htwave {

Matrix values_at_start(Size degree) {
  Matrix values(degree + 1, 1);
  for (Size k = 0; k <= degree; ++k) values(k, 0) = (k % 2 == 0 ? 1 : -1) * legendre_peak(k);
  return values;
}

// A capacity that varies is known only as that part of the operator which meets the derivative in time.
LoadPart start_part(const Operator& op, const CellTensor& start) {
  const Tree& tree = op.tree();
  const double most = op.capacity().range.upper;
  const bool varies = op.capacity().range.lower < most;
  LoadPart part =
      varies ? lifted_part(op, {start}) : part_of(start, [](int, LoadColumns& block) { block.is_image = true; });
  tree.each_leaf([&](int node, int i) {
    const Coordinate& time = op.coordinate(i);
    if (!time.is_time()) return;
    const Size count = part.transfers[node].rank();
    Functionals& columns = part.leaves[node][0].on_grid = {Cellwise::zero(time.span.grid(), time.degree + 1, count),
                                                           Cellwise::zero(time.span.grid(), 0, count)};
    const Matrix values = values_at_start(time.degree);
    if (!varies)
      add(Scaled(most / time.span.length(), -op.exponent()).value(), values, columns.plain.coefficients.view());
    for (Size state = 0; state < count && varies; ++state) {
      for (const LeafTerm& term : op.states(node)[state]) {
        if (term.is_rate)
          add(-term.coefficient->maximum(), values, columns.plain.coefficients.view().column_range(state, 1));
      }
    }
  });
  return part;
}

}  // namespace htwave
