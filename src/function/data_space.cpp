#include "function/data_space.hpp"

#include <algorithm>
#include <cmath>

namespace htwave {
namespace {

/// Talenti's sharp constant: |v|_6 <= this times |grad v| in three dimensions, if v vanishes on the boundary.
constexpr double sobolev_constant = 0.4273;

// Along a line, |v|^s is at most its mean plus the integral of its derivative; a Dirichlet face removes the mean, and
// a second one halves the rest. With s = 3 in two dimensions and s = 4 in three, the inequality of Loomis and Whitney
// then bounds |v|_6 by the geometric mean of |v| + s |d_i v|. In one dimension s = 1 gives the largest value.
double sixth_norm(const TestNorms& norms, const std::vector<int>& dirichlet_faces) {
  const auto dim = static_cast<double>(norms.slopes.size());
  const double power = dim == 1 ? 1 : dim + 1;
  const int fewest_faces = std::ranges::min(dirichlet_faces);
  double bound = 1;
  for (std::size_t i = 0; i < norms.slopes.size(); ++i) {
    const int faces = dirichlet_faces[i];
    const double factor =
        dim == 3 && fewest_faces == 2 ? sobolev_constant * std::sqrt(dim) : power / std::max(faces, 1);
    bound *= std::pow(factor * norms.slopes[i] + (faces == 0 ? norms.value : 0), 1 / dim);
  }
  // The derivatives cannot all be at their largest.
  return fewest_faces > 0 ? bound / std::sqrt(dim) : bound;
}

}  // namespace

TestNorms test_norms(double value, Vector slopes, const std::vector<int>& dirichlet_faces) {
  TestNorms norms{value, std::move(slopes)};
  for (const double slope : norms.slopes) norms.traces.push_back(std::sqrt(value * (value + 2 * slope)));
  for (const double trace : norms.traces) norms.faces.push_back({trace, trace});
  norms.sixth = norms.slopes.size() <= 3 ? sixth_norm(norms, dirichlet_faces) : HUGE_VAL;
  return norms;
}

}  // namespace htwave
