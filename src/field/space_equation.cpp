#include "field/space_equation.hpp"

namespace htwave {

// The lifting does not depend on the parameters, so it is its own mean.
SpaceData::SpaceData(const Operator& op, const Load& whole, const PointSpace& space) {
  const Communicator& comm = op.tree().comm();
  Load own;
  comm.together([&] { own = without_lifting(whole); });
  if (!own.parts.empty()) load = gathered(op, own);
  RandomFunction gradient;
  if (whole.parts.size() > own.parts.size()) {
    gradient = gradient_of(op, whole.lifting->function);
    image = gathered(op, Load{{whole.parts.back()}});
  }
  comm.together([&] {
    const LogField& field = *op.field();
    const ParameterChain one = unit_chain(field);
    Matrix last(std::ssize(space.energies()), 1);
    if (own.parts.empty()) load.chain = one;
    loads = own.parts.empty() ? last : space.tested(load.components[0], load.components[1]);
    if (!image.components.empty()) {
      lifting = combined(space.values(gradient.components), chain_products(field, gradient.chain, one));
      const Matrix mean = chain_products(field, image.chain, one);
      for (SpaceArray& component : image.components) component.core = product(component.core, mean);
      last = space.tested(image.components[0], image.components[1]);
      add(1, space.tested(lifting), last.view());
    }
    loads = side_by_side(loads, last);
  });
}

Message SpaceSolution::packed() && {
  values.insert(values.begin(), std::move(array));
  return std::move(values);
}

SpaceSolution SpaceSolution::unpacked(Message message) {
  return {std::move(message[0]), {std::move_iterator(message.begin() + 1), std::move_iterator(message.end())}};
}

double SpaceEquation::energy(const PointCoefficient& k, const SpaceSolution& solution) const {
  const PointCoefficient weight = power() > 0 ? k : k.inverse();
  double sum = dot(weight.times(solution.values), solution.values);
  if (const Matrix image = space().order_zero(solution.array); image.size() > 0)
    sum += dot(product(image, weight.matrices.plain).values(), solution.array.values());
  return sum;
}

SpaceSolution FunctionEquation::solve(const SpaceSystem& system, const SpaceSolution* start) const {
  Matrix residual = product(loads_, system.mixing);
  SpaceSolution found{Matrix(residual.rows(), residual.columns()), combined(lifting_, system.lifted)};
  if (start != nullptr) {
    found.array = start->array;
    add(1, space_->at_points(found.array), found.values);
    if (const Matrix image = space_->order_zero(found.array); image.size() > 0) add(-1, image, residual.view());
  }
  const Matrix change = space_->solve(system.k, found.values, residual, system.aim);
  add(1, change, found.array.view());
  add(1, space_->at_points(change), found.values);
  if (!system.aim.is_for_flux) return found;
  Matrix rest = space_->smoothed(std::move(residual));
  found.values = system.k.times(found.values);
  add(1, space_->at_points(rest), found.values);
  multiply(found.array, system.k.matrices.plain, rest.view(), 1, 1);
  found.array = std::move(rest);
  return found;
}

FluxEquation::FluxEquation(const PointSpace& space, const FluxSpace* fluxes, const SpaceData& data)
    : fluxes_(fluxes), function_(space, data.loads, data.lifting), lifting_(data.lifting) {
  if (space.has_order_zero()) functions_ = space.smoothed(data.loads);
  if (fluxes == nullptr) return;
  const auto balancing = [&](const RandomFunction& f) {
    return f.components.empty() ? PointFlux(space.dim(), Matrix(space.points().size(), 1))
                                : fluxes->balancing(f.components[0], f.components[1]);
  };
  PointFlux last = balancing(data.image);
  add(1, lifting_, last);
  balances_ = balancing(data.load);
  for (int i = 0; i < space.dim(); ++i) balances_[i] = side_by_side(balances_[i], last[i]);
}

SpaceSolution FluxEquation::balancing() const {
  if (fluxes_ == nullptr) return {functions_, space().at_points(functions_)};
  SpaceSolution all{Matrix(0, balances_[0].columns()), balances_};
  if (functions_.size() == 0) return all;
  all.array = functions_;
  add(-1, fluxes_->balancing_order_zero(functions_), all.values);
  return all;
}

// With terms of order zero, continuous elements give the function, and their flux is a good start.
SpaceSolution FluxEquation::solve(const SpaceSystem& system, const SpaceSolution* start) const {
  SpaceSolution found{Matrix(0, system.mixing.columns()), combined(balances_, system.mixing)};
  if (functions_.size() > 0) {
    SpaceSystem own = system;
    own.aim.is_for_flux = true;
    SpaceSolution first = function_.solve(own, start);
    if (fluxes_ == nullptr) return first;
    found.array = std::move(first.array);
    add(-1, fluxes_->balancing_order_zero(found.array), found.values);
    add(-1, found.values, first.values);
    add(1, fluxes_->at_points(fluxes_->tested(first.values)), found.values);
  } else if (start != nullptr) {
    found.values = start->values;
  }
  lower_flux(*fluxes_, system, lifting_, found.values);
  return found;
}

Matrix lower_flux(const LinkSpace& space, const SpaceSystem& system, const PointFlux& lifting, PointFlux& flux) {
  PointFlux gradient = combined(lifting, system.lifted);
  gradient.resize(flux.size(), Matrix(flux[0].rows(), flux[0].columns()));
  Matrix residual = space.tested(gradient);
  Matrix change = space.solve(system.k.inverse(), flux, residual, system.aim);
  add(1, space.at_points(change), flux);
  return change;
}

}  // namespace htwave
