#include "operator/drift_model.hpp"

#include <numbers>
#include <numeric>

#include "linalg/lu.hpp"
#include "linalg/products.hpp"
#include "operator/data_marginals.hpp"
#include "operator/factor_means.hpp"

namespace htwave {
namespace {

constexpr int drift_block_size = 64;
constexpr int linearising_rounds = 24;
constexpr double settled_change = 1e-3;
constexpr int most_doublings = 24;
/// Relative to the terms of a sum, which fits may have changed this much.
constexpr double model_cancellation = 1e-2;
constexpr double negligible_rate = 1e-9;  // relative to the largest in a block
constexpr int divergence_probes = 4;
constexpr double probe_deviation = 1e-4;  // in units of the side
// A line's mesh has Chebyshev's points, cells that halve towards a free face, and points around the steady density.
constexpr int chebyshev_cells = 20;
constexpr std::array face_levels{6, 12};
constexpr int steady_points = 10;  // on each side, half a deviation apart
constexpr double least_mesh_width = 1e-5;

/// 1 if there are no summands.
double mean_coefficient(FactorMeans& means, std::span<const Summand> summands, std::string_view option) {
  double sum = 0;
  for (const Summand& summand : summands) {
    for (const SparseSum::Product& product : means.expand(summand.terms, option, true).products)
      sum += means.mean(product, [](const SparseSum::Factor&, double) {});
  }
  return std::isnormal(sum) && sum > 0 ? sum : 1;
}

/// b + v and b - v.
using FieldPair = std::array<double, 2>;

/// One component of b or of v, with its share in each member of a FieldPair.
struct FieldComponent {
  int coordinate = 0;
  FieldPair signs{};
  SparseSum sum;
};

struct LinearisedFields {
  std::array<Vector, 2> means;
  std::array<std::vector<Matrix>, 2> jacobians;  ///< by block
};

LinearisedFields linearised_fields(FactorMeans& means, std::span<const FieldComponent> components,
                                   const DriftModel& model) {
  LinearisedFields fields{{Vector(model.lines.size()), Vector(model.lines.size())}, {}};
  for (const DriftBlock& block : model.blocks) {
    for (auto& jacobian : fields.jacobians) jacobian.emplace_back(block.diffusion.rows(), block.diffusion.rows());
  }
  for (const FieldComponent& component : components) {
    const int i = component.coordinate;
    const int block = i / drift_block_size;
    for (const SparseSum::Product& product : component.sum.products) {
      const double mean = means.mean(product, [&](const SparseSum::Factor& factor, double rest) {
        if (factor.coordinate >= std::ssize(model.lines) || factor.coordinate / drift_block_size != block) return;
        for (int k = 0; k < 2; ++k) {
          fields.jacobians.at(k)[block](i % drift_block_size, factor.coordinate % drift_block_size) +=
              component.signs.at(k) * rest * means.fit(factor).slope;
        }
      });
      for (int k = 0; k < 2; ++k) fields.means.at(k)[i] += component.signs.at(k) * mean;
    }
  }
  return fields;
}

bool seems_solenoidal(FactorMeans& means, std::span<const FieldComponent> components, const DriftModel& model,
                      int coordinates) {
  double place = 0;
  for (int probe = 0; probe < divergence_probes; ++probe) {
    std::vector<NormalDensity> point;
    for (int i = 0; i < coordinates; ++i) {
      place = std::fmod(place + std::numbers::phi, 1);
      point.push_back({means.span(i).at({}, place), probe_deviation * means.span(i).length()});
    }
    means.set_densities(point);
    const LinearisedFields fields = linearised_fields(means, components, model);
    double divergence = 0;
    double size = 0;
    for (const Matrix& jacobian : fields.jacobians[1]) {
      divergence += trace(jacobian);
      for (const double rate : diagonal(jacobian)) size += std::abs(rate);
    }
    if (std::abs(divergence) > model_cancellation * size) return false;
  }
  return true;
}

std::optional<Matrix> inverse_if_regular(const Matrix& a) {
  const PartialLu lu(a, a.rows());
  if (!lu.succeeded()) return std::nullopt;
  Matrix columns = Matrix::identity(a.rows());
  for (Size k = 0; k < a.rows(); ++k) {
    lu.forwards(columns.row(k));
    lu.backwards(columns.row(k));
  }
  return transposed(columns);
}

/// The C with S C + C S' = 2 K, by Smith's doubling of the series for the Cayley transform. Nothing unless all
/// eigenvalues of S have positive real parts.
std::optional<Matrix> steady_covariance(const Matrix& restoring, const Matrix& diffusion) {
  const double shift = largest_magnitude(restoring);
  Matrix shifted = restoring;
  add(shift, Matrix::identity(shifted.rows()), shifted.view());
  const std::optional<Matrix> inverse = inverse_if_regular(shifted);
  if (!inverse) return std::nullopt;
  Matrix step = Matrix::identity(shifted.rows());
  add(-2 * shift, *inverse, step.view());
  Matrix covariance = product(product(*inverse, diffusion), transpose(*inverse));
  scale(covariance.view(), 4 * shift);
  for (int doubling = 0; doubling < most_doublings && squared_norm(step) < 1 / square(negligible_rate); ++doubling) {
    if (squared_norm(step) < negligible_rate) return covariance;
    multiply(product(step, covariance), transpose(step), covariance.view(), 1, 1);
    step = product(step, step);
  }
  return std::nullopt;
}

Matrix principal_part(const Matrix& a, const std::vector<int>& members) {
  Matrix part(std::ssize(members), std::ssize(members));
  for (Size i = 0; i < part.rows(); ++i) {
    for (Size j = 0; j < part.rows(); ++j) part(i, j) = a(members[i], members[j]);
  }
  return part;
}

/// Sets the steady marginals of the coordinates of a block that the linearised process confines. `restoring` and
/// `forces` are the Jacobian and the means of b - v.
void set_steady_marginals(const FactorMeans& means, const DriftModel& model, const DriftBlock& block,
                          const Matrix& restoring, const Vector& forces, std::vector<NormalDensity>& marginals) {
  const double noise = negligible_rate * largest_magnitude(restoring);
  const auto set = [&](int k, double offset, double variance) {
    const int i = block.first + k;
    const Span& span = means.span(i);
    if (!(variance > 0 && std::sqrt(variance) < means.flat(i).deviation && std::isfinite(offset))) return;
    marginals[i] = {std::clamp(means.mean_place(i) - offset, span.lower, span.upper), std::sqrt(variance)};
  };
  // A position has no restoring force of its own, but may be confined through its velocity.
  std::vector<int> members;
  for (const double least_rate : {-noise, noise}) {
    members.clear();
    for (int k = 0; k < restoring.rows(); ++k) {
      if (model.lines[block.first + k].side.boundary[0] != Boundary::periodic && restoring(k, k) > least_rate &&
          largest_magnitude(restoring.view().row_range(k, 1)) > noise)
        members.push_back(k);
    }
    if (members.empty()) return;
    const Matrix part = principal_part(restoring, members);
    const std::optional<Matrix> covariance = steady_covariance(part, principal_part(block.diffusion, members));
    const std::optional<Matrix> inverse = inverse_if_regular(part);
    if (!covariance || !inverse) continue;
    Vector own_forces;
    for (const int k : members) own_forces.push_back(forces[block.first + k]);
    for (Size k = 0; k < part.rows(); ++k) set(members[k], dot(inverse->row(k), own_forces), (*covariance)(k, k));
    return;
  }
  for (const int k : members)
    set(k, forces[block.first + k] / restoring(k, k), block.diffusion(k, k) / restoring(k, k));
}

/// Takes full steps towards a fixed point, and halves them whenever they turn round.
class DampedSteps {
 public:
  double operator()(double change) {
    if (change * last_ < 0) share_ /= 2;
    last_ = change;
    return share_ * change;
  }

