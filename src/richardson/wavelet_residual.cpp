// An index outside the product set is outside in some coordinate i. There T v - g has only the terms whose factor
// in i is not the identity, so each leaf bounds its own tail, and the squares of these add.
#include "richardson/wavelet_residual.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr double epsilon = std::numeric_limits<double>::epsilon();
constexpr double product_share = 1e-3;      // of a leaf's tolerance, for each cell of a product with a coefficient
constexpr double quadrature_error = 0.07;   // of the squared norm
constexpr double tail_share = 0.15;         // of the expected norm
constexpr double largest_tail_share = 0.3;  // of the norm found, beyond which the evaluation is repeated
constexpr double largest_product_share = 0.03;
constexpr double gram_share = 0.02;       // of the squared norm, for the rounding of Gram matrices
constexpr double basis_accuracy = 2e-13;  // of its orthonormality and continuity
constexpr int most_evaluations = 12;

/// The columns of the residual's mode frame at one leaf, on a common support.
class Leaf {
 public:
  Leaf(const WaveletOperator& op, int node, const TensorNode& frame, const EnergyGrams& grams, const Load& load,
       double tolerance)
      : op_(op), node_(node), support_(frame.support) {
    const Size states = op.source().cores().states(node);
    Size count = states - 1;
    for (const LoadPart& part : load.parts) count += std::ssize(part.leaves[node]);
    share_ = tolerance / static_cast<double>(count);
    for (Size state = TreeOperator::complete_state; state < states; ++state) include_image(state, frame, grams);
    for (const LoadPart& part : load.parts) {
      for (const LoadColumns& columns : part.leaves[node]) {
        Matrix mixing = columns.mixing;
        if (columns.meets_face) scale(mixing.view(), op.reference_norm());
        include(columns.functional, mixing, columns.meets_face ? Damping{} : op.damping(node));
      }
    }
  }

  [[nodiscard]] const Support& support() const { return support_; }
  /// The states' images come first, then the load's columns; each is taken once, in order.
  [[nodiscard]] Matrix take() { return expansions_[taken_++].rows(support_); }

  double tail = 0;
  double data_error = 0;

 private:
  void include(Functional functional, View mixing, Damping damping) {
    Expansion& expansion = expansions_.emplace_back(op_.axis(node_).basis(), std::move(functional));
    const Expansion::Selection selection = expansion.select(mixing, damping, share_);
    support_ = united(support_, selection.kept);
    tail += selection.left_out;
  }

  /// A partner with a derivative of v costs the energy of v in the other coordinates. One with a derivative of the test
  /// function uses up S^-1, so that the leaf's error counts in L2.
  [[nodiscard]] Matrix mixing_for(const SizeByDerivatives& partner, bool in_l2, const EnergyGrams& grams) const {
    const double untested = in_l2 ? op_.norms().value : 1;
    const double root = op_.reference_norm();
    const double plain = untested * partner[0] + root * partner[test_derivative];
    const double energetic = root * (untested * partner[trial_derivative] + root * partner[3]);
    const double both = plain > 0 && energetic > 0 ? 2 : 1;
    Matrix sum(grams.outer.rows(), grams.outer.columns());
    add(both * square(plain), grams.outer, sum.view());
    add(both * square(energetic), grams.outer_energy, sum.view());
    return square_root_factor(sum);
  }

  void include_image(Size state, const TensorNode& frame, const EnergyGrams& grams) {
    const SizeByDerivatives& partner = op_.source().partners(node_)[state];
    const bool in_l2 = partner[test_derivative] + partner[3] > 0;
    const Matrix mixing = mixing_for(partner, in_l2, grams);
    Vector scales = squared_row_norms(transposed(mixing));
    for (double& scale : scales) scale = std::sqrt(scale);
    const TestNorms& test = op_.norms();
    const int i = op_.tree()[node_].begin;
    Functional image;
    for (std::size_t k = 0; k < op_.coefficients(node_, state).size(); ++k) {
      const DyadicCoefficient& coefficient = op_.coefficients(node_, state)[k];
      if (coefficient.is_constant() && coefficient.largest == 0) continue;
      const int derivatives = op_.source().states(node_)[state][k].derivatives;
      const bool is_flux = (derivatives & test_derivative) != 0;
      const double effect = is_flux ? test.slopes[i] : (in_l2 ? 1 : test.value);
      DyadicProduct term = weighted(
          coefficient, synthesise(op_.axis(node_).basis(), frame.support, frame.values, derivatives & trial_derivative),
          scales, product_share * share_ / effect);
      data_error +=
          term.projection_error * effect + term.coefficient_error * (derivatives == 0 ? test.traces[i] : effect);
      std::optional<Piecewise>& sum = is_flux ? image.flux : image.plain;
      sum = sum ? *sum + term.value : std::move(term.value);
    }
    if (!image.plain && !image.flux) image.plain = Piecewise{{Cell{}}, Matrix(order, frame.rank())};
    include(std::move(image), mixing, in_l2 ? Damping{} : op_.damping(node_));
  }

