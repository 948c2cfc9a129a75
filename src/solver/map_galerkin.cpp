// Galerkin's method for a map of cells; see docs/cell-maps.md. An iteration solves on the whole product of the two
// grids, certifies the solution, and splits the cells of the strips that hold most of the bound.
#include <numeric>

#include "basis/legendre.hpp"
#include "core/counters.hpp"
#include "galerkin/refinement.hpp"
#include "linalg/products.hpp"
#include "solver/element_scheme.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double unsplit_share = 0.3;  // of the squared bound, which the strips that stay may hold
constexpr double closing_share = 0.6;  // the same, of the squared goal
constexpr double narrowest_split_strip = 10 * narrowest_map_cell;

/// Towards a singular corner, more cells gain more than a higher degree.
Size map_degree(double tolerance) { return tolerance > 2e-3 ? 3 : (tolerance > 2e-5 ? 4 : element_degree); }

std::array<Grid, 2> both_grids(const Tree& tree, const std::vector<Grid>& grids) {
  return plane_sum(tree, [&](int node) { return Cellwise::zero(grids[node], 1, 0); }).grids();
}

class MapGalerkin final : public ElementScheme {
 public:
  MapGalerkin(const Context& given, CellMap map, std::array<Grid, 2> first_grids, Size degree)
      : ElementScheme(given),
        map_(std::move(map)),
        first_grids_(std::move(first_grids)),
        degree_(degree),
        source_(op, given.load, map_.faces) {}

  void advance(Step& step) const override {
    auto& own = step.own<GalerkinState>();
    step.progress.outer = own.outer + 1;
    own.inner = 0;
    // Those of a first guess or of another run may be too fine.
    const std::array grids = map_.joined(both_grids(tree, own.iterate->grids), degree_).value_or(first_grids_);
    const Iterate v = solution_on(grids);
    if (!v) return step.judge(false, false, true);
    const Certificate certificate = assess(step, v, own.residual, false);
    own.iterate = v;
    const double margin = (1 + step.concluding_share()) / 2;
    if (step.meets(certificate, margin)) return step.conclude(truncations(*v), certificate.upper, &certificate);
    std::vector<Grid> finer(tree.size());
    tree.each_leaf([&](int node, int) {
      const int c = node == tree[0].children[0] ? 0 : 1;
      finer[node] =
          refined(grids.at(c), c, certificate.strips.at(c), margin * context.settings.tolerance / certificate.upper);
    });
    own.iterate = share(on_grids(*v, finer));
  }

  // The engine's prices by the true energy would take longer than the solve at these ranks.
  [[nodiscard]] Truncate truncations(const CellTensor& v) const override {
    const Space space = make_space(v.grids, 0);
    const HTensor entered = space->enter(v);
    return [this, space, whole = hsvd(orthogonalise(BlockTensor(entered)))](double error, int rank_limit) {
      const double typical = std::sqrt((op.equivalence().lower + op.equivalence().upper) / 2);
      CellTensor smaller =
          space->leave(reduce_in_energy(whole, space->energies(), error / typical, 0, rank_limit).tensor);
      tree.each_leaf(
          [&](int node, int) { smaller.set_leaf(node, projected(smaller.leaf(node), smaller.grids[node], order)); });
      return share(std::move(smaller));
    };
  }

 private:
  [[nodiscard]] Space make_space(const std::vector<Grid>& grids, double /*goal*/) const override {
    return std::make_shared<const GalerkinSpace>(op, grids, degree_);
  }

  /// Null if rounding spoils the elimination. The leaf with fewer unknowns holds its basis, and the other the rest.
  [[nodiscard]] Iterate solution_on(const std::array<Grid, 2>& grids) const {
    const PhaseTimer timer(Phase::sums);
    const PlaneElements elements(grids, degree_, map_.faces);
    Vector numbers;
    tree.comm().together([&] {
      if (!tree.comm().is_coordinator()) return;
      const std::optional<Matrix> found =
          elements.solve(map_.spread(map_.diffusion, grids), source_.on(grids, degree_ + 1).field);
      if (found) numbers.assign(found->values().begin(), found->values().end());
    });
    numbers = tree.comm().broadcast(std::move(numbers));
    if (numbers.empty()) return nullptr;

    const std::array sizes{grids[0].cells() * degree_ + 1, grids[1].cells() * degree_ + 1};
    const int plain = sizes[0] < sizes[1] ? 0 : 1;
    const Size first = map_.faces.fixed.at(plain)[0] ? 1 : 0;
    const Size rank = sizes.at(plain) - first - (map_.faces.fixed.at(plain)[1] ? 1 : 0);
    CellTensor v(zero_tensor(tree));
    tree.each_node([&](int node) {
      if (node == 0) {
        v.tensor[0] = {Matrix::identity(rank), rank, rank};
        v.tensor[0].values.reshape(rank * rank, 1);
        return;
      }
      const int c = node == tree[0].children[0] ? 0 : 1;
      Cellwise functions = elements.basis(c, order);
      if (c != plain)
        functions.coefficients =
            product(functions.coefficients, Operand(View{numbers.data(), sizes[0], sizes[1], sizes[1]}, c == 1));
      functions.coefficients = Matrix(functions.coefficients.view().column_range(first, rank));
      v.set_leaf(node, std::move(functions));
    });
    return share(std::move(v));
  }

  /// `goal` is relative to the present bound.
  [[nodiscard]] Grid refined(Grid grid, int coordinate, Vector errors, double goal) const {
    if (std::ssize(errors) != grid.cells()) return grid;
    const double total = std::accumulate(errors.begin(), errors.end(), 0.0);
    for (Size cell = 0; cell < grid.cells(); ++cell)
      errors[cell] = grid.width(cell) > narrowest_split_strip ? errors[cell] : 0;
    // Only the worst cells are split if there is no room for all.
    if (const Size room = most_map_unknowns / degree_ - grid.cells(); room < grid.cells()) {
      Vector falling = errors;
      std::ranges::sort(falling, std::greater());
      std::ranges::replace_if(
          errors, [&](double error) { return error <= falling[room]; }, 0);
    }
    const double left = std::accumulate(errors.begin(), errors.end(), 0.0);
    const double budget = std::max(unsplit_share * left, closing_share * square(goal) * total - (total - left));
    split_worst(grid, std::move(errors), budget, {}, most_map_unknowns, map_.grids.at(coordinate).breaks);
    return grid;
  }

  CellMap map_;
  std::array<Grid, 2> first_grids_;
  Size degree_;
  LoadFlux source_;
};

}  // namespace

std::unique_ptr<Scheme> map_galerkin(const Context& context) {
  if (context.load.parts.empty() || context.settings.max_rank < most_map_unknowns) return nullptr;
  std::optional<CellMap> map = cell_map(context.op);
  if (!map) return nullptr;
  const std::array first = both_grids(context.op.tree(), initial_grids(context.op, context.load));
  // There must be room to split each cell twice, if need be at the lowest degree.
  for (Size degree = map_degree(context.settings.tolerance); degree >= map_degree(1); --degree) {
    if (const auto grids = map->joined(first, degree == map_degree(1) ? degree : 4 * degree))
      return std::make_unique<MapGalerkin>(context, std::move(*map), *grids, degree);
  }
  return nullptr;
}

}  // namespace htwave
