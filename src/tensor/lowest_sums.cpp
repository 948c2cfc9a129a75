#include "tensor/lowest_sums.hpp"

#include <algorithm>
#include <cmath>

namespace htwave {

std::vector<LevelSum> lowest_sums(const std::vector<Vector>& levels, Size count) {
  std::vector<LevelSum> sums(1);  // less the sum of the first levels
  long double ground = 0;
  for (int list = 0; list < std::ssize(levels); ++list) {
    const Vector& own = levels[list];
    if (own.empty()) continue;
    ground += own[0];
    const Size known = std::ssize(sums);
    const double highest = known == count ? sums.back().value : HUGE_VAL;
    for (Size level = 1; level < std::ssize(own); ++level) {
      for (Size k = 0; k < known && sums[k].value + (own[level] - own[0]) < highest; ++k) {
        sums.push_back({sums[k].value + (own[level] - own[0]), sums[k].raised});
        sums.back().raised[list] = level;
      }
    }
    std::ranges::stable_sort(sums, {}, &LevelSum::value);
    sums.resize(std::min(std::ssize(sums), count));
  }
  for (LevelSum& sum : sums) sum.value += static_cast<double>(ground);
  return sums;
}

}  // namespace htwave
