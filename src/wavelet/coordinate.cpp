#include "wavelet/coordinate.hpp"

#include <algorithm>
#include <limits>

#include "linalg/factorisations.hpp"

namespace htwave {
namespace {

struct Weighted {
  Piecewise value;
  double projection_error = 0;
  double coefficient_error = 0;
};

Weighted weighted(const Coefficient& coefficient, Piecewise f, const Vector& scales, double tolerance) {
  if (coefficient.is_constant()) {
    scale(f.coefficients.view(), coefficient.largest);
    return {std::move(f)};
  }
  PiecewiseProduct result = multiplied(coefficient.function, f, scales, tolerance);
  return {std::move(result.value), result.error, coefficient.error * largest_value(f, scales)};
}

}  // namespace

Coordinate::Coordinate(const Basis& basis, Coefficient root, Coefficient diffusion, Coefficient potential)
    : basis_(&basis),
      root_(std::move(root)),
      diffusion_(std::move(diffusion)),
      potential_(std::move(potential)),
      slope_(root_.smallest * root_.largest),
      shift_(potential_.smallest),
      equivalence_{riesz_lower * root_.smallest / root_.largest, riesz_upper * root_.largest / root_.smallest} {
  if (!potential_.is_constant()) bound_variable_potential();
}

// With W = V - min V and u split into a coarse part c and the rest r, the integral of W u^2 lies between those of
// (1 -+ e) W c^2 + (1 -+ 1/e) max W r^2. That leaves a small eigenproblem for c and a scalar inequality for r.
void Coordinate::bound_variable_potential() {
  constexpr double split = 0.25;
  const double range = potential_.largest - potential_.smallest;
  const std::array<double, 2> slopes{equivalence_[0] * slope_, equivalence_[1] * slope_};
  const auto fine_stiffness = [&](int level) { return basis_->stiffness({level, 0, 0}); };
  int level = 0;
  while (level < 5 && slopes[0] * fine_stiffness(level) < 100 * range) ++level;
  const double fine = fine_stiffness(level);
  const double usable = std::min(1.0, slopes[0] * fine / (20 * range));  // of W, in the lower bound

  const IndexSet set = basis_->up_to(level);
  const Size size = std::ssize(set);
  const Piecewise values = synthesise(*basis_, set, Matrix::identity(size));
  const double whole_cells = std::numeric_limits<double>::infinity();
  Matrix well = Expansion(*basis_, {weighted(potential_, values, Vector(size), whole_cells).value}).rows(set);
  add(-potential_.smallest, Matrix::identity(size), well.view());
  // The fitted potential errs in L1. On cells of width h, a coarse function's square is at most 7^2 / h times its
  // integral.
  const double fit_error = potential_.error * std::ldexp(square(order), level + 2);
  const auto eigenvalues = [&](double slope, double share, double error, const Vector& metric) {
    Matrix form(size, size);
    add(share, well, form.view());
    Vector root(size, 1.0);
    for (Size i = 0; i < size; ++i) {
      form(i, i) += slope * basis_->stiffness(Wavelet::from_index(set[i])) + potential_.smallest + share * error;
      if (!metric.empty()) root[i] = 1 / std::sqrt(metric[i]);
    }
    scale_rows(form.view(), root);
    scale_columns(form.view(), root);
    return eigenpairs(form).values;
  };
  // The scaling starts at about the lowest eigenvalue of T2.
  shift_ = std::max(shift_, eigenvalues(slope_, usable, -fit_error, {}).front() - slope_ * basis_->stiffness({}));
  const Vector metric = scaling(set);
  if (!(metric.front() > 0)) {  // between Neumann ends, a potential too small to lift the constant's scaling from zero
    excess_ = range;
    return;
  }
  const auto on_rest = [&](int end, double share) {
    return (slopes[end] * fine + potential_.smallest + share * range) / (slope_ * fine + shift_);
  };
  const double crude_upper = (slopes[1] * basis_->stiffness({}) + potential_.largest) / metric.front();
  const double upper = std::max(eigenvalues(slopes[1], 1 + split, fit_error, metric).back(), on_rest(1, 1 + 1 / split));
  equivalence_ = {std::min({equivalence_[0], eigenvalues(slopes[0], usable * (1 - split), -fit_error, metric).front(),
                            on_rest(0, usable * (1 - 1 / split))}),
                  std::max(equivalence_[1], std::min(crude_upper, upper))};
}

Vector Coordinate::scaling(const IndexSet& set) const {
  Vector entries;
  entries.reserve(set.size());
  for (const std::int64_t index : set)
    entries.push_back(slope_ * basis_->stiffness(Wavelet::from_index(index)) + shift_);
  return entries;
}

Coordinate::Image Coordinate::apply(Factor factor, const IndexSet& set, View frame, const Vector& scales,
                                    double plain_tolerance, double flux_tolerance) const {
  const auto times = [&](const Coefficient& coefficient, int derivative, double tolerance) {
    return weighted(coefficient, synthesise(*basis_, set, frame, derivative), scales, tolerance);
  };
  Image image;
  if (factor == Factor::trial_derivative) {
    Weighted plain = times(root_, 1, plain_tolerance);
    image.functional.plain = std::move(plain.value);
    image.plain_error = plain.projection_error + plain.coefficient_error;
    return image;
  }
  Weighted flux = factor == Factor::stiffness ? times(diffusion_, 1, flux_tolerance) : times(root_, 0, flux_tolerance);
  image.functional.flux = std::move(flux.value);
  image.flux_error = flux.projection_error + flux.coefficient_error;
  if (factor == Factor::stiffness && potential_.largest > 0) {
    Weighted plain = times(potential_, 0, plain_tolerance);
    image.functional.plain = std::move(plain.value);
    image.plain_error = plain.projection_error;
    image.spike_error = plain.coefficient_error;
  }
  return image;
}

Matrix Coordinate::entries(Factor factor, const IndexSet& rows, const IndexSet& columns) const {
  const double whole_cells = std::numeric_limits<double>::infinity();
  Image image =
      apply(factor, columns, Matrix::identity(std::ssize(columns)), Vector(columns.size()), whole_cells, whole_cells);
  return Expansion(*basis_, std::move(image.functional)).rows(rows);
}

}  // namespace htwave
