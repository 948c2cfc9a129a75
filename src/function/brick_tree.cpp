#include "function/brick_tree.hpp"

#include <cmath>

namespace htwave {
namespace {

/// On a cell of length h, a function differs from its projection onto degree 6 by at most this times h times its
/// derivative, in L2: 1 / (2 sqrt(7 * 8)), from Legendre's differential equation.
constexpr double projection_constant = 0.06682;

}  // namespace

BrickTree::BrickTree(const Partition& partition, BoxFitter& fitter, const DataSpace& space, double allowance)
    : partition_(&partition),
      fitter_(&fitter),
      space_(&space),
      leaves_(partition.nodes().size(), 1),
      fit_error_(std::max(partition.error(), partition.negligible())) {
  (void)std::frexp(std::max(partition.largest_value(), partition.error()), &exponent_);
  for (auto node = std::ssize(leaves_) - 1; node >= 0; --node) {
    if (const int first = partition.nodes()[node].first_child; first >= 0)
      leaves_[node] = leaves_[first] + leaves_[first + 1];
  }
  coarsen(allowance);
}

void BrickTree::coarsen(double allowance) {
  std::optional<Brick> whole = descend(0, {}, std::ldexp(allowance * partition_->size(), -exponent_));
  if (whole) bricks_[0] = std::move(*whole);
}

Brick BrickTree::leaf_brick(const BoxSurvey& survey, const CellBox& box) {
  BoxError error = survey.error;
  Brick brick =
      survey.is_constant ? Brick{box, {1, 1, 1}, {survey.value}} : fitter_->fit(box, partition_->negligible(), error);
  fit_error_.add(error);
  const double root = std::sqrt(volume_of(box));
  for (double& coefficient : brick.coefficients) coefficient = std::ldexp(coefficient, -exponent_) * root;
  return brick;
}

// The allowance is shared out in proportion to the number of leaves, which are dense where the function is rough.
std::optional<Brick> BrickTree::descend(int node, const CellBox& box, double allowance) {
  if (auto known = bricks_.extract(node)) return std::move(known.mapped());
  const auto& [survey, first, depth] = partition_->nodes()[node];
  if (first < 0) return leaf_brick(survey, box);
  std::array<std::optional<Brick>, 2> halves;
  for (int side = 0; side < 2; ++side)
    halves.at(side) = descend(first + side, half_of(box, survey.axis, side), allowance);
  if (halves[0] && halves[1]) {
    MergedBrick both = merged(*halves[0], *halves[1], survey.axis);
    const Cell& cell = box.at(survey.axis);
    const double squared_loss =
        square(both.lost * projection_constant * cell.width() * space_->norms.slopes[survey.axis]);
    if (squared_loss <= square(allowance) * leaves_[node] / leaves_[0]) {
      squared_losses_[{survey.axis, cell.level}] += squared_loss;
      return std::move(both.whole);
    }
  }
  for (int side = 0; side < 2; ++side) {
    if (halves.at(side)) bricks_[first + side] = std::move(*halves.at(side));
  }
  return std::nullopt;
}

std::vector<const Brick*> BrickTree::bricks() const {
  std::vector<const Brick*> all;
  all.reserve(bricks_.size());
  for (const auto& [node, brick] : bricks_) all.push_back(&brick);
  return all;
}

// The boxes that are merged along one axis at one level are disjoint.
Vector BrickTree::merging_errors() const {
  Vector errors(space_->spans.size());
  for (const auto& [place, squared] : squared_losses_) errors[place.first] += std::sqrt(squared);
  return errors;
}

}  // namespace htwave
