#include "operator/model_spectrum.hpp"

#include <cmath>

#include "core/watch.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr int ground_bisections = 40;
constexpr int ground_iterations = 2;

/// Linear elements with a lumped mass: the form is the sum of links[k] (z[k+1] - z[k])^2 and of levels[k] z[k]^2.
struct LumpedLine {
  Vector places;
  Vector masses;
  Vector levels;
  Vector links;

  /// The pivots of the form less `shift` times the mass, as far as they are positive. Returns whether all are.
  bool factorise(double shift, Vector& pivots) const {
    double excess = 0;  // of a pivot over the next link, which would otherwise cancel
    for (std::size_t k = 0; k < places.size(); ++k) {
      excess = (k == 0 ? 0 : links[k - 1] * excess / pivots[k - 1]) + levels[k] - shift * masses[k];
      pivots[k] = excess + links[k];
      if (!(pivots[k] > 0)) return false;
    }
    return true;
  }
};

/// On every `stride`-th point of the mesh.
LumpedLine lumped_line(const DriftLine& line, const WeightShape& shape, bool is_solenoidal, Size stride) {
  const Size last = std::ssize(line.mesh) - 1;
  LumpedLine lumped;
  for (Size k = 0; k <= last; k += stride) {
    const Size before = std::max<Size>(k - stride, 0);
    const Size after = std::min(k + stride, last);
    const double mass = (line.mesh[after] - line.mesh[before]) / 2;
    const double slope = shape.slope(line.mesh[k]);
    const double divergence = is_solenoidal ? 0 : (line.difference[after] - line.difference[before]) / 2;
    lumped.places.push_back(line.mesh[k]);
    lumped.masses.push_back(mass);
    lumped.levels.push_back(mass * (line.potential[k] - (line.diffusion * slope + line.sum[k]) * slope) -
                            divergence / 2);
    lumped.links.push_back(k == last ? 0 : line.diffusion / (line.mesh[after] - line.mesh[k]));
  }
  const auto [lower, upper] = line.side.boundary;
  if (takes_flux(lower)) lumped.levels.front() += line.side.robin[0] - line.difference.front() / 2;
  if (takes_flux(upper)) lumped.levels.back() += line.side.robin[1] + line.difference.back() / 2;
  const std::array all{&lumped.places, &lumped.masses, &lumped.levels, &lumped.links};
  if (lower == Boundary::dirichlet) {
    lumped.levels[1] += lumped.links[0];
    for (Vector* values : all) values->erase(values->begin());
  }
  if (upper == Boundary::dirichlet) {
    for (Vector* values : all) values->pop_back();
  }
  return lumped;
}

LineGround lumped_ground(const LumpedLine& line, double length) {
  const std::size_t size = line.places.size();
  // The eigenvalue is above the least level, and below the Rayleigh quotient of each hat function.
  double lower = std::numeric_limits<double>::infinity();
  double upper = lower;
  for (std::size_t k = 0; k < size; ++k) {
    lower = std::min(lower, line.levels[k] / line.masses[k]);
    upper = std::min(upper, (line.levels[k] + line.links[k] + (k == 0 ? 0 : line.links[k - 1])) / line.masses[k]);
  }
  lower -= upper - lower;
  Vector pivots(size);
  for (int step = 0; step < ground_bisections; ++step) {
    const double middle = (lower + upper) / 2;
    (line.factorise(middle, pivots) ? lower : upper) = middle;
  }
  line.factorise(lower, pivots);
  Vector z(size, 1);
  for (int step = 0; step < ground_iterations; ++step) {
    for (std::size_t k = 0; k < size; ++k)
      z[k] = ((upper - lower) * line.masses[k] * z[k] + (k == 0 ? 0 : line.links[k - 1] * z[k - 1])) / pivots[k];
    for (std::size_t k = size - 1; k-- > 0;) z[k] += line.links[k] * z[k + 1] / pivots[k];
  }
  std::array<double, 3> moments{};
  for (std::size_t k = 0; k < size; ++k) {
    const double mass = line.masses[k] * square(z[k]);
    const double offset = line.places[k] - line.places[0];
    moments = {moments[0] + mass, moments[1] + mass * offset, moments[2] + mass * square(offset)};
  }
  const double mean = moments[1] / moments[0];
  constexpr double least_deviation = 1e-6;  // in units of the side; less is lost to cancellation
  return {lower, line.places[0] + mean,
          std::max(moments[2] / moments[0] - square(mean), square(least_deviation * length))};
}

/// What the terms -K_ij psi_i' psi_j' - J_ij (x_j - mean_j) psi_i' with i != j, and the mixed derivatives, add.
double coupling_correction(const DriftBlock& block, std::span<const DriftLine> lines,
                           std::span<const WeightShape> shapes, std::span<const LineGround> grounds) {
  const Size size = block.diffusion.rows();
  Matrix stiffness(size, size);  // the potential is x' stiffness x around the lines' means
  double correction = 0;
  double room = std::numeric_limits<double>::infinity();  // the least squared half side over K
  for (Size i = 0; i < size; ++i) {
    const double slope = shapes[i].slope(grounds[i].mean);
    double force = 0;
    for (Size j = 0; j < size; ++j) {
      if (j == i) continue;
      const double other = shapes[j].slope(grounds[j].mean);
      const double wind = block.jacobian(i, j) * (grounds[j].mean - lines[j].mean);
      const double mixed = block.diffusion(i, j);
      correction -= (mixed * other + wind) * slope;
      force += (2 * mixed * other + wind) * shapes[i].curvature + block.jacobian(j, i) * other;
      stiffness(i, j) = -mixed * shapes[i].curvature * shapes[j].curvature -
                        (block.jacobian(i, j) * shapes[i].curvature + block.jacobian(j, i) * shapes[j].curvature) / 2;
    }
    const double length = lines[i].side.upper - lines[i].side.lower;
    stiffness(i, i) = lines[i].diffusion / square(2 * grounds[i].variance);
    correction -= std::sqrt(lines[i].diffusion * stiffness(i, i)) +
                  std::min(square(force) / (4 * stiffness(i, i)), std::abs(force) * length);
    room = std::min(room, square(length / 2) / lines[i].diffusion);
  }
  const Matrix root = square_root_factor(block.diffusion);
  // A mode that is not confined falls as far as the box lets it.
  for (const double mode : eigenvalues(product(product(root, stiffness), transpose(root))))
    correction += mode > 0 ? std::sqrt(mode) : mode * room;
  return correction;
}

}  // namespace

LineGround line_ground(const DriftLine& line, const WeightShape& shape, bool is_solenoidal) {
  poll_limits();
  const double length = line.side.upper - line.side.lower;
  LineGround fine = lumped_ground(lumped_line(line, shape, is_solenoidal, 1), length);
  // Richardson's extrapolation, since the errors of all lines add up.
  fine.value += (fine.value - lumped_ground(lumped_line(line, shape, is_solenoidal, 2), length).value) / 3;
  return fine;
}

double model_eigenvalue(const DriftModel& model, std::span<const WeightShape> shapes,
                        std::span<const LineGround> grounds) {
  double value = model.reaction;
  for (const LineGround& ground : grounds) value += ground.value;
  for (const DriftBlock& block : model.blocks) {
    value += coupling_correction(block, std::span(model.lines).subspan(block.first), shapes.subspan(block.first),
                                 grounds.subspan(block.first));
  }
  return value;
}

}  // namespace htwave
