// See "One family" in docs/eigenvalue-solver.md.
#include <algorithm>
#include <cmath>

#include "engine/directions.hpp"
#include "linalg/pencil.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr int most_steps = 12;           // of conjugate gradients
constexpr double step_reduction = 3e-3;  // of the squared gradient, after which the other nodes' errors matter more
constexpr int most_davidson_steps = 40;
constexpr Size blocks_kept = 6;            // of Davidson's basis, before it restarts
constexpr Size mean_field_modes = 2;       // that extend a leaf
constexpr double least_mode_share = 1e-3;  // of such a mode, outside the basis

/// Divides by the energies of a model in which each index feels only the mean of the others.
struct MeanField {
  Vector rows;           ///< energies above that of the present function
  Matrix row_vectors{};  ///< the rows that have them; empty for the unit vectors
  double gap = 0;        ///< that is added to each magnitude

  /// Column j has the energy columns[j].
  [[nodiscard]] Matrix divided(View x, const Vector& columns) const;
};

struct RitzVectors {
  Vector values;
  Matrix vectors;          ///< as columns
  Matrix first_residuals;  ///< of the vectors that the iteration began with
};

Matrix MeanField::divided(View x, const Vector& columns) const {
  Matrix result = row_vectors.size() > 0 ? product(row_vectors, x) : Matrix(x);
  for (Size i = 0; i < result.rows(); ++i) {
    for (Size j = 0; j < result.columns(); ++j) result(i, j) /= std::max(std::abs(rows[i] + columns[j]), gap);
  }
  return row_vectors.size() > 0 ? product(transpose(row_vectors), result) : result;
}

struct Correction {
  Matrix change;
  double gain = 0;  ///< in the form, as the mean field predicts it
};

/// About the change, orthogonal to the basis, that makes the iterate stationary. Its span is what counts: it includes
/// any direction of negative curvature found. No step is taken once the gain in the form is below `negligible`.
Correction correction(const Site& site, const MeanField& field, double negligible) {
  const View basis = site.basis;
  const View point = site.point;
  Matrix change(point.rows, point.columns);
  if (basis.columns == basis.rows) return {std::move(change)};
  const Eigenpairs columns = mean_field(site.outside.states, site.inner_means, transposed(site.coefficients));
  Matrix gradient = site.action.apply(point, site.outside.states, site.team);
  Matrix direction = change;
  double first = 0;
  double last = 0;
  for (int step = 0; step < most_steps; ++step) {
    remove_span(basis, gradient);
    Matrix next =
        product(field.divided(product(gradient, transpose(columns.vectors)), columns.values), columns.vectors);
    remove_span(basis, next);
    const double squared = dot(next.values(), gradient.values());
    if (step == 0) first = squared;
    if (!(squared > std::max(negligible, step_reduction * first))) {
      add(-1, next, change.view());
      break;
    }
    if (step > 0) add(squared / last, direction, next.view());
    direction = std::move(next);
    last = squared;
    const Matrix image = site.action.apply(direction, site.outside.states, site.team);
    const double curvature = dot(direction.values(), image.values());
    const double length = squared / curvature;
    // A change as large as the point itself says all that the model can.
    const double longest = std::sqrt(squared_norm(point) / squared_norm(direction));
    add(curvature > 0 ? -std::min(length, longest) : -longest, direction, change.view());
    if (!(curvature > 0 && length < longest)) break;
    add(-length, image, gradient.view());
  }
  return {std::move(change), first};
}

/// The residuals of the site's basis, which holds Ritz functions of the root against a capacity.
Matrix pencil_residuals(const Site& site) {
  Matrix residuals = site.action.image(site.basis, TreeOperator::complete_state, site.team);
  multiply(site.action.image(site.basis, site.space.op().mass_state(), site.team),
           site.outside.states[site.space.op().mass_state()], residuals.view(), 1, 1);
  return residuals;
}

/// For a root that is a leaf, whose mean field says little of the modes against a capacity.
RitzVectors dense_pairs(const Site& site) {
  const StateMatrices& states = site.space.states(site.node);
  Eigenpairs pairs = pencil_eigenpairs(states[TreeOperator::complete_state], states[site.space.op().mass_state()]);
  pairs.values.resize(site.basis.columns());
  return {std::move(pairs.values), transposed(pairs.vectors.view().row_range(0, site.basis.columns())),
          pencil_residuals(site)};
}

