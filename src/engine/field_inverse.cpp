#include "engine/field_inverse.hpp"

#include <algorithm>

#include "linalg/products.hpp"
#include "linalg/schur.hpp"

namespace htwave {

FieldInverse::FieldInverse(const Site& site) {
  const Operator& op = site.space.op();
  if (op.is_symmetric()) {
    columns_ = mean_field(site.outside.states, site.inner_means, transposed(site.coefficients)).vectors;
  } else {
    Matrix field(site.point.columns(), site.point.columns());
    for (Size state = 0; state < site.action.states(); ++state) {
      if (site.outside.states[state].size() > 0) add(site.inner_means[state], site.outside.states[state], field.view());
    }
    Schur found = schur(field);
    columns_ = std::move(found.vectors);
    triangle_ = std::move(found.form);
  }
  Matrix outer(columns_.rows(), site.action.states());
  for (Size state = 0; state < outer.columns(); ++state) {
    const Matrix& own = site.outside.states[state];
    const Matrix image = own.size() == 0 ? columns_ : product(columns_, own);
    for (Size j = 0; j < outer.rows(); ++j) outer(j, state) = dot(image.row(j), columns_.row(j));
  }
  diagonal_ = product(outer, transpose(site.action.diagonals(site.point.rows())));
  const double least =
      op.equivalence().lower * op.floor() / (op.has_time() ? 1 + op.coercivity().deficit / op.floor() : 1);
  for (double& entry : diagonal_.values()) entry = std::max(entry, least);
}

Matrix FieldInverse::operator()(const Matrix& loads) const { return product(transpose(substituted(loads)), columns_); }

Matrix FieldInverse::substituted(const Matrix& loads) const {
  Matrix x = product(columns_, transpose(loads));
  const Size count = x.rows();
  for (Size end = count; end > 0;) {
    const Size height = triangle_.size() > 0 && end > 1 && triangle_(end - 1, end - 2) != 0 ? 2 : 1;
    const Size j = end - height;
    if (triangle_.size() > 0 && end < count) {
      multiply(triangle_.view().block(j, end, height, count - end), x.view().row_range(end, count - end),
               x.view().row_range(j, height), -1, 1);
    }
    end = j;
    if (height == 1) {
      std::ranges::transform(x.row(j), diagonal_.row(j), x.row(j).begin(), std::divides());
      continue;
    }
    const double above = triangle_(j, j + 1);  // the two have opposite signs
    const double below = triangle_(j + 1, j);
    for (Size k = 0; k < x.columns(); ++k) {
      const double first = x(j, k);
      const double inverse = 1 / (diagonal_(j, k) * diagonal_(j + 1, k) - above * below);
      x(j, k) = (diagonal_(j + 1, k) * first - above * x(j + 1, k)) * inverse;
      x(j + 1, k) = (diagonal_(j, k) * x(j + 1, k) - below * first) * inverse;
    }
  }
  return x;
}

Matrix FieldInverse::smoothed(Matrix functionals) const {
  const Vector sizes = triangle_.size() > 0 ? diagonal(triangle_) : Vector{0};
  const std::span<const double> lowest = diagonal_.row(std::ranges::min_element(sizes) - sizes.begin());
  Vector inverses(lowest.begin(), lowest.end());
  for (double& entry : inverses) entry = 1 / entry;
  scale_rows(functionals.view(), inverses);
  return functionals;
}

}  // namespace htwave