  const WaveletOperator& op_;
  int node_;
  Support support_;
  double share_ = 0;
  std::vector<Expansion> expansions_;
  std::size_t taken_ = 0;
};

double load_error(const WaveletOperator& op, const Load& load) {
  return (load.error + load.dyadic_error) * op.reference_norm();
}

}  // namespace

WaveletResidual wavelet_residual(const WaveletOperator& op, const HTensor& v, const Load& load, double tolerance) {
  const Tree& tree = op.tree();
  const EnergyProfile profile = energy_profile(v, op.scaling());
  const PhaseTimer timer(Phase::wavelets);
  std::vector<BlockTensor> parts;
  parts.reserve(load.parts.size());
  for (const LoadPart& part : load.parts) parts.emplace_back(part.transfers, -1);
  std::vector<Vector> errors(tree.size());

  const auto images = [&](int node) {
    Leaf leaf(op, node, v[node], profile.nodes[node], load, tolerance / std::sqrt(tree.dim()));
    errors[node] = {leaf.tail, leaf.data_error};
    const Matrix none(std::ssize(leaf.support()), 0);
    TensorNode frames{.values = node == 0 ? none : rows_on(v[node], leaf.support()), .support = leaf.support()};
    for (Size state = TreeOperator::complete_state; state < op.source().cores().states(node); ++state)
      frames.values = side_by_side(frames.values, leaf.take());
    for (std::size_t p = 0; p < parts.size(); ++p) {
      TensorNode& target = parts[p][node].leaf = {.values = none, .support = leaf.support()};
      for (std::size_t i = 0; i < load.parts[p].leaves[node].size(); ++i)
        target.values = side_by_side(target.values, leaf.take());
      if (node == 0) scale(target.values.view(), -1);
    }
    return frames;
  };
  WaveletResidual result{op.source().cores().apply(v, images), 0, load_error(op, load), profile.norm};
  for (const BlockTensor& part : parts) result.z = std::move(result.z) + part;
  for (const Vector& leaf : tree.gather([&](int node) { return errors[node]; })) {
    if (leaf.empty()) continue;
    result.tail = std::hypot(result.tail, leaf[0]);
    result.data_error += leaf[1];
  }
  return result;
}

// 1/t is a positive sum of exponentials, so the squared norm is a positive sum of squared norms of scaled tensors.
MeasuredResidual measured_residual(const WaveletOperator& op, const HTensor& v, const Load& load, double expected) {
  for (int evaluation = 1;; ++evaluation) {
    MeasuredResidual result{wavelet_residual(op, v, load, tail_share * expected)};
    const PhaseTimer timer(Phase::sums);
    const WaveletResidual& z = result.residual;
    const double summands = 2 * op.spectrum().upper * z.norm;
    const double gram_rounding = 8 * epsilon * op.tree().dim() * square(summands);
    const bool use_gram = z.norm > 0 && gram_rounding < gram_share * square(expected);
    result.arithmetic = use_gram ? Arithmetic::gram : Arithmetic::orthogonal;
    const Spectrum range = op.scaling_range(z.z);
    ApproximateFunction inverse = reciprocal(range, quadrature_error);
    for (double& rate : inverse.sum.rates) rate /= 2;
    result.damped = DampedNorms(ScaledTerms(z.z, op.scaling(), result.arithmetic), range, inverse.sum);
    const double squared = result.damped.sum_bound(inverse.sum);
    const double lost = use_gram ? gram_rounding : 0;
    result.value = std::sqrt(squared);
    result.upper = std::sqrt((squared + lost) / (1 - inverse.relative_error) + square(z.tail)) + z.data_error;

    const double found = std::max(result.value, basis_accuracy * summands);
    const double product_error = z.data_error - load_error(op, load);
    const bool is_rough = z.tail > largest_tail_share * found || lost > 2 * gram_share * square(found) ||
                          (product_error > largest_product_share * found && expected > 2 * found);
    if (!is_rough || expected <= found || evaluation == most_evaluations) return result;
    expected = std::max(found, 1e-2 * expected);
  }
}

}  // namespace htwave
