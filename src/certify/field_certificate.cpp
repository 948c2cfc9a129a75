#include "certify/field_certificate.hpp"

#include <algorithm>
#include <cmath>

#include "certify/flux.hpp"
#include "certify/random_variable.hpp"
#include "core/contradiction.hpp"
#include "field/field_products.hpp"
#include "field/field_solution.hpp"
#include "operator/load_parts.hpp"
#include "operator/residual.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

using Envelope = LogField::Envelope;

constexpr Spectrum flux_accuracies{1e-7, 0.3};
constexpr double field_quadrature_share = 0.02;  // of the squared accuracy
constexpr double imbalance_share = 0.2;          // of the accuracy; a guess
constexpr double correction_share = 0.01;        // of the errors, for the quadrature in a functional
constexpr double floor_flux_accuracy = 0.1;

/// Multiplies functions of a parameter by the root of an envelope's steps.
void weigh_leaf(const Operator& op, const Envelope& envelope, int coordinate, Cellwise& f) {
  const int j = coordinate - op.dim();
  const Grid& steps = op.field()->modes[j].steps;
  Vector roots = envelope.steps[j];
  for (double& root : roots) root = std::sqrt(root * (j == 0 ? envelope.factor : 1));
  const Cellwise weight = Cellwise::steps(steps, roots);
  const Grid grid = with_breaks(f.grid, steps.breaks);
  f = f.terms == 0 ? Cellwise::zero(grid, 0, f.columns()) : projected(f, grid, f.terms, &weight);
}

CellTensor weighed(const Operator& op, const Envelope& envelope, CellTensor v) {
  op.tree().each_leaf([&](int node, int i) {
    if (i < op.dim()) return;
    Cellwise leaf = v.leaf(node);
    weigh_leaf(op, envelope, i, leaf);
    v.set_leaf(node, std::move(leaf));
  });
  return v;
}

Load weighed(const Operator& op, const Envelope& envelope, Load load) {
  op.tree().each_leaf([&](int node, int i) {
    if (i < op.dim()) return;
    for (LoadPart& part : load.parts) {
      for (LoadColumns& block : part.leaves[node]) {
        weigh_leaf(op, envelope, i, block.on_grid.plain);
        weigh_leaf(op, envelope, i, block.on_grid.flux);
      }
    }
  });
  load.error *= std::sqrt(load.is_certain ? op.field()->mean(envelope) : envelope.largest());
  if (load.lifting) load.lifting->function = weighed(op, envelope, std::move(load.lifting->function));
  return load;
}

CellTensor with_lifting(const Load& load, const CellTensor& v) {
  return load.lifting ? sum_of(v, load.lifting->function) : v;
}

/// What `compute` returns on the coordinator.
double coordinators(const Operator& op, const std::function<double()>& compute) {
  const Communicator& comm = op.tree().comm();
  Vector value(1);
  comm.together([&] { value[0] = comm.is_coordinator() ? compute() : 0; });
  return comm.broadcast(value)[0];
}

/// Of the potentials and the springs. Their fits are moved by this multiple of their errors.
double order_zero_energy(const Operator& op, const CellTensor& v, double side) {
  return square(energy_profile(v.tensor, [&](int node) {
                  const Line& line = op.line(node);
                  const Cellwise frame = v.leaf(node);
                  const Coefficient& potential = line.potential();
                  const Cellwise errors = Cellwise::steps(potential.grid(), potential.errors);
                  Matrix energy = cell_products(frame, frame, &potential.fit);
                  add(side, cell_products(frame, frame, &errors), energy.view());
                  for (int end = 0; end < 2; ++end) {
                    add(line.ends().springs.at(end),
                        gram(row_matrix(end_values(frame, end == 0 ? 0 : frame.grid.cells() - 1, end))), energy.view());
                  }
                  return message_of(gram(frame.coefficients), std::move(energy));
                }).norm);
}

/// Twice the energy norm of the ramps that close the jumps of a function and of the load's lifting.
double field_jumps(const Operator& op, const Load& load, const CellTensor& v, const Envelope& envelope) {
  Load lifted;
  if (load.lifting) lifted.lifting = Lifting{weighed(op, envelope, load.lifting->function)};
  const CellTensor own = weighed(op, envelope, v);
  return allowances(op, lifted, own, reference_profile(op, own)).jumps;
}