/// The lowest eigenpairs of the complete state against the mass, by Davidson's method from the site's basis. It ends
/// when the squared residuals, each times its weight, add up to `negligible`. One vector more is followed from a random
/// start, so that a level of another symmetry can enter.
RitzVectors lowest_pairs(const Site& site, const MeanField& field, const Vector& weights, double negligible) {
  const Operator& op = site.space.op();
  const Matrix start = op.has_capacity() ? qr(site.basis).q : site.basis;
  const auto mass_image = [&](View x) {
    return op.has_capacity() ? site.action.image(x, op.mass_state(), site.team) : Matrix();
  };
  const auto complete_image = [&](View x) { return site.action.image(x, TreeOperator::complete_state, site.team); };
  const Size count = start.columns();
  Matrix stray = uniform_matrix(start.rows(), 1, count);
  for (int pass = 0; pass < 2; ++pass) stray = field.divided(stray, {0.0});
  Matrix basis = side_by_side(start, new_directions(start, std::move(stray), 0, 1));
  Matrix images = complete_image(basis);
  Matrix masses = mass_image(basis);
  RitzVectors result{
      .values = {},
      .vectors = {},
      .first_residuals = op.has_capacity() ? pencil_residuals(site) : Matrix(images.view().column_range(0, count))};
  remove_span(start, result.first_residuals);
  const Size followed = basis.columns();
  double first = 0;
  for (int step = 0;; ++step) {
    const Matrix energy = product(transpose(basis), images);
    Eigenpairs pairs =
        op.has_capacity() ? pencil_eigenpairs(energy, product(transpose(basis), masses)) : eigenpairs(energy);
    const View lowest = pairs.vectors.view().row_range(0, followed);
    Matrix vectors = product(basis, transpose(lowest));
    Matrix residuals = product(images, transpose(lowest));
    const Matrix weighed = op.has_capacity() ? product(masses, transpose(lowest)) : vectors;
    Vector offsets(followed);
    for (Size k = 0; k < followed; ++k) {
      add(-pairs.values[k], weighed.view().column_range(k, 1), residuals.view().column_range(k, 1));
      offsets[k] = site.capacity * (pairs.values[0] - pairs.values[k]);
    }
    Matrix candidates = field.divided(residuals, offsets);
    Vector units = column_norms(candidates);
    double gain = 0;
    for (Size k = 0; k < count; ++k) gain += weights[k] * squared_norm(residuals.view().column_range(k, 1));
    if (step == 0) first = gain;
    result.values.assign(pairs.values.begin(), pairs.values.begin() + count);
    result.vectors = Matrix(vectors.view().column_range(0, count));
    if (step == most_davidson_steps || (step > 1 && !(gain > std::max(negligible, square(step_reduction) * first))))
      return result;
    if (basis.columns() > blocks_kept * followed) {
      Matrix kept = transposed(pairs.vectors.view().row_range(0, 2 * followed));
      if (op.has_capacity()) {
        kept = qr(kept).q;
        masses = product(masses, kept);
      }
      basis = product(basis, kept);
      images = product(images, kept);
    }
    for (double& unit : units) unit = unit > 0 ? 1 / unit : 0;
    scale_columns(candidates.view(), units);
    const Matrix added = new_directions(basis, std::move(candidates), 0, followed);
    if (added.columns() == 0) return result;
    basis = side_by_side(basis, added);
    images = side_by_side(images, complete_image(added));
    if (op.has_capacity()) masses = side_by_side(masses, mass_image(added));
  }
}

class EigenProblem final : public LocalProblem {
 public:
  explicit EigenProblem(double gap) : gap_(gap) {}

  // The form's gain from a part is its squared norm times its energy. At a corner of the conductivity, what is left
  // to gain lies in small parts of a very high energy, so a part is priced no lower than the whole change.
  [[nodiscard]] Improvement extend(const Site& site, double negligible) const override {
    const MeanField field = field_at(site);
    Correction found = correction(site, field, negligible);
    const double price = std::fmax(found.gain / squared_norm(found.change), field.gap + site.space.op().floor());
    Matrix basis = side_by_side(site.basis, new_directions(site.basis, std::move(found.change),
                                                           std::sqrt(negligible / price), site.basis.columns()));
    basis = with_images(site, std::move(basis),
                        [&](const Matrix& x) { return field.divided(x, Vector(x.columns(), field.gap)); });
    if (!site.is_leaf()) return {std::move(basis)};
    Matrix modes = transposed(field.row_vectors.view().row_range(0, mean_field_modes));
    return {side_by_side(basis, new_directions(basis, std::move(modes), least_mode_share, mean_field_modes))};
  }

  [[nodiscard]] Improvement solve_root(const Site& site, double negligible) const override {
    MeanField field = field_at(site);
    const Matrix rotated = site.is_leaf() ? product(field.row_vectors, site.basis) : site.basis;
    double lowest = 0;
    for (Size i = 0; i < rotated.rows(); ++i) lowest += field.rows[i] * site.capacity * square(rotated(i, 0));
    for (double& energy : field.rows) energy -= lowest;

    const double floor = site.space.op().floor();
    Vector weights = diagonal(site.coefficients);
    for (double& weight : weights) weight = square(weight) / (field.gap + floor);
    RitzVectors found = site.is_leaf() && site.space.op().has_capacity()
                            ? dense_pairs(site)
                            : lowest_pairs(site, field, weights, negligible);
    if (site.is_leaf()) found.first_residuals = product(field.row_vectors, found.first_residuals);
    Vector costs(rotated.columns());
    for (Size k = 0; k < rotated.columns(); ++k) {
      for (Size i = 0; i < rotated.rows(); ++i)
        costs[k] += square(site.coefficients(k, k) * found.first_residuals(i, k)) / (std::abs(field.rows[i]) + floor);
    }
    return {.basis = std::move(found.vectors), .costs = std::move(costs), .values = std::move(found.values)};
  }

 private:
  [[nodiscard]] MeanField field_at(const Site& site) const {
    if (!site.is_leaf()) return {site.field_rows, {}, site.capacity * gap_};
    Eigenpairs pairs = mean_field(site.space.states(site.node),
                                  means(site.outside.states, transposed(site.coefficients)), transposed(site.point));
    return {std::move(pairs.values), std::move(pairs.vectors), site.capacity * gap_};
  }

  double gap_;
};

}  // namespace

std::unique_ptr<LocalProblem> eigen_problem(double gap) { return std::make_unique<EigenProblem>(gap); }

}  // namespace htwave
