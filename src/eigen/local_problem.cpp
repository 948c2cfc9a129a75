#include "eigen/local_problem.hpp"

#include <algorithm>
#include <cmath>
#include <random>

#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr int most_steps = 12;            // of conjugate gradients
constexpr double step_reduction = 3e-3;   // of the squared gradient, after which the other nodes' errors matter more
constexpr double dependence = 1e-7;       // a candidate this far below the largest is lost in their Gram matrix
constexpr double rounding_share = 1e-13;  // of a candidate; a smaller part of it is noise
constexpr int most_davidson_steps = 40;
constexpr Size blocks_kept = 6;  // of Davidson's basis, before it restarts

void remove(View basis, Matrix& x) { multiply(basis, product(transpose(basis), x), x.view(), -1, 1); }

Matrix random_matrix(Size rows, Size columns, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  Matrix entries = Matrix::uninitialised(rows, columns);
  for (double& entry : entries.values()) entry = static_cast<double>(static_cast<std::int64_t>(random())) * 0x1p-63;
  return entries;
}

Matrix complete_image(const NodeAction& action, View x) {
  Matrix result;
  action.each_image(x, [&](Size state, const Matrix& image) {
    if (state == TreeOperator::complete_state) result = image;
  });
  return result;
}

}  // namespace

Matrix combination(std::span<const Matrix> states, const Vector& weights, Size size) {
  Matrix sum(size, size);
  for (std::size_t state = 0; state < states.size(); ++state) {
    if (states[state].size() > 0) add(weights[state], states[state], sum.view());
    for (Size i = 0; i < size && states[state].size() == 0; ++i) sum(i, i) += weights[state];
  }
  Matrix symmetric = transposed(sum);
  add(1, sum, symmetric.view());
  scale(symmetric.view(), 0.5);
  return symmetric;
}

Matrix new_directions(View basis, Matrix candidates, double least, Size limit) {
  limit = std::min(limit, basis.rows - basis.columns);
  if (limit <= 0 || candidates.columns() == 0) return {basis.rows, 0};
  least = std::max(least, rounding_share * std::sqrt(squared_norm(candidates)));
  for (int pass = 0; pass < 2; ++pass) {
    remove(basis, candidates);
    Eigenpairs pairs = eigenpairs(gram(candidates));
    const double threshold = pass == 0 ? std::max(square(least), square(dependence) * pairs.values.back()) : 0.25;
    const Size count =
        std::min<Size>(limit, std::ranges::count_if(pairs.values, [&](double value) { return value > threshold; }));
    if (count == 0) return {basis.rows, 0};
    const Size first = std::ssize(pairs.values) - count;
    for (Size k = first; k < first + count; ++k)
      scale(pairs.vectors.view().row_range(k, 1), 1 / std::sqrt(pairs.values[k]));
    candidates = product(candidates, transpose(pairs.vectors.view().row_range(first, count)));
  }
  return candidates;
}

Matrix MeanField::divided(View x, const Vector& columns) const {
  Matrix result = row_vectors.size() > 0 ? product(row_vectors, x) : Matrix(x);
  for (Size i = 0; i < result.rows(); ++i) {
    for (Size j = 0; j < result.columns(); ++j) result(i, j) /= std::max(std::abs(rows[i] + columns[j]), gap);
  }
  return row_vectors.size() > 0 ? product(transpose(row_vectors), result) : result;
}

Matrix correction(const NodeAction& action, std::span<const Matrix> outside, const MeanField& field,
                  const Eigenpairs& columns, View basis, View point, double negligible) {
  Matrix change(point.rows, point.columns);
  if (basis.columns == basis.rows) return change;
  Matrix gradient = action.apply(point, outside);
  Matrix direction = change;
  double first = 0;
  double last = 0;
  for (int step = 0; step < most_steps; ++step) {
    remove(basis, gradient);
    Matrix next =
        product(field.divided(product(gradient, transpose(columns.vectors)), columns.values), columns.vectors);
    remove(basis, next);
    const double squared = dot(next.values(), gradient.values());
    if (step == 0) first = squared;
    if (!(squared > std::max(negligible, step_reduction * first))) {
      add(-1, next, change.view());
      break;
    }
    if (step > 0) add(squared / last, direction, next.view());
    direction = std::move(next);
    last = squared;
    const Matrix image = action.apply(direction, outside);
    const double curvature = dot(direction.values(), image.values());
    const double length = squared / curvature;
    // A change as large as the point itself says all that the model can.
    const double longest = std::sqrt(squared_norm(point) / squared_norm(direction));
    add(curvature > 0 ? -std::min(length, longest) : -longest, direction, change.view());
    if (!(curvature > 0 && length < longest)) break;
    add(-length, image, gradient.view());
  }
  return change;
}

Matrix sampled_images(const NodeAction& action, const Vector& weights, View basis, View point, Size samples,
                      std::uint64_t seed) {
  Matrix probes = random_matrix(point.rows, samples, seed);
  remove(basis, probes);
  Matrix sum(point.rows, samples);
  action.each_image(point, [&](Size state, const Matrix& image) {
    if (state >= TreeOperator::first_open_state)
      multiply(image, product(transpose(image), probes), sum.view(), square(weights[state]), 1);
  });
  return sum;
}

// One vector more is followed from a random start, so that a level of another symmetry can enter.
RitzVectors lowest_pairs(const NodeAction& action, const MeanField& field, View start, const Vector& weights,
                         double negligible) {
  const Size count = start.columns;
  Matrix stray = random_matrix(start.rows, 1, count);
  for (int pass = 0; pass < 2; ++pass) stray = field.divided(stray, {0.0});
  Matrix basis = side_by_side(start, new_directions(start, std::move(stray), 0, 1));
  Matrix images = complete_image(action, basis);
  RitzVectors result{.values = {}, .vectors = {}, .first_residuals = Matrix(images.view().column_range(0, count))};
  remove(start, result.first_residuals);
  const Size followed = basis.columns();
  double first = 0;
  for (int step = 0;; ++step) {
    Eigenpairs pairs = eigenpairs(product(transpose(basis), images));
    const View lowest = pairs.vectors.view().row_range(0, followed);
    Matrix vectors = product(basis, transpose(lowest));
    Matrix residuals = product(images, transpose(lowest));
    Vector offsets(followed);
    for (Size k = 0; k < followed; ++k) {
      add(-pairs.values[k], vectors.view().column_range(k, 1), residuals.view().column_range(k, 1));
      offsets[k] = pairs.values[0] - pairs.values[k];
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
      const View kept = pairs.vectors.view().row_range(0, 2 * followed);
      basis = product(basis, transpose(kept));
      images = product(images, transpose(kept));
    }
    for (double& unit : units) unit = unit > 0 ? 1 / unit : 0;
    scale_columns(candidates.view(), units);
    const Matrix added = new_directions(basis, std::move(candidates), 0, followed);
    if (added.columns() == 0) return result;
    basis = side_by_side(basis, added);
    images = side_by_side(images, complete_image(action, added));
  }
}

}  // namespace htwave