/// Adds the integral of a multiple of f times the test function's slope in one coordinate. `size` bounds f in L2.
void add_flux(const CellTensor& f, int coordinate, double factor, double size, Load& load) {
  load.parts.push_back(part_of(f, [&](int node, LoadColumns& block) {
    scale(block.mixing.view(), size);
    if ((*f.tensor.tree)[node].begin != coordinate) return;
    auto& [plain, flux] = block.on_grid;
    flux = std::exchange(plain, Cellwise::zero(plain.grid, plain.terms, plain.columns()));
    scale(flux.coefficients.view(), factor);
  }));
}

/// The residual of this function for this load is what a flux and its function leave of the true load.
struct Imbalance {
  Load load;
  CellTensor function;
  double rounding = 0;  // of the flux, in the dual norm
};

/// Under an envelope if one is given. `size` is about the energy norm of the solution.
Imbalance imbalance_of(const Operator& op, const Load& load, const BalancedFlux& flux, const Envelope* envelope,
                       double size) {
  const Vector squares = stiffnesses(op);
  const auto under = [&](auto given) { return envelope != nullptr ? weighed(op, *envelope, std::move(given)) : given; };
  Imbalance rest{under(flux.function ? load : without_lifting(load)),
                 flux.function ? under(*flux.function) : zero_function(op)};
  for (int i = 0; i < op.dim(); ++i) {
    const CellTensor component = under(flux.components[i]);
    rest.rounding += 2 * stage_rounding * op.tree().size() * reference_profile(op, component).l2_norm;
    add_flux(component, i, -std::sqrt(squares[i]), size, rest.load);
  }
  // The residual has the reference's diffusion of the function, which is taken off again.
  for (int i = 0; i < op.dim() && flux.function; ++i) {
    CellTensor slope = with_lifting(rest.load, rest.function);
    op.tree().each_leaf([&](int node, int own) {
      if (own == i) slope.set_leaf(node, derivative(slope.leaf(node)));
    });
    add_flux(slope, i, squares[i], size, rest.load);
  }
  return rest;
}

RandomFunction gathered_flux(const Operator& op, const BalancedFlux& flux,
                             const std::function<CellTensor(CellTensor)>& changed) {
  RandomFunction all;
  for (const CellTensor& component : flux.components) {
    RandomFunction own = gathered(op, changed(component));
    all.components.push_back(std::move(own.components[0]));
    all.chain = std::move(own.chain);
  }
  return all;
}

struct FieldBound {
  double error = 0;   // in the energy norm, for the Dirichlet data as they are fitted
  Spectrum energy{};  // of the function with its lifting
  Allowances allowances{};
  BalancedFlux flux{};
};

