#include "certify/allowances.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// A leaf's functions, combined so that their norms are those of the whole function: with the other coordinates in L2
/// (0), or in the energy of the reference (1).
using Slices = std::array<Continuous, 2>;

Slices slices_of(const Cellwise& frame, const EnergyGrams& grams) {
  return {with_slopes(mixed(frame, square_root_factor(grams.outer))),
          with_slopes(mixed(frame, square_root_factor(grams.outer_energy)))};
}

/// Turns errors of a leaf's coefficients into errors of the residual.
class CoefficientErrors {
 public:
  CoefficientErrors(const Operator& op, int node, const Slices& slices, const LeafTerm& term)
      : trace_(op.data_space().norms.traces[op.tree()[node].begin]),
        floor_(op.floor()),
        term_(term),
        grid_(with_breaks(
            with_breaks(slices[0].values.grid, term.coefficient->grid().breaks),
            (has_test_derivative() ? op.line(node).stiffness() : op.line(node).potential()).grid().breaks)) {
    const Coefficient& own = has_test_derivative() ? op.line(node).stiffness() : op.line(node).potential();
    reference_ = cell_minima(own.grid(), own.smallest, grid_);
    for (int k = 0; k < 2; ++k) {
      const Cellwise& trial = (term.derivatives & trial_derivative) != 0 ? slices.at(k).slopes : slices.at(k).values;
      trial_.at(k) = squared_cell_norms(projected(trial, grid_, trial.terms));
      Vector means = squared_cell_norms(trial);
      for (Size cell = 0; cell < trial.grid.cells(); ++cell) means[cell] /= trial.grid.width(cell);
      Vector& spread = spread_.at(k) = cell_maxima(trial.grid, means, grid_);
      for (Size cell = 0; cell < grid_.cells(); ++cell)
        spread[cell] = trial_.at(k)[cell] + spread[cell] * grid_.width(cell);
    }
  }

  [[nodiscard]] double of_fit(const SizeByDerivatives& partner) const {
    return effect(term_.coefficient->errors, trial_, partner);
  }
  /// A polynomial rounds relative to its size on its whole cell, also where it is small.
  [[nodiscard]] double of_rounding(const SizeByDerivatives& partner) const {
    return stage_rounding * effect(term_.coefficient->magnitudes(), spread_, partner);
  }

 private:
  /// For errors of these sizes on the coefficient's cells.
  [[nodiscard]] double effect(const Vector& errors, const std::array<Vector, 2>& trial,
                              const SizeByDerivatives& partner) const {
    const Vector own = cell_maxima(term_.coefficient->grid(), errors, grid_);
    double sum = 0;
    for (int bits = 0; bits < 4; ++bits) {
      if (partner.at(bits) == 0) continue;
      Vector squares = trial.at(bits & trial_derivative);
      for (Size cell = 0; cell < grid_.cells(); ++cell) squares[cell] *= square(own[cell]);
      const double size = (bits & test_derivative) != 0 ? std::sqrt(std::reduce(squares.begin(), squares.end()))
                          : has_test_derivative()       ? against_slopes(squares, own)
                                                        : against_values(squares);
      if (size > 0) sum += partner.at(bits) * size;
    }
    return sum;
  }

  [[nodiscard]] bool has_test_derivative() const { return (term_.derivatives & test_derivative) != 0; }

  // Where k tapers its fit is zero, so the error is k itself, and k^2 / k is at most the largest error.
  [[nodiscard]] double against_slopes(const Vector& squares, const Vector& errors) const {
    double sum = 0;
    for (Size cell = 0; cell < grid_.cells(); ++cell) {
      if (squares[cell] > 0) sum += squares[cell] / (reference_[cell] > 0 ? reference_[cell] : errors[cell]);
    }
    return std::sqrt(sum);
  }

  // A test function's energy is at least the mean of floor phi^2 and V phi^2. On a narrow cell its trace says more.
  [[nodiscard]] double against_values(const Vector& squares) const {
    double wide = 0;
    double narrow = 0;
    for (Size cell = 0; cell < grid_.cells(); ++cell) {
      const double by_energy = 2 / (floor_ + reference_[cell]);
      const double by_trace = grid_.width(cell) * square(trace_);
      if (by_trace * static_cast<double>(grid_.cells()) < by_energy) {
        narrow += std::sqrt(squares[cell] * by_trace);
      } else {
        wide += squares[cell] * by_energy;
      }
    }
    return std::sqrt(wide) + narrow;
  }

  double trace_;
  double floor_;
  const LeafTerm& term_;
  Grid grid_;
  Vector reference_;              // the least value of the reference's coefficient that tames the test function
  std::array<Vector, 2> trial_;   // squared norms on the cells
  std::array<Vector, 2> spread_;  // with their shares of the norms on the function's own cells
};

