#include "wavelet/wavelet_axis.hpp"

#include <algorithm>
#include <limits>

#include "linalg/factorisations.hpp"

namespace htwave {

DyadicProduct weighted(const DyadicCoefficient& coefficient, Piecewise f, const Vector& scales, double tolerance) {
  if (coefficient.is_constant()) {
    scale(f.coefficients.view(), coefficient.largest);
    return {std::move(f)};
  }
  PiecewiseProduct result = multiplied(coefficient.function, f, scales, tolerance);
  return {std::move(result.value), result.error, coefficient.error * largest_value(f, scales)};
}

WaveletAxis::WaveletAxis(const Basis& basis, const DyadicCoefficient& stiffness, const DyadicCoefficient& potential)
    : basis_(&basis),
      slope_(std::sqrt(stiffness.smallest) * std::sqrt(stiffness.largest)),
      shift_(potential.smallest),
      equivalence_{riesz_lower * stiffness.smallest / slope_, riesz_upper * stiffness.largest / slope_} {
  if (!potential.is_constant()) bound_variable_potential(potential);
}

// With W = V - min V and u split into a coarse part c and the rest r, the integral of W u^2 lies between those of
// (1 -+ e) W c^2 + (1 -+ 1/e) max W r^2. That leaves a small eigenproblem for c and a scalar inequality for r.
void WaveletAxis::bound_variable_potential(const DyadicCoefficient& potential) {
  constexpr double split = 0.25;
  const double range = potential.largest - potential.smallest;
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
  Matrix well = Expansion(*basis_, {weighted(potential, values, Vector(size), whole_cells).value}).rows(set);
  add(-potential.smallest, Matrix::identity(size), well.view());
  // The fitted potential errs in L1. On cells of width h, a coarse function's square is at most 7^2 / h times its
  // integral.
  const double fit_error = potential.error * std::ldexp(square(order), level + 2);
  const auto eigenvalues = [&](double slope, double share, double error, const Vector& metric) {
    Matrix form(size, size);
    add(share, well, form.view());
    Vector root(size, 1.0);
    for (Size i = 0; i < size; ++i) {
      form(i, i) += slope * basis_->stiffness(Wavelet::from_index(set[i])) + potential.smallest + share * error;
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
    return (slopes[end] * fine + potential.smallest + share * range) / (slope_ * fine + shift_);
  };
  const double crude_upper = (slopes[1] * basis_->stiffness({}) + potential.largest) / metric.front();
  const double upper = std::max(eigenvalues(slopes[1], 1 + split, fit_error, metric).back(), on_rest(1, 1 + 1 / split));
  equivalence_ = {std::min({equivalence_[0], eigenvalues(slopes[0], usable * (1 - split), -fit_error, metric).front(),
                            on_rest(0, usable * (1 - 1 / split))}),
                  std::max(equivalence_[1], std::min(crude_upper, upper))};
}

Vector WaveletAxis::scaling(const IndexSet& set) const {
  Vector entries;
  entries.reserve(set.size());
  for (const std::int64_t index : set)
    entries.push_back(slope_ * basis_->stiffness(Wavelet::from_index(index)) + shift_);
  return entries;
}

}  // namespace htwave