/// All is a mean under the weight, if there is one. `size` is the reference's norm of v with its lifting.
FieldBound field_bound(const Operator& op, const Load& load, const CellTensor& v, double size, double expected,
                       const Envelope* weight) {
  const LogField& field = *op.field();
  const CellTensor whole = with_lifting(load, v);
  const double accuracy =
      size > 0 ? std::clamp(expected / size, flux_accuracies.lower, flux_accuracies.upper) : flux_accuracies.upper;
  BalancedFlux flux = balanced_flux(op, load, space_grids(op, v.grids), accuracy);
  const auto under_weight = [&](CellTensor f) { return weight != nullptr ? weighed(op, *weight, std::move(f)) : f; };
  const auto with_weight = [&](Spectrum powers) {
    return weight != nullptr ? field.envelope(powers) * *weight : field.envelope(powers);
  };

  const RandomFunction gradient = gradient_of(op, under_weight(whole));
  const RandomFunction balanced = gathered_flux(op, flux, under_weight);
  const double quadrature_accuracy = field_quadrature_share * square(accuracy);
  const FieldProduct of_gradient = field_product(op, gradient, gradient, 1, quadrature_accuracy);
  const FieldProduct of_flux = field_product(op, balanced, balanced, -1, quadrature_accuracy);
  const double shared = coordinators(op, [&] { return plain_product(field, balanced, gradient); });
  // The rounding of the third sum is no more than the mean of that of the two others.
  double uncertainty = of_gradient.error + of_flux.error + stage_rounding * op.tree().size() * std::abs(shared);
  double squared = of_gradient.value + of_flux.value - 2 * shared;
  if (squared < -uncertainty) contradiction("the squared distance of two fluxes is {}", squared);

  const double stretch = std::exp(field.error);
  FieldBound bound{
      .energy = {(of_gradient.value - of_gradient.error) / stretch, (of_gradient.value + of_gradient.error) * stretch}};
  if (flux.function) {
    const CellTensor own = under_weight(whole);
    const double most = order_zero_energy(op, own, 1);
    const double rounding = stage_rounding * op.tree().size() * (most + order_zero_energy(op, under_weight(v), 1));
    bound.energy = {bound.energy.lower + order_zero_energy(op, own, -1) - rounding,
                    bound.energy.upper + most + rounding};
    squared += order_zero_energy(op, under_weight(sum_of(v, *flux.function, -1)), 1);
    uncertainty += 4 * rounding;
  }
  const Envelope inverse = with_weight(field_inverse);
  const Imbalance rest = imbalance_of(op, load, flux, &inverse, size);
  DualNorm imbalance = dual_norm(op, rest.load, rest.function, imbalance_share * accuracy * size, Sides::upper);
  imbalance.allowances.rounding += rest.rounding;
  imbalance.upper += rest.rounding;
  const double distance = std::sqrt(squared + uncertainty);
  const double misfit = (stretch - 1) * std::sqrt(bound.energy.upper);
  const double jumps = field_jumps(op, load, v, with_weight(field_itself));
  bound.error = std::sqrt(stretch) * (distance + misfit) + imbalance.upper + jumps;
  bound.allowances = imbalance.allowances;
  bound.allowances.of(Origin::conductivity) += misfit;
  bound.allowances.jumps += jumps;
  const double of_rules = of_gradient.error - of_gradient.noise + of_flux.error - of_flux.noise;
  bound.allowances.rounding += distance - std::sqrt(std::max(squared + of_rules, 0.0));
  bound.flux = std::move(flux);
  return bound;
}

/// Bounds the energy norm: a(v, v) is the load's value at v, less that of the lifting and plus that of the error.
double energy_norm_of(const Operator& op, const CertifiedFunction& f) {
  const double value = std::abs(Residual(op, without_lifting(f.load), nullptr).at(f.function));
  const double lifting =
      f.load.lifting ? f.load.lifting->roots * reference_profile(op, f.load.lifting->function).norm : 0;
  const double data = f.load.error > 0 ? f.load.error * reference_profile(op, f.function).norm : 0;
  return std::sqrt(value + data) + f.error + 2 * lifting;
}

/// For a function that has been certified, with a flux of about the same accuracy.
FieldBound weighted_bound(const Operator& op, const CertifiedFunction& primal, const Envelope& weight) {
  const double norm = reference_profile(op, with_lifting(primal.load, primal.function)).norm;
  const double expected = primal.error * norm / (2 * energy_norm_of(op, primal));
  return field_bound(op, primal.load, primal.function, norm, std::isfinite(expected) ? expected : norm, &weight);
}

}  // namespace

Certificate certify_with_field(const Operator& op, const Load& load, const CellTensor& v, double expected) {
  const double norm = reference_profile(op, v).norm;
  const double size = load.lifting ? reference_profile(op, with_lifting(load, v)).norm : norm;
  const FieldBound bound = field_bound(op, load, v, size, expected, nullptr);
  Certificate result{0, HUGE_VAL, {0, HUGE_VAL}, {0, HUGE_VAL}, 0, {0, HUGE_VAL, HUGE_VAL, bound.allowances, norm}};
  if (!std::isfinite(bound.error + bound.energy.upper)) return result;
  result.error.upper = result.dual.upper = result.dual.value = bound.error;
  const double largest = std::sqrt(bound.energy.upper);
  if (load.lifting) {
    const double most = std::hypot(bound.error, load.lifting->shifted_error());
    const double least = std::max(std::sqrt(std::max(bound.energy.lower, 0.0)) - most, 0.0);
    result.energy = {square(least), square(largest + most)};
    result.upper = most > 0 ? most / least : 0;
    return result;
  }
  // The solution's energy is the gain plus the squared error, and the relative error grows with the error.
  const double value = -Residual(op, load, nullptr).at(v);
  const double uncertainty = 2 * (load.error + stage_rounding * op.tree().size() * load.size) * norm +
                             2 * bound.allowances.jumps * (largest + bound.error);
  result.gain = 2 * value - (bound.energy.lower + bound.energy.upper) / 2;
  const double least_gain = 2 * value - bound.energy.upper - uncertainty;
  result.energy = {std::max(least_gain, 0.0), 2 * value - bound.energy.lower + uncertainty + square(bound.error)};
  if (result.energy.upper < 0) contradiction("the energy of the solution is at most {}", result.energy.upper);
  if (norm == 0) result.upper = 1;
  if (least_gain > 0) result.upper = bound.error / std::sqrt(least_gain + square(bound.error));
  return result;
}

