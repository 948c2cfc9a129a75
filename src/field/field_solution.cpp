#include "field/field_solution.hpp"

#include <algorithm>
#include <cmath>

#include "field/chain_search.hpp"
#include "field/field_grids.hpp"
#include "field/reduced_equation.hpp"
#include "space/messages.hpp"

namespace htwave {
namespace {

// Shares of the accuracy.
constexpr double load_sample_share = 0.5;
constexpr double reduction_share = 0.5;
constexpr double array_share = 0.02;
constexpr double region_tolerance = 1e-8;
constexpr double largest_balanced_stiffness = 0.5;

/// Searches in the span of samples if the field has few regions. `fixed` gives that span's first elements.
FoundChain searched(const Operator& op, const PointSpace& space, const SpaceData& data, const SpaceEquation& equation,
                    const std::function<SpaceSolution()>& fixed, double accuracy, int rank_limit) {
  const Communicator& comm = op.tree().comm();
  const LogField& field = *op.field();
  const FieldSamples samples(op, data, space, load_sample_share * accuracy);
  FieldShapes shapes;
  comm.together([&] { shapes = FieldShapes::of(field, space); });
  Message decided = from_coordinator(comm, [&] {
    std::optional<FieldRegions> own = field_regions(field, space.points(), region_tolerance);
    return own ? message_of(row_matrix(Vector(own->of_point.begin(), own->of_point.end())), std::move(own->values))
               : Message{};
  });
  if (decided.empty()) return find_chain(op, equation, shapes, samples, accuracy, rank_limit);
  FieldRegions regions;
  SpaceSolution first;
  comm.together([&] {
    regions = {{decided[0].values().begin(), decided[0].values().end()}, std::move(decided[1])};
    first = fixed();
  });
  const ReducedEquation reduced(comm, {equation, data, shapes, samples, regions}, first, reduction_share * accuracy);
  FoundChain found = find_chain(op, reduced, reduced.shapes(), samples, accuracy, rank_limit);
  comm.together([&] { found.top = reduced.expanded(found.top.array); });
  return found;
}

BalancedFlux scattered_flux(const Operator& op, const PointSpace& space, const SpaceSolution& flux,
                            const ParameterChain& chain, double accuracy) {
  BalancedFlux result;
  for (int i = 0; i < op.dim(); ++i) {
    SpaceArray component;
    op.tree().comm().together([&] { component = space.projection(flux.values, i); });
    result.components.push_back(scattered(op, component, chain, array_share * accuracy, any_rank));
  }
  if (space.has_order_zero())
    result.function = scattered(op, space.functions(flux.array), chain, array_share * accuracy, any_rank);
  return result;
}

/// An exact balance turns the function's errors into errors of the flux, which grow with the terms of order zero on the
/// scale of the elements. Otherwise they are charged with the inverse of the field.
bool gains_from_exact_balance(const Operator& op, const std::vector<Grid>& grids) {
  const Tree& tree = op.tree();
  const Vector squares = stiffnesses(op);
  double length = 0;  // in which the stiffness is 1
  for (int i = 0; i < op.dim(); ++i) {
    for (Size cell = 0; cell < grids[i].cells(); ++cell)
      length = std::max(length, grids[i].width(cell) / field_degree / std::sqrt(squares[i]));
  }
  const double charge = op.field()->mean(op.field()->envelope(field_inverse));
  return tree.max([&](int node) {
    if (!tree[node].is_leaf() || tree[node].begin >= op.dim()) return 0.0;
    const Line& line = op.line(node);
    return (std::ranges::max(line.ends().springs) * length / std::sqrt(squares[tree[node].begin]) +
            line.potential().maximum() * square(length)) /
           charge;
  }) < largest_balanced_stiffness;
}

/// What the equation of the flux needs.
struct FluxProblem {
  FluxProblem(const Operator& op, const Load& load, const std::vector<Grid>& grids)
      : space(op, grids, field_degree),
        fluxes(gains_from_exact_balance(op, grids) ? std::make_unique<FluxSpace>(op, space) : nullptr),
        data(op, load, space) {
    op.tree().comm().together([&] { equation = std::make_unique<FluxEquation>(space, fluxes.get(), data); });
  }

  PointSpace space;
  std::unique_ptr<FluxSpace> fluxes;
  SpaceData data;
  std::unique_ptr<FluxEquation> equation;
};

}  // namespace

FieldSolution field_solution(const Operator& op, const Load& load, const std::vector<Grid>& grids, double accuracy,
                             int rank_limit) {
  const PointSpace space(op, grids, field_degree);
  const SpaceData data(op, load, space);
  std::unique_ptr<FunctionEquation> equation;
  op.tree().comm().together([&] { equation = std::make_unique<FunctionEquation>(space, data.loads, data.lifting); });
  const auto none = [&] {
    return SpaceSolution{Matrix(data.loads.rows(), 0), PointFlux(op.dim(), Matrix(space.points().size(), 0))};
  };
  FoundChain found = searched(op, space, data, *equation, none, accuracy, rank_limit);
  const auto [lowest, highest] = std::ranges::minmax(space.energies());
  CellTensor function = scattered(op, space.functions(std::move(found.top.array)), found.chain,
                                  array_share * accuracy * std::sqrt(lowest / highest), rank_limit);
  const bool is_capped = max_rank(function.tensor) == rank_limit || found.rank_capped;
  return {std::move(function), is_capped};
}

BalancedFlux balanced_flux(const Operator& op, const Load& load, const std::vector<Grid>& grids, double accuracy) {
  const FluxProblem own(op, load, grids);
  const FoundChain found = searched(
      op, own.space, own.data, *own.equation, [&] { return own.equation->balancing(); }, accuracy, any_rank);
  return scattered_flux(op, own.space, found.top, found.chain, accuracy);
}

BalancedFlux flux_for_floors(const Operator& op, const Load& load, const std::vector<Grid>& grids, double accuracy) {
  const LogField& field = *op.field();
  const FluxProblem own(op, load, grids);
  const ParameterChain one = unit_chain(field);
  Message found = from_coordinator(op.tree().comm(), [&] {
    const PointMatrices ones = PointMatrices::ones(own.space.points().size());
    Vector factors = floors_at(field, grids, own.space.cell_points());
    for (double& value : factors) value = std::exp(value);
    const Matrix none(1, 1);
    SpaceSolution flux = own.equation->solve(
        {{ones, ones, factors}, stacked(chain_products(field, own.data.load.chain, one), none), none, {accuracy}},
        nullptr);
    return std::move(flux).packed();
  });
  return scattered_flux(op, own.space, SpaceSolution::unpacked(std::move(found)), one, accuracy);
}

}  // namespace htwave
