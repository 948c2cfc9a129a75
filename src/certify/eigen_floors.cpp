#include "certify/eigen_floors.hpp"

#include <algorithm>
#include <cmath>

#include "certify/reference_spectrum.hpp"

namespace htwave {
namespace {

constexpr double crude_shortfall = 0.1;  // of the cheap floors, at most, relative to their height above the potentials
constexpr double coupled_floor_accuracy = 1e-6;
constexpr double finest_floor_accuracy = 1e-16;
constexpr double floor_share = 0.1;  // of the tolerance, for the floors of a separable operator

}  // namespace

Vector EigenFloors::floors(const Vector& quotients, double tolerance, const CellTensor* /*family*/) const {
  const auto known = [&](Size count, std::optional<double> accuracy) {
    Vector& floors = floors_[{count, accuracy}];
    if (floors.empty()) {
      floors = reference_floors(*op_, count, accuracy);
      for (double& floor : floors) floor *= op_->equivalence().lower / op_->capacity().range.upper;
    }
    return floors;
  };
  if (op_->is_reference()) {
    double accuracy = tolerance;
    for (Size k = 0; k < count_; ++k)
      accuracy = std::min(accuracy, tolerance * std::abs(quotients[k] - op_->shift()) / quotients[k]);
    return known(count_, std::max(floor_share * accuracy, finest_floor_accuracy));
  }
  const Size size = std::ssize(quotients);
  Vector crude = known(size + 1, {});
  const Tree& tree = op_->tree();
  const double constant = op_->equivalence().lower / op_->capacity().range.upper * tree.sum([&](int node) {
    return tree[node].is_leaf() ? op_->line(node).potential().minimum() : 0;
  });
  for (Size cut = size; cut > 0; --cut) {
    if (crude[cut] + crude_shortfall * (crude[cut] - constant) > quotients[cut - 1])
      return known(size + 1, coupled_floor_accuracy);
  }
  return crude;
}

}  // namespace htwave
