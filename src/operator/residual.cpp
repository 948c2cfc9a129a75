// An index outside the product set is outside in some coordinate i. There T v - g has only the terms whose factor
// in i is not the identity, so each leaf bounds its own tail, and the squares of these add.
#include "operator/residual.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr std::array factors{Factor::stiffness, Factor::trial_derivative, Factor::test_derivative};
constexpr double product_share = 1e-3;  // of a leaf's tolerance, for each cell of a product with a coefficient

/// The columns of the residual's mode frame at one leaf, on a common support.
class Leaf {
 public:
  Leaf(const Operator& op, int node, const TensorNode& frame, const EnergyGrams& grams, const Load& load,
       double tolerance)
      : basis_(op.coordinate(node).basis()), support_(frame.support) {
    const int factor_count = op.coupling().factor_count(op.tree()[node].begin);
    int count = factor_count;
    for (const LoadPart& part : load.parts) count += static_cast<int>(part.leaves[node].size());
    share_ = tolerance / count;
    for (int i = 0; i < factor_count; ++i) include(image(op, node, factors[i], frame, grams));
    for (const LoadPart& part : load.parts) {
      for (const LeafColumns& columns : part.leaves[node]) include(columns);
    }
  }

  void extend(const Support& more) { support_ = united(support_, more); }
  [[nodiscard]] const Support& support() const { return support_; }
  /// The factors' images come first, then the load's columns; each is taken once, in order.
  [[nodiscard]] Matrix take() { return expansions_[taken_++].rows(support_); }

  double tail = 0;
  DataErrors data_errors;

 private:
  void include(LeafColumns columns) {
    Expansion& expansion = expansions_.emplace_back(basis_, std::move(columns.functional));
    const Expansion::Selection selection = expansion.select(columns.mixing, columns.damping, share_);
    extend(selection.kept);
    tail += selection.left_out;
  }

  // The partner of T3 is some T4, which S^-1 tames in the other coordinate; so T3's tail counts in L2. The partner
  // of T4 is some T3, which costs the energy of v in the other coordinates.
  LeafColumns image(const Operator& op, int node, Factor factor, const TensorNode& frame, const EnergyGrams& grams) {
    const Coordinate& coordinate = op.coordinate(node);
    const TestNorms& test = op.data_space().norms;
    const int i = op.tree()[node].begin;
    Matrix mixing = square_root_factor(factor == Factor::test_derivative ? grams.outer_energy : grams.outer);
    if (factor != Factor::stiffness) {
      scale(mixing.view(), op.coupling().strength(i) * op.derivative_norm() * (op.coupling().is_skew() ? 2 : 1));
    }
    Vector scales = squared_row_norms(transposed(mixing));
    for (double& scale : scales) scale = std::sqrt(scale);
    const double plain_effect = factor == Factor::trial_derivative ? 1 : test.value;
    Coordinate::Image image =
        coordinate.apply(factor, frame.support, frame.values, scales, product_share * share_ / plain_effect,
                         product_share * share_ / test.slopes[i]);
    (factor == Factor::stiffness ? data_errors.potential : data_errors.weight) += image.plain_error * plain_effect;
    data_errors.potential += image.spike_error * test.traces[i];
    data_errors.weight += image.flux_error * test.slopes[i];
    return {std::move(image.functional), std::move(mixing),
            factor == Factor::trial_derivative ? Damping{} : op.damping(node)};
  }

  const Basis& basis_;
  Support support_;
  double share_ = 0;
  std::vector<Expansion> expansions_;
  std::size_t taken_ = 0;
};

}  // namespace

Residual residual(const Operator& op, const HTensor& v, const Load& load, double tolerance, const HTensor* also) {
  const Tree& tree = op.tree();
  const EnergyProfile profile = energy_profile(v, op.scaling());
  const PhaseTimer timer(Phase::wavelets);
  std::vector<BlockTensor> parts;
  parts.reserve(load.parts.size());
  for (const LoadPart& part : load.parts) parts.emplace_back(part.transfers, -1);
  std::vector<Vector> errors(tree.size());

  const auto images = [&](int node) {
    Leaf leaf(op, node, v[node], profile.nodes[node], load, tolerance / std::sqrt(tree.dim()));
    if (also != nullptr) leaf.extend((*also)[node].support);
    errors[node] = {leaf.tail, leaf.data_errors.weight, leaf.data_errors.potential};
    std::vector<TensorNode> frames{{.values = rows_on(v[node], leaf.support()), .support = leaf.support()}};
    for (int i = 0; i < op.coupling().factor_count(tree[node].begin); ++i)
      frames.push_back({.values = leaf.take(), .support = leaf.support()});
    for (std::size_t p = 0; p < parts.size(); ++p) {
      BlockNode& target = parts[p][node];
      target.leaf = {.values = Matrix(std::ssize(leaf.support()), 0), .support = leaf.support()};
      for (std::size_t i = 0; i < load.parts[p].leaves[node].size(); ++i)
        target.leaf.values = side_by_side(target.leaf.values, leaf.take());
      if (node == 0) scale(target.leaf.values.view(), -1);
      target.ranks[2] = target.leaf.rank();
    }
    return frames;
  };
  Residual result{op.coupling().apply(v, images)};
  for (const BlockTensor& part : parts) {
    result.load_value -= inner_product(part, v);
    result.z = std::move(result.z) + part;
  }
  result.data_errors.load = load.error;
  for (const Vector& leaf : tree.gather([&](int node) { return errors[node]; })) {
    if (leaf.empty()) continue;
    result.tail = std::hypot(result.tail, leaf[0]);
    result.data_errors.weight += leaf[1];
    result.data_errors.potential += leaf[2];
  }
  result.norm = profile.norm;
  return result;
}

}  // namespace htwave
