// From certified functions on the unit cube to what users get.
#include <algorithm>
#include <cmath>

#include "engine/assignments.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "solver/consistency.hpp"
#include "solver/eigen_parts.hpp"
#include "solver/element_iterates.hpp"
#include "solver/resources.hpp"
#include "solver/solution.hpp"
#include "solver/state_matrix.hpp"

namespace htwave {
namespace {

constexpr double wall_step = 0.01;  // of a side

/// By Hadamard's formula, an eigenvalue falls by the flux's square over the diffusion for each unit that a face moves.
double wall_energy(const Operator& op, const CellTensor& family) {
  const EnergyProfile profile = reference_profile(op, family);
  return op.tree().sum([&](int node) {
    if (!op.tree()[node].is_leaf()) return 0.0;
    const Line& line = op.line(node);
    const Cellwise slopes = derivative(mixed(family.leaf(node), square_root_factor(profile.nodes[node].outer)));
    double sum = 0;
    for (int end = 0; end < 2; ++end) {
      const Vector values = end_values(slopes, end == 0 ? 0 : slopes.grid.cells() - 1, end);
      const Vector& stiffness = line.stiffness().largest;
      if (line.fixed().at(end) && !op.coordinate(op.tree()[node].begin).has_pole.at(end))
        sum += wall_step * (end == 0 ? stiffness.front() : stiffness.back()) * dot(values, values);
    }
    return sum;
  });
}

}  // namespace

bool EigenSolver::Parts::is_confined() const {
  return valid.problem.potential || !valid.problem.interaction.empty() || !valid.problem.coulomb.empty();
}

Eigenvalue EigenSolver::Parts::in_units(const EigenvalueBounds& bounds) const {
  const auto exponent = static_cast<int>(op->exponent());
  return {std::ldexp(bounds.lower, exponent), std::ldexp(bounds.value, exponent), std::ldexp(bounds.upper, exponent),
          bounds.is_proven()};
}

Scaled EigenSolver::Parts::amplitude() const {
  const Scaled volume = op->volume() * op->capacity().unit;
  const std::int64_t half = volume.exponent() / 2;
  return {1 / std::sqrt((volume * Scaled(1, -2 * half)).value()), -half};
}

Families EigenSolver::Parts::on_box(const Families& families, const Vector& masses) const {
  Families result;
  Size first = 0;
  for (const Iterate& own : families) {
    CellTensor family = *own;
    Vector factors(members(family.tensor), amplitude().mantissa());
    for (double& factor : factors) factor /= masses.empty() ? 1 : std::sqrt(masses[first++]);
    if (result.empty() && integral_of(some_members(family, 0, 1)).mantissa() < 0) factors[0] = -factors[0];
    if (tree->owns(0)) scale_columns(family.tensor[0].values.view(), factors);
    result.push_back(share(std::move(family)));
  }
  return result;
}

std::vector<CellTensor> EigenSolver::Parts::wanted_states() const {
  const CertifiedStates found = iteration->result();
  Families families = on_box(found.families, found.certificate.masses);
  std::vector<CellTensor> wanted;
  for (Size left = count; left > 0;) {
    const Iterate family = std::move(families[wanted.size()]);
    const Size size = std::min(members(family->tensor), left);
    wanted.push_back(some_members(*family, 0, size));
    left -= size;
  }
  return wanted;
}

Outcome EigenSolver::outcome(StopReason reason) const {
  const Operator& op = *parts_->op;
  const CertifiedStates found = parts_->iteration->result();
  const Families families = parts_->on_box(found.families, found.certificate.masses);
  const std::int64_t exponent = parts_->amplitude().exponent();
  const Iterate first = share(some_members(*families[0], 0, 1));
  const Usage usage = element_usage(*first, ends_of(op));
  Outcome result{.reason = reason,
                 .error_upper = found.certificate.relative_width,
                 .rigour = op.rigour(),
                 .integral = integral_of(*first) * op.volume() * Scaled(1, exponent),
                 .coefficients = usage.coefficients,
                 .max_level = usage.max_level,
                 .function = stored(first, exponent),
                 .active = active_elements(*first, ends_of(op))};
  Vector walls;  // for each eigenvalue, of the wanted members of its family
  for (std::size_t k = 0; k < families.size(); ++k) {
    result.states.families.push_back(stored(families[k], exponent));
    const Size size = std::min(members(families[k]->tensor), parts_->count - std::ssize(walls));
    if (size == 0) continue;
    const CellTensor wanted = some_members(*found.families[k], 0, size);
    result.max_rank = std::max(result.max_rank, max_rank(some_members(wanted, 0, 1).tensor));
    walls.insert(walls.end(), size, parts_->is_confined() ? wall_energy(op, wanted) : 0);
  }
  for (const Iterate& family : parts_->on_box(found.earlier, {}))
    result.states.earlier_families.push_back(stored(family, exponent));
  for (const EigenvalueBounds& bounds : found.certificate.eigenvalues) {
    const double fall = walls[result.eigenvalues.size()];
    result.eigenvalues.push_back(parts_->in_units(bounds));
    result.radii.push_back(std::ldexp(bounds.radius, static_cast<int>(op.exponent())));
    if (fall > bounds.upper - bounds.lower)
      result.wall_effect = std::max(result.wall_effect, fall / std::abs(bounds.value));
  }
  result.suspects_missed_state = reason == StopReason::converged && !found.certificate.is_proven() &&
                                 parts_->settings.well.empty() &&
                                 parts_->floors->suspects_missed_state(found.certificate.quotients);
  result.energy = {result.eigenvalues[0].lower, result.eigenvalues[0].upper};
  require_consistent(result);
  result.max_intermediate_rank = highest_rank(history(), result.max_rank);
  return result;
}

std::vector<LeadingProducts> EigenSolver::assignments() const {
  if (dim() == 1 && parts_->settings.well.empty()) return assignments_on_a_line(parts_->count);
  const Limits limits(parts_->matrix_bytes, {});
  return assignments_of(*parts_->op, parts_->search->one_body_levels(), parts_->wanted_states());
}

std::vector<Vector> EigenSolver::matrix(std::span<const Term> terms) const {
  tree().comm().together([&] { validate({{terms.begin(), terms.end()}}, parts_->valid, "--quantity"); });
  const Limits limits(parts_->matrix_bytes, {});
  return state_matrix(*parts_->op, parts_->valid.problem, terms, parts_->wanted_states(),
                      parts_->amplitude().exponent(), parts_->settings.tolerance);
}

}  // namespace htwave
