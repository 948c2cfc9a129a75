// Rational Arnoldi with geometric shifts. The shift s serves the times around 1 / s, and early times count for less.
#include "solver/resolvent_space.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double arnoldi_shift_ratio = 4;
constexpr double gain_of_repetition = 30;       // of taking all shifts once more
constexpr double largest_share_of_space = 0.7;  // beyond it, all elements are as cheap

/// For each step, the number of its shift. Even the smallest function gets one step.
std::vector<int> arnoldi_steps(double size, const EvolutionScales& scales) {
  std::vector<int> steps{0};
  size *= std::sqrt(1 + scales.floor * scales.time);
  for (int k = 0; k == 0 || std::pow(arnoldi_shift_ratio, k) < scales.ceiling * scales.time; ++k) {
    const double wanted = size / std::pow(arnoldi_shift_ratio, k / 2.0);
    if (wanted <= 1) break;
    steps.insert(steps.end(), static_cast<std::size_t>(std::ceil(std::log(wanted) / std::log(gain_of_repetition))), k);
  }
  return steps;
}

/// Sets the rows of `basis` to an orthonormal basis for one function.
void run_arnoldi(const Elements& elements, const ElementSolver& solver, Cellwise function,
                 const std::vector<int>& steps, const EvolutionScales& scales, MutableView basis) {
  std::optional<ElementSolver> resolvent;
  for (Size k = 0; k < basis.rows; ++k) {
    if (k == 0 || steps[k] != steps[k - 1])
      resolvent.emplace(elements, std::pow(arnoldi_shift_ratio, steps[k]) / scales.time - scales.floor);
    Matrix next = solver.coordinates(elements.apply(resolvent->solve(elements.loads({function, {}})), 1 / scales.time));
    const View earlier = basis.row_range(0, k);
    for (int pass = 0; pass < 2 && k > 0; ++pass)
      multiply(transpose(earlier), product(earlier, next), next.view(), -1, 1);
    const double norm = std::sqrt(squared_norm(next));
    if (!std::isnormal(norm)) return;
    scale(next.view(), 1 / norm);
    std::ranges::copy(next.values(), basis.row(k).begin());
    function = elements.functions(solver.unknowns(next)).values;
  }
}

}  // namespace

Matrix resolvent_space(const Elements& elements, const ElementSolver& solver, const Cellwise& functions,
                       const EvolutionScales& scales) {
  const Cellwise own = projected(functions, elements.grid(), elements.degree() + 1);
  const RightSingular directions = right_singular(own.coefficients);
  std::vector<std::vector<int>> steps;
  Size count = 0;
  for (const double size : directions.values) count += std::ssize(steps.emplace_back(arnoldi_steps(size, scales)));
  if (static_cast<double>(count) > largest_share_of_space * static_cast<double>(elements.dimension()))
    return Matrix::identity(elements.dimension());
  Matrix basis(count, elements.dimension());
  for (Size j = 0, first = 0; j < std::ssize(steps); first += std::ssize(steps[j++])) {
    run_arnoldi(elements, solver, mixed(own, directions.vectors.view().row_range(j, 1)), steps[j], scales,
                basis.view().row_range(first, std::ssize(steps[j])));
  }
  return qr(transposed(basis)).q;
}

}  // namespace htwave