double weighted_field_error(const Operator& op, const CertifiedFunction& primal, const Envelope& weight) {
  if (primal.error == 0) return 0;
  const double crude = std::sqrt(weight.largest()) * primal.error;
  return weight.is_constant() ? crude : std::fmin(weighted_bound(op, primal, weight).error, crude);
}

double largest_dual_norm(const Operator& op, const Load& density, const CellTensor& v, double reference) {
  const LogField& field = *op.field();
  const double root = std::sqrt(field.envelope(field_inverse).largest());
  if (field.floors.empty() || density.parts.empty()) return root * reference;
  const BalancedFlux flux = flux_for_floors(op, density, space_grids(op, v.grids), floor_flux_accuracy / root);
  const RandomFunction whole = gathered_flux(op, flux, std::identity());
  double energy = coordinators(op, [&] { return largest_complementary_energy(field, whole); });
  if (flux.function) energy += order_zero_energy(op, *flux.function, 1);
  const Imbalance rest = imbalance_of(op, density, flux, nullptr, reference);
  const double imbalance =
      dual_norm(op, rest.load, rest.function, floor_flux_accuracy * reference / root, Sides::upper).upper;
  return std::fmin(std::sqrt(energy) + root * (imbalance + rest.rounding), root * reference);
}

// The balanced flux is no further from the true one than the error plus its own distance from that of the function.
FluxVariable field_flux_variable(const Operator& op, const CertifiedFunction& primal, const Lifting& test) {
  const LogField& field = *op.field();
  const Envelope above = field.envelope(field_itself);
  const FieldBound bound = weighted_bound(op, primal, above);
  const Imbalance rest = imbalance_of(op, primal.load, bound.flux, nullptr, 1);
  const double norm = wide_norm(op, test.function);
  const double lifting = primal.load.lifting ? std::sqrt(field.mean(above * above)) * primal.load.lifting->error : 0;
  const double data = flux_allowance(op, {primal.load, rest.function, 0}, test, norm, 0) +
                      (lifting + rest.rounding) * norm +
                      (std::sqrt(bound.energy.upper) + bound.error + lifting) * test.error;
  return {space_integral(op, Residual(op, rest.load, &rest.function), test.function),
          {2 * bound.error * reference_profile(op, test.function).norm, data}};
}

Spectrum field_correction(const Operator& op, const CertifiedFunction& primal, const CertifiedFunction& adjoint) {
  const LogField& field = *op.field();
  const RandomFunction first = gradient_of(op, with_lifting(primal.load, primal.function));
  const RandomFunction second = gradient_of(op, with_lifting(adjoint.load, adjoint.function));
  const double first_norm = energy_norm_of(op, primal);
  const double second_norm = energy_norm_of(op, adjoint);
  const double accuracy = std::fmax(correction_share * primal.error / first_norm * adjoint.error / second_norm, 1e-16);
  const FieldProduct own = field_product(op, first, second, 1, accuracy);
  const double centre = coordinators(op, [&] { return plain_product(field, first, second); }) - own.value;
  const Envelope envelope = field.envelope(field_itself);
  double radius = own.error + std::expm1(field.error) * first_norm * second_norm +
                  field_jumps(op, primal.load, primal.function, envelope) * second_norm +
                  field_jumps(op, adjoint.load, adjoint.function, envelope) * first_norm;
  const auto lifting_error = [](const Load& load) { return load.lifting ? load.lifting->shifted_error() : 0; };
  if (primal.load.lifting)
    radius += (second_norm + adjoint.error + lifting_error(adjoint.load)) * lifting_error(primal.load);
  if (adjoint.load.lifting) radius += (first_norm + primal.error) * lifting_error(adjoint.load);
  return {centre - radius, centre + radius};
}

}  // namespace htwave
