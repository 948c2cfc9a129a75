#include "operator/quantity_loads.hpp"

#include <cmath>

#include "core/fail.hpp"
#include "formula/program.hpp"

namespace htwave {
namespace {

std::vector<Side> without_fluxes(std::vector<Side> sides) {
  for (Side& side : sides) side.flux = {};
  return sides;
}

/// The integral of `factor` times u over a face.
Load trace_load(const Operator& op, const Problem& problem, const NormWeight& weight, Face face, Scaled factor,
                double accuracy) {
  std::vector<Side> sides = without_fluxes(problem.sides);
  sides[face.coordinate].boundary.at(face.end) = Boundary::neumann;
  const FaceFlux flux{weighted({Term{.coefficient = factor}}, weight, op.dim(), -1), face.coordinate, face.end};
  Load load = make_face_load(op, sides, {&flux, 1}, accuracy);
  if (op.is_singular()) remove_mean(op, load);
  return load;
}

/// The right-hand side of the condition on one face.
Load given_flux(const Operator& op, const Problem& problem, Face face, double accuracy) {
  std::vector<Side> sides = without_fluxes(problem.sides);
  sides[face.coordinate].flux.at(face.end) = problem.sides[face.coordinate].flux.at(face.end);
  std::vector<FaceFlux> fluxes;
  for (const FaceFlux& flux : problem.fluxes) {
    if (flux.is_on(face)) fluxes.push_back({flux.terms, face.coordinate, face.end});
  }
  return make_face_load(op, sides, fluxes, accuracy);
}

/// The problem without a source whose solution is 1 on a Dirichlet face, and 0 on the opposite one if that is such too.
Load lifted_test(const Operator& op, const Problem& problem, const NormWeight& weight, Face face, double accuracy) {
  const auto [i, end] = face;
  if (op.coordinate(i).has_any_pole()) refuse("--flux: --potential has a negative pole on a face of x{}", i + 1);
  const Side& side = problem.sides[i];
  Term test;
  if (side.boundary.at(1 - end) == Boundary::dirichlet) {
    const Expression x = Expression::variable(0);
    const Expression length = Expression(side.upper) - side.lower;
    test.factors.push_back({i, Formula((end == 1 ? x - side.lower : Expression(side.upper) - x) / length)});
  }
  Problem adjoint{.dim = problem.dim, .sides = without_fluxes(problem.sides)};
  adjoint.dirichlet = weighted({std::move(test)}, weight, op.dim(), -1);
  try {
    return make_load(op, adjoint, {}, accuracy, {}, LoadUse::elements);
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input) throw;
    refuse("--flux: a test function that is 1 on the face fails as Dirichlet data would: {}", error.what());
  }
}

}  // namespace

QuantityLoads face_loads(const Operator& op, const Problem& problem, const NormWeight& weight,
                         const FaceQuantity& quantity, double accuracy) {
  const Face face = quantity.face;
  const Side& side = problem.sides[face.coordinate];
  const bool is_fixed = side.boundary.at(face.end) == Boundary::dirichlet;
  if (quantity.kind == FaceQuantity::Kind::mean) {
    if (is_fixed && problem.dirichlet.empty()) return {};
    if (!std::isfinite(op.data_space().norms.faces[face.coordinate].at(face.end)))
      refuse("--face-mean: the diffusion vanishes on this face of x{}, so the energy does not bound u there",
             face.coordinate + 1);
    const Scaled area = op.volume() / (side.upper - side.lower);
    return {trace_load(op, problem, weight, face, Scaled(1) / area, accuracy), is_fixed};
  }
  if (is_fixed) return {lifted_test(op, problem, weight, face, accuracy)};
  const double transfer = side.robin.at(face.end);
  return {transfer > 0 ? trace_load(op, problem, weight, face, -transfer, accuracy) : Load{}, false,
          given_flux(op, problem, face, accuracy)};
}

}  // namespace htwave