/// The energy of a function that makes the leaf continuous and zero at the fixed ends. Each jump is closed by a ramp
/// on the wider of its two cells, and a cell has at most two ramps.
double jump_energy(const Line& line, const Slices& slices) {
  const Grid& grid = slices[0].values.grid;
  const Vector stiffness = cell_maxima(line.stiffness().grid(), line.stiffness().largest, grid);
  const Cellwise potential = projected(Cellwise::steps(line.potential().grid(), line.potential().largest), grid, 1);
  double energy = 0;
  for (Size place = line.fixed()[0] ? 0 : 1; place <= grid.cells() - (line.fixed()[1] ? 0 : 1); ++place) {
    const Size cell =
        place == grid.cells() || (place > 0 && grid.width(place - 1) > grid.width(place)) ? place - 1 : place;
    const double width = grid.width(cell);
    for (int k = 0; k < 2; ++k) {
      const Cellwise& values = slices.at(k).values;
      const Vector none(values.columns());
      const Vector below = place > 0 ? end_values(values, place - 1, 1) : none;
      const Vector above = place < grid.cells() ? end_values(values, place, 0) : none;
      const double factor =
          k == 0 ? 2 * stiffness[cell] / width + potential.coefficients(cell, 0) * std::sqrt(width) : width;
      for (std::size_t j = 0; j < none.size(); ++j) energy += factor * square(above[j] - below[j]);
    }
  }
  return energy;
}

Allowances leaf_allowances(const Operator& op, int node, const Cellwise& frame, const EnergyGrams& grams) {
  const Slices slices = slices_of(frame, grams);
  // The ramps enter twice: in the residual, and in the distance from the continuous function.
  Allowances sum{.jumps = 2 * op.equivalence().upper * std::sqrt(jump_energy(op.line(node), slices))};
  for (std::size_t state = TreeOperator::complete_state; state < op.states(node).size(); ++state) {
    for (const LeafTerm& term : op.states(node)[state]) {
      const CoefficientErrors errors(op, node, slices, term);
      const SizeByDerivatives& partner = op.partners(node)[state];
      sum.coefficients.at(std::ranges::find(coefficient_options, term.option) - coefficient_options.begin()) +=
          errors.of_fit(partner);
      sum.rounding += errors.of_rounding(partner);
    }
  }
  return sum;
}

}  // namespace

double Allowances::data() const { return std::accumulate(coefficients.begin(), coefficients.end(), load); }

EnergyProfile reference_profile(const Operator& op, const CellTensor& v) {
  return energy_profile(v.tensor, [&](int node) {
    const Line& line = op.line(node);
    const Continuous frame = with_slopes(
        v.leaf(node),
        with_breaks(with_breaks(v.grids[node], line.stiffness().grid().breaks), line.potential().grid().breaks));
    const auto weighted_gram = [](const Cellwise& f, const Coefficient& weight) {
      return product(transpose(f.coefficients), projected(f, f.grid, f.terms, &weight.fit).coefficients);
    };
    Matrix energy = weighted_gram(frame.slopes, line.stiffness());
    add(1, weighted_gram(frame.values, line.potential()), energy.view());
    return message_of(gram(frame.values.coefficients), std::move(energy));
  });
}

Allowances allowances(const Operator& op, const Load& load, const CellTensor& v, const EnergyProfile& profile) {
  const Tree& tree = op.tree();
  const auto at_leaf = [&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    const Allowances own = leaf_allowances(op, node, v.leaf(node), profile.nodes[node]);
    Vector numbers{own.jumps, own.rounding};
    numbers.insert(numbers.end(), own.coefficients.begin(), own.coefficients.end());
    return numbers;
  };
  Allowances sum{load.error};
  for (const Vector& numbers : tree.gather(at_leaf)) {
    if (numbers.empty()) continue;
    sum.jumps += numbers[0];
    sum.rounding += numbers[1];
    for (std::size_t k = 0; k < sum.coefficients.size(); ++k) sum.coefficients.at(k) += numbers[2 + k];
  }
  return sum;
}

// Columns that only carry the terms of other coordinates are left out. They round like an inner node.
double effect_of_columns(const Operator& op, const Load& load, int node, const EnergyGrams& grams,
                         const Vector& norms) {
  const double value = op.data_space().norms.value;
  if (node == 0) return value * norms[0];
  const Size rank = grams.outer.rows();
  double sum = 0;
  for (Size state = TreeOperator::complete_state; state < op.cores().states(node); ++state) {
    const SizeByDerivatives& partner = op.partners(node)[state];
    for (Size j = 0; j < rank; ++j) {
      sum += norms[state * rank + j] *
             ((partner[0] * value + partner[test_derivative]) * std::sqrt(std::abs(grams.outer(j, j))) +
              (partner[trial_derivative] * value + partner[3]) * std::sqrt(std::abs(grams.outer_energy(j, j))));
    }
  }
  Size column = op.cores().states(node) * rank;
  for (const LoadPart& part : load.parts) {
    for (const LoadColumns& block : part.leaves[node]) {
      for (const double squared : squared_row_norms(transposed(block.mixing))) {
        if (!block.meets_face) sum += value * std::sqrt(squared) * norms[column];
        ++column;
      }
    }
  }
  return sum;
}

}  // namespace htwave
