// An *area* is a squared residual times the separation. By Temple's inequality it is the width times the distance to
// the separation. In a test between t and b, a function with the quotient q has the *room* (q - t) (b - q), and the
// areas of separate functions over their rooms must add up to less than 1.
#include "certify/residual_budget.hpp"

#include <algorithm>
#include <cmath>

#include "certify/lehmann.hpp"

namespace htwave {
namespace {

constexpr double own_load = 0.7;        // of a test, for the function whose interval it gives
constexpr double last_load = 0.15;      // about what is left for the one next to the separation
constexpr double widest_in_gap = 0.25;  // of the gap that a test uses, for the widths that it joins
constexpr double spare_width = 0.25;    // of a spare function, as a share of its distance from those asked for
constexpr double later_radius = 0.5;    // of a function above the cut, as a share of its distance from that
constexpr int price_rounds = 24;

struct PlannedTest {
  Size first = 0;
  Vector rooms{};  // from `first` on
};

/// The test for one end of an interval that allows the largest area. It reaches up from k if `step` is 1, and down if
/// it is -1. `separation(j)` is the one beyond the function j, or NaN if there is none.
PlannedTest planned_test(const Vector& quotients, Size k, double width, Size step, const auto& separation) {
  const auto room = [&](Size j, double beyond) {
    return (std::abs(quotients[j] - quotients[k]) + width) *
           std::max(static_cast<double>(step) * (beyond - quotients[j]), width);
  };
  Size best = k;
  double largest = 0;
  for (Size j = k; !std::isnan(separation(j)) && are_neighbours(std::ssize(quotients), std::min(j, k), std::max(j, k));
       j += step) {
    const bool has_gap = static_cast<double>(step) * (separation(j) - quotients[j]) > 0;
    const double area = std::min(own_load * room(k, separation(j)), last_load * room(j, separation(j)));
    if (has_gap && area > largest) best = j;
    if (has_gap) largest = std::max(largest, area);
  }
  PlannedTest test{std::min(k, best)};
  for (Size j = test.first; j <= std::max(k, best); ++j) test.rooms.push_back(room(j, separation(best)));
  return test;
}

double load_of(const PlannedTest& test, const Vector& areas) {
  double load = 0;
  for (Size j = 0; j < std::ssize(test.rooms); ++j) load += areas[test.first + j] / test.rooms[j];
  return load;
}

/// The areas within the `limits` that pass all tests with the least work, which is about the sum of their inverses.
/// Each test puts a price on its load, and raises it while the load exceeds 1.
Vector cheapest_areas(const std::vector<PlannedTest>& tests, const Vector& limits) {
  Vector prices;
  for (const PlannedTest& test : tests) prices.push_back(1 / std::ranges::min(test.rooms));
  Vector areas;
  for (int round = 0; round < price_rounds; ++round) {
    areas.assign(limits.size(), 0);
    for (std::size_t t = 0; t < tests.size(); ++t) {
      for (Size j = 0; j < std::ssize(tests[t].rooms); ++j) areas[tests[t].first + j] += prices[t] / tests[t].rooms[j];
    }
    for (std::size_t j = 0; j < areas.size(); ++j) areas[j] = std::fmin(limits[j], 1 / std::sqrt(areas[j]));
    for (std::size_t t = 0; t < tests.size(); ++t) prices[t] *= square(load_of(tests[t], areas));
  }
  for (const PlannedTest& test : tests) {
    const double load = std::max(load_of(test, areas), 1.0);
    for (double& area : std::span(areas).subspan(test.first, test.rooms.size())) area /= load;
  }
  return areas;
}

/// Each end of an interval rests on an end of a neighbour's, beyond a gap, so the widths must stay below the gaps.
Vector widths_of_ends(const Vector& quotients, const Vector& widths, Size count, const SpectrumCut& cut) {
  Vector ends;
  for (Size k = 0; k < cut.place; ++k) {
    double above = 0;
    for (Size j = k; j < cut.place && are_neighbours(std::ssize(quotients), k, j); ++j)
      above = j + 1 == cut.place ? HUGE_VAL : std::max(above, quotients[j + 1] - quotients[j]);
    double below = 0;
    for (Size j = k; j >= 0 && are_neighbours(std::ssize(quotients), j, k); --j)
      below = j == 0 ? HUGE_VAL : std::max(below, quotients[j] - quotients[j - 1]);
    const double width = std::max(widths[k], k < count ? 0 : spare_width * (quotients[k] - quotients[count - 1]));
    const double gap = std::max(std::min(above, below), spare_width * std::min(cut.radius, width));
    ends.push_back(std::min(std::isinf(below) ? width : width / 2, widest_in_gap * gap));
  }
  return ends;
}

}  // namespace

Vector residual_budget(const Vector& quotients, Vector widths, const SpectrumCut& cut, bool is_joint) {
  const Size count = std::ssize(widths);
  const Size size = std::ssize(quotients);
  widths.resize(size, widths.back());
  Vector areas;
  for (Size k = 0; k < size; ++k) {
    const double distance = k < cut.place ? (is_joint ? 0 : spare_width * (cut.separation - quotients[k]))
                                          : later_radius * (quotients[k] - quotients[cut.place]);
    areas.push_back(square(std::max({cut.radius, is_joint ? widths[k] : 0, distance})));
    if (is_joint && k < cut.place)
      areas[k] = std::min(areas[k], widths[k] * std::max(cut.separation - quotients[k], widths[k]));
  }
  if (!is_joint) {
    const Vector ends = widths_of_ends(quotients, widths, count, cut);
    const auto above = [&](Size j) {
      return j + 1 < cut.place ? quotients[j + 1] - ends[j + 1] : j < cut.place ? cut.separation : NAN;
    };
    const auto below = [&](Size j) { return j > 0 ? quotients[j - 1] + ends[j - 1] : NAN; };
    std::vector<PlannedTest> tests;
    std::vector<bool> is_separation(size + 1);
    for (Size k = 0; k < cut.place; ++k) {
      if (k >= count && !is_separation[k]) continue;
      tests.push_back(planned_test(quotients, k, ends[k], 1, above));
      is_separation[k + std::ssize(tests.back().rooms)] = true;
      if (k < count && !are_neighbours(size, 0, k)) tests.push_back(planned_test(quotients, k, ends[k], -1, below));
    }
    areas = cheapest_areas(tests, areas);
  }
  for (Size k = 0; k < size; ++k) areas[k] = std::sqrt(areas[k] / (is_joint ? cut.separation : quotients[k]));
  return areas;
}

}  // namespace htwave
