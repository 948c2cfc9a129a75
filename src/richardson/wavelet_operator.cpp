#include "richardson/wavelet_operator.hpp"

#include <algorithm>
#include <map>

#include "core/counters.hpp"

namespace htwave {
namespace {

constexpr int range_halvings = 7;  // of the side, for the extremes of a coefficient, which only enter the spectrum

double least_value(const Coefficient& f) {
  if (f.fit.terms == 1) return f.minimum();
  Grid grid = f.grid().whole();
  for (int k = 0; k < range_halvings; ++k) grid = halved(grid);
  return std::ranges::min(cell_floors(f, with_breaks(grid, f.grid().breaks)));
}

}  // namespace

DyadicCoefficient dyadic_coefficient(const Coefficient& f, double accuracy, ErrorNorm norm) {
  if (f.is_constant()) return {Piecewise::linear(f.maximum()), 0, f.maximum(), f.maximum()};
  DyadicFit copy = on_dyadic_cells(f.fit, Matrix::scalar(1), accuracy, norm);
  const Cellwise errors = Cellwise::steps(f.grid(), f.errors);
  const double error = norm == ErrorNorm::l1 ? copy.l1_error + integrals(errors)(0, 0)
                                             : copy.l2_error + std::sqrt(squared_norm(errors.coefficients));
  return {std::move(copy.function), error, least_value(f), -least_value(affine(f, -1))};
}

const Basis& basis_for(const Line& line) { return Basis::with_ends(!line.fixed()[0], !line.fixed()[1]); }

bool WaveletOperator::suits(const Operator& op) {
  const auto is_foreign = [&](int node) {
    if (!op.tree()[node].is_leaf()) return 0.0;
    const Line& line = op.line(node);
    return line.stiffness().minimum() == 0 || line.has_springs() || line.ends().is_periodic ? 1.0 : 0.0;
  };
  return op.tree().max(is_foreign) == 0 && !op.is_singular() && !op.is_weighted();
}

WaveletOperator::WaveletOperator(const Operator& op, double accuracy) : op_(&op), leaves_(op.tree().size()) {
  const PhaseTimer timer(Phase::setup);
  std::map<const Line*, std::shared_ptr<const Leaf>> known;
  tree().each_leaf([&](int node, int) {
    auto& shared = known[&op.line(node)];
    if (!shared) {
      std::vector<std::vector<DyadicCoefficient>> all;
      for (const LeafOperator& state : op.states(node)) {
        all.emplace_back();
        for (const LeafTerm& term : state)
          all.back().push_back(
              dyadic_coefficient(*term.coefficient, accuracy, term.derivatives == 0 ? ErrorNorm::l1 : ErrorNorm::l2));
      }
      const std::vector<DyadicCoefficient>& reference = all[TreeOperator::complete_state];
      const WaveletAxis axis(basis_for(op.line(node)), reference[0], reference[1]);
      shared = std::make_shared<const Leaf>(Leaf{std::move(all), axis});
    }
    leaves_[node] = shared;
  });

  const auto facts = [&](int node) {
    if (!tree()[node].is_leaf()) return Vector{};
    const WaveletAxis& own = axis(node);
    const auto fixed_ends = static_cast<double>(std::ranges::count(op.line(node).fixed(), true));
    return Vector{own.smallest_scaling(), own.equivalence()[0], own.equivalence()[1],
                  own.excess(),           own.slope(),          fixed_ends};
  };
  Spectrum reference{HUGE_VAL, 0};
  double excess = 0;
  Vector slopes;
  std::vector<int> fixed_ends;
  for (const Vector& leaf : tree().gather(facts)) {
    if (leaf.empty()) continue;
    floor_ += leaf[0];
    reference = {std::min(reference.lower, leaf[1]), std::max(reference.upper, leaf[2])};
    excess += leaf[3];
    slopes.push_back(std::sqrt(riesz_upper / leaf[4]));
    fixed_ends.push_back(static_cast<int>(leaf[5]));
  }
  reference.upper += floor_ > 0 ? excess / floor_ : HUGE_VAL;
  reference_norm_ = std::sqrt(reference.upper);
  spectrum_ = {op.equivalence().lower * std::max(reference.lower, 0.0), op.equivalence().upper * reference.upper};
  norms_ = test_norms(1 / std::sqrt(floor_), std::move(slopes), fixed_ends);
}

EnergyWeights WaveletOperator::scaling() const {
  return [this](int node, const Support& support) { return axis(node).scaling(support); };
}

Spectrum WaveletOperator::scaling_range(const BlockTensor& x) const {
  const double largest = tree().sum([&](int node) {
    const Support& support = x[node].leaf.support;
    return support.empty() ? 0 : std::ranges::max(axis(node).scaling(support));
  });
  return {floor_, std::max(largest, floor_)};
}

Damping WaveletOperator::damping(int node) const {
  const WaveletAxis& here = axis(node);
  return {here.slope(), std::max(floor_ - here.smallest_scaling(), 0.0) + here.shift()};
}

}  // namespace htwave