 private:
  double share_ = 1;
  double last_ = 0;
};

/// Densities under which the linearised process has about these as its steady marginals.
std::vector<NormalDensity> consistent_marginals(FactorMeans& means, std::span<const FieldComponent> components,
                                                const DriftModel& model) {
  std::vector<NormalDensity> flat(model.lines.size());
  for (int i = 0; i < std::ssize(model.lines); ++i) flat[i] = means.flat(i);
  std::vector<NormalDensity> marginals = flat;
  std::vector<std::array<DampedSteps, 2>> steps(flat.size());
  double change = 1;
  for (int round = 0; round < linearising_rounds && change > settled_change; ++round) {
    means.set_densities(marginals);
    const LinearisedFields fields = linearised_fields(means, components, model);
    std::vector<NormalDensity> targets = flat;
    for (std::size_t k = 0; k < model.blocks.size(); ++k)
      set_steady_marginals(means, model, model.blocks[k], fields.jacobians[1][k], fields.means[1], targets);
    change = 0;
    for (std::size_t i = 0; i < flat.size(); ++i) {
      const double move = steps[i][0](targets[i].centre - marginals[i].centre);
      const double growth = steps[i][1](std::log(targets[i].deviation / marginals[i].deviation));
      marginals[i] = {marginals[i].centre + move, marginals[i].deviation * std::exp(growth)};
      change = std::max({change, std::abs(move) / marginals[i].deviation, std::abs(growth)});
    }
  }
  return marginals;
}

/// psi' = -(b + v) / (2 K) makes the operator on one line symmetric. For a confined coordinate the steady variance
/// replaces K over the restoring rate, which accounts for the couplings.
WeightShape balanced_shape(const DriftLine& line, int i, const LinearisedFields& fields, const NormalDensity& marginal,
                           bool is_confined) {
  const Side& side = line.side;
  if (side.boundary[0] == Boundary::periodic) return {.centre = side.lower};
  const auto sum = fields.jacobians[0][i / drift_block_size].row(i % drift_block_size);
  const auto difference = fields.jacobians[1][i / drift_block_size].row(i % drift_block_size);
  WeightShape shape{-sum[i % drift_block_size] / (2 * line.diffusion), line.mean,
                    -fields.means[0][i] / (2 * line.diffusion)};
  if (is_confined && side.lower < marginal.centre && marginal.centre < side.upper && dot(difference, difference) > 0)
    return {-dot(sum, difference) / dot(difference, difference) / (2 * square(marginal.deviation)), marginal.centre};
  if (shape.curvature == 0) return shape;
  const double vertex = shape.centre - shape.tilt / shape.curvature;
  const double centre = std::clamp(vertex, side.lower, side.upper);
  return {shape.curvature, centre, centre == vertex ? 0 : shape.slope(centre)};
}

Vector model_mesh(const Side& side, const NormalDensity& marginal) {
  const Span span{side.lower, side.upper};
  Vector places;
  for (int k = 1; k < chebyshev_cells; ++k)
    places.push_back(span.at({}, square(std::sin(std::numbers::pi / 2 * k / chebyshev_cells))));
  for (int level = face_levels[0]; level <= face_levels[1]; ++level) {
    if (takes_flux(side.boundary[0])) places.push_back(span.at({}, std::ldexp(1, -level)));
    if (takes_flux(side.boundary[1])) places.push_back(span.at({}, 1 - std::ldexp(1, -level)));
  }
  for (int k = -steady_points; k <= steady_points; ++k) places.push_back(marginal.centre + k * marginal.deviation / 2);
  std::ranges::sort(places);
  const double gap = least_mesh_width * span.length();
  Vector mesh{side.lower};
  const auto append = [&](double x) { mesh.insert(mesh.end(), {std::midpoint(mesh.back(), x), x}); };
  for (const double x : places) {
    if (x > mesh.back() + gap && x < side.upper - gap) append(x);
  }
  append(side.upper);
  return mesh;
}

/// Adds a component's mean over the other coordinates to its line.
void add_line_means(FactorMeans& means, const FieldComponent& component, DriftLine& line) {
  std::map<int, double> multiples;  // of the functions of the own coordinate
  for (const SparseSum::Product& product : component.sum.products) {
    bool is_constant = true;
    const double mean = means.mean(product, [&](const SparseSum::Factor& factor, double rest) {
      if (factor.coordinate != component.coordinate) return;
      multiples[factor.function] += rest;
      is_constant = false;
    });
    if (is_constant) multiples[FunctionTable::one] += mean;
  }
  for (const auto& [function, multiple] : multiples) {
    for (std::size_t k = 0; k < line.mesh.size(); ++k) {
      const double value = multiple * means.value(function, line.mesh[k]);
      line.sum[k] += component.signs[0] * value;
      line.difference[k] += component.signs[1] * value;
    }
  }
}

/// The model without b and v.
DriftModel diffusion_model(FactorMeans& means, const Problem& problem) {
  DriftModel model{.lines = std::vector<DriftLine>(problem.dim),
                   .reaction = problem.reaction,
                   .capacity = mean_coefficient(means, problem.capacity, "--capacity")};
  for (const Summand& summand : problem.interaction) model.reaction += std::isfinite(summand.least) ? summand.least : 0;
  for (int first = 0; first < problem.dim; first += drift_block_size) {
    const int size = std::min(drift_block_size, problem.dim - first);
    model.blocks.push_back({first, Matrix(size, size)});
  }
  const double conductivity = mean_coefficient(means, problem.conductivity, "--conductivity");
  const auto mean_square = [&](int i) { return means.fit({i, means.squared(means.number(problem.weight, i))}).mean; };
  for (const auto& [i, j, entry] : problem.diffusion) {
    if (i / drift_block_size != j / drift_block_size) continue;
    const double value = conductivity * entry * std::sqrt(mean_square(i)) * std::sqrt(mean_square(j));
    model.blocks[i / drift_block_size].diffusion(i % drift_block_size, j % drift_block_size) = value;
    if (i == j) model.lines[i] = {.side = problem.sides[i], .diffusion = value};
  }
  return model;
}

}  // namespace

double WeightShape::variation(const Side& side) const {
  const auto [least, most] = std::minmax({psi(side.lower), psi(side.upper), 0.0});
  return most - least;
}

DriftModel drift_model(const Problem& problem) {
  FactorMeans means(problem);
  DriftModel model = diffusion_model(means, problem);
  std::vector<FieldComponent> components;
  for (int i = 0; i < problem.dim; ++i) {
    if (!problem.convection.empty())
      components.push_back({i, {1, 1}, means.expand(problem.convection[i], "--convection")});
    if (!problem.drift.empty()) components.push_back({i, {1, -1}, means.expand(problem.drift[i], "--drift")});
  }
  model.is_solenoidal = seems_solenoidal(means, components, model, static_cast<int>(all_sides(problem).size()));
  const std::vector<NormalDensity> marginals = consistent_marginals(means, components, model);
  means.set_densities(marginals);
  LinearisedFields fields = linearised_fields(means, components, model);
  for (int i = 0; i < problem.dim; ++i) {
    DriftLine& line = model.lines[i];
    line.mean = means.mean_place(i);
    line.balanced = balanced_shape(line, i, fields, marginals[i], marginals[i].deviation < means.flat(i).deviation / 2);
    line.mesh = model_mesh(line.side, marginals[i]);
    line.sum = line.difference = Vector(line.mesh.size());
    const int potential = problem.potential ? means.number(problem.potential, i) : FunctionTable::zero;
    for (const double x : line.mesh) {
      line.potential.push_back(means.value(potential, x));
      line.steady.push_back(std::exp(-square((x - marginals[i].centre) / marginals[i].deviation) / 2));
    }
    line.data = line.steady;
  }
  for (const FieldComponent& component : components)
    add_line_means(means, component, model.lines[component.coordinate]);
  for (std::size_t k = 0; k < model.blocks.size(); ++k) model.blocks[k].jacobian = std::move(fields.jacobians[0][k]);
  set_data_marginals(problem, means, model.lines);
  return model;
}

}  // namespace htwave
