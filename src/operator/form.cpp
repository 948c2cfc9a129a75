#include "operator/form.hpp"

#include <algorithm>
#include <cmath>

namespace htwave {
namespace {

/// a_ij w_i w_j d_j u d_i phi for i != j. Without a weight and between Dirichlet faces, the derivative of phi can be
/// moved to u. Then (i, j) and (j, i) are one product, which halves the ranks.
void add_mixed_derivatives(const Problem& problem, Form& form) {
  const auto is_closed = [&](const MatrixEntry& entry) {
    return entry.row == entry.column || form.axes[entry.row].fixed == std::array{true, true};
  };
  const bool is_skew = !problem.weight && std::ranges::all_of(problem.diffusion, is_closed);
  const std::vector<Form::Factor> factors =
      is_skew ? std::vector<Form::Factor>{{trial_derivative, true}}
              : std::vector<Form::Factor>{{trial_derivative}, {test_derivative}};
  for (const auto& [i, j, value] : problem.diffusion) {
    if (i >= j) continue;
    form.factors[i] = form.factors[j] = factors;
    const double correlation = value / std::sqrt(form.axes[i].diffusion) / std::sqrt(form.axes[j].diffusion);
    const int last = is_skew ? 0 : 1;
    for (int k = 0; k <= last; ++k)
      form.products.add(is_skew ? -2 * correlation : correlation, {{{i, k}, {j, last - k}}});
  }
}

}  // namespace

Form form_of(const ValidProblem& valid) {
  const Problem& problem = valid.problem;
  Form form{{}, &problem.weight, &problem.potential};
  for (const Side& side : problem.sides) {
    form.axes.push_back({{side.lower, side.upper},
                         {side.boundary[0] == Boundary::dirichlet, side.boundary[1] == Boundary::dirichlet},
                         1,
                         Scaled(problem.reaction) / problem.dim});
  }
  for (const MatrixEntry& entry : problem.diffusion) {
    if (entry.row == entry.column) form.axes[entry.row].diffusion = entry.value;
  }
  form.factors.resize(problem.dim);
  add_mixed_derivatives(problem, form);
  form.equivalence = valid.correlation;
  return form;
}

}  // namespace htwave
