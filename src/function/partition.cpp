#include "function/partition.hpp"

#include <algorithm>
#include <cmath>

namespace htwave {
namespace {

// In operations of a formula, of which a core does some 50 million a second.
constexpr double work_for_fine_aim = 3e7;
constexpr double work_for_coarse_aim = 6e8;
constexpr double work_per_box = 100;
/// A round halves the boxes within this factor of the worst.
constexpr double round_reduction = 4;
/// Boxes without a bound are halved first, unless there are this many, as along a singular line.
constexpr int most_unbounded = 20'000;
/// Of the bounds on a functional's norm, from the L6/5 and the L2 norm of its density, it usually reaches this share.
constexpr double usual_share = 0.3;

}  // namespace

void ErrorTotal::add(const BoxError& error) {
  if (error.plain > 0) plain_ += std::pow(error.plain / unit_, 1.2);
  oscillation_ += square(error.oscillation / unit_);
}

double ErrorTotal::value() const { return unit_ * (std::pow(plain_, 1 / 1.2) + std::sqrt(oscillation_)); }

Partition::Partition(BoxFitter& fitter, const DataSpace& space, Aims aims)
    : fitter_(&fitter), space_(&space), aims_(aims), nodes_{{fitter.survey({}, 1, 0)}} {
  while (true) {
    take_stock();
    work_limit_ = seeks_bounds_ || error_ > aims.coarse * size_ ? work_for_coarse_aim : work_for_fine_aim;
    if (work_ >= work_limit_ || (!seeks_bounds_ && (error_ <= aims.fine * size_ || worst_ <= negligible_))) return;
    refine(0, {}, seeks_bounds_ ? HUGE_VAL : worst_ / round_reduction, false);
  }
}

double Partition::priority(const BoxSurvey& survey) const {
  return survey.error.plain + weight_ * survey.error.oscillation;
}

void Partition::take_stock() {
  // n equal plain errors add up to n^(5/6) times one, and n oscillations to n^(1/2) times one.
  const double leaves = static_cast<double>(nodes_.size() + 1) / 2;
  weight_ = 1 / std::cbrt(leaves);
  double largest_error = 0;
  int unbounded = 0;
  worst_ = largest_value_ = unbounded_volume_ = 0;
  for (const auto& [survey, first_child, depth] : nodes_) {
    if (first_child >= 0) continue;
    largest_error = std::max({largest_error, survey.error.plain, survey.error.oscillation});
    largest_value_ = std::max({largest_value_, survey.typical, std::abs(survey.value)});
    if (survey.axis >= 0) worst_ = std::max(worst_, priority(survey));
    if (survey.unbounded) unbounded_volume_ += std::ldexp(1.0, -depth);
    if (survey.unbounded && survey.axis >= 0) ++unbounded;
  }
  seeks_bounds_ = seeks_bounds_ && unbounded > 0 && unbounded < most_unbounded;

  ErrorTotal errors(largest_error);
  ErrorTotal in_l6_5(largest_value_);
  ErrorTotal in_l2(largest_value_);
  for (const auto& [survey, first_child, depth] : nodes_) {
    if (first_child >= 0) continue;
    errors.add(survey.error);
    if (survey.typical == 0) continue;
    in_l6_5.add({survey.typical * std::exp2(-depth / 1.2)});
    in_l2.add({0, survey.typical * std::exp2(-depth / 2.0)});
  }
  error_ = errors.value();
  size_ = usual_share * std::min(space_->norms.sixth * in_l6_5.value(), space_->norms.value * in_l2.value());
  negligible_ = 0.1 * aims_.fine * size_ / std::pow(leaves, 1 / 1.2);
}

void Partition::refine(int node, const CellBox& box, double threshold, bool is_new) {
  const BoxSurvey& survey = nodes_[node].survey;
  if (nodes_[node].first_child < 0) {
    const bool due = priority(survey) > threshold || (seeks_bounds_ && survey.unbounded && !is_new);
    if (!due || survey.axis < 0 || work_ >= work_limit_) return;
    nodes_[node].first_child = static_cast<int>(nodes_.size());
    for (int side = 0; side < 2; ++side) {
      nodes_.push_back({fitter_->survey(half_of(box, survey.axis, side), weight_, negligible_), -1,
                        static_cast<std::uint8_t>(nodes_[node].depth + 1)});
      work_ += work_per_box + nodes_.back().survey.cost;
    }
    is_new = true;
  }
  for (int side = 0; side < 2; ++side)
    refine(nodes_[node].first_child + side, half_of(box, survey.axis, side), threshold, is_new);
}

}  // namespace htwave
