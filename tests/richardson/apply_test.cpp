#include "richardson/scaled_system.hpp"
#include "support/tensors.hpp"
#include "support/wavelet_sections.hpp"

namespace htwave {
namespace {

std::vector<MatrixEntry> dense_diffusion(int dim) {
  Matrix a = gram(random_matrix(dim, dim, 4));
  add(1, Matrix::identity(dim), a.view());
  std::vector<MatrixEntry> entries(a.size());
  for (int i = 0; i < dim * dim; ++i) entries[i] = {i / dim, i % dim, a(i / dim, i % dim)};
  return entries;
}

/// The operator's section on a product set, as a sum of Kronecker products.
class DenseOperator {
 public:
  DenseOperator(const WaveletOperator& op, const ValidProblem& valid, const IndexSet& set)
      : diffusion_(valid.problem.diffusion), size_(std::ssize(set)) {
    const Tree& tree = op.tree();
    const auto from_leaves = [&](const std::function<Vector(int node)>& value) {
      std::vector<Vector> all = tree.gather([&](int node) { return tree[node].is_leaf() ? value(node) : Vector{}; });
      std::erase(all, Vector{});
      return all;
    };
    for (const int derivatives : {trial_derivative | test_derivative, trial_derivative, test_derivative}) {
      factors_.push_back(from_leaves([&](int node) {
        const Line& line = op.source().line(node);
        const bool is_whole = derivatives == (trial_derivative | test_derivative);
        const double k = is_whole ? line.stiffness().maximum() : std::sqrt(line.stiffness().maximum());
        Matrix entries = wavelet_section(basis_for(line), set, {Piecewise::linear(k), 0, k, k}, derivatives);
        add(is_whole ? line.potential().maximum() : 0, Matrix::identity(size_), entries.view());
        return Vector(entries.values().begin(), entries.values().end());
      }));
    }
    scaling = summed_weights(from_leaves([&](int node) { return op.axis(node).scaling(set); }));
  }

  Matrix operator()(const Matrix& x) const {
    Matrix result(1, x.size());
    for (const auto& [i, j, value] : diffusion_) {
      add(value / std::sqrt(diagonal(i) * diagonal(j)), i == j ? along(0, i, x) : along(2, i, along(1, j, x)),
          result.view());
    }
    return result;
  }

  Vector scaling;

 private:
  [[nodiscard]] double diagonal(int i) const {
    return std::ranges::find_if(diffusion_,
                                [&](const MatrixEntry& entry) { return entry.row == i && entry.column == i; })
        ->value;
  }
  [[nodiscard]] Matrix along(int factor, int coordinate, const Matrix& x) const {
    const auto rows = static_cast<Size>(std::lround(std::pow(size_, coordinate + 1)));
    Matrix result = transform_second(x.view().reshaped(rows, x.size() / rows),
                                     View{factors_[factor][coordinate].data(), size_, size_, size_});
    result.reshape(1, x.size());
    return result;
  }

  std::vector<MatrixEntry> diffusion_;
  Size size_;
  std::vector<std::vector<Vector>> factors_;
};

TEST(WaveletOperator, EqualsTheSumOfKroneckerProducts) {
  const std::vector<MatrixEntry> far_pair{{0, 0, 1}, {0, 4, 0.5}, {1, 1, 2}, {2, 2, 1},
                                          {3, 3, 3}, {4, 0, 0.5}, {4, 4, 1}};
  for (const std::vector<MatrixEntry>& diffusion : {dense_diffusion(5), far_pair}) {
    for (const TreeShape shape : {TreeShape::balanced, TreeShape::linear}) {
      for (const Boundary upper : {Boundary::dirichlet, Boundary::neumann}) {
        const Tree tree(world(), 5, shape);
        const ValidProblem valid = validate(
            Problem{.dim = 5, .diffusion = diffusion, .reaction = 3, .sides = {{0, 2, {Boundary::dirichlet, upper}}}});
        const Operator source(tree, form_of(valid), 1e-12);
        const WaveletOperator op(source, 1e-12);
        const Support set{0, 1, 2, 3};
        const HTensor v = decaying_tensor(tree, set, 2, 1);
        const Matrix exact = DenseOperator(op, valid, set)(dense(v, set));
        EXPECT_LT(distance(dense(orthogonalise(wavelet_residual(op, v, {}, 1).z), set), exact), 1e-11 * norm(exact));
      }
    }
  }
}

/// A coupled problem in two dimensions, and an index set on which A v is complete to about 1e-6.
class Apply : public testing::Test {
 protected:
  static IndexSet deep_set(const Basis& basis) {
    IndexSet set = basis.up_to(2);
    for (int level = 2; level < 14; ++level) {
      for (std::int64_t knot = 0; knot <= 4; ++knot) basis.append_group({level, knot << (level - 2)}, true, set);
    }
    return set;
  }
  [[nodiscard]] Matrix scaled_by(const InverseRoot& root, const Matrix& x) const {
    return weighted(x, reference.scaling, root.terms(std::ranges::max(reference.scaling), 1e-12).sum);
  }
  [[nodiscard]] double dual_norm(const Matrix& x) const {
    return norm(weighted(x, reference.scaling, [](double s) { return 1 / std::sqrt(s); }));
  }

  const Basis& basis = Basis::with_ends(false, false);
  const IndexSet set = deep_set(basis);
  const Tree tree{world(), 2, TreeShape::balanced};
  const ValidProblem valid = validate(Problem{.dim = 2, .diffusion = dense_diffusion(2)});
  const Operator source{tree, form_of(valid), 1e-12};
  const WaveletOperator op{source, 1e-12};
  const DenseOperator reference{op, valid, set};
  const HTensor v = decaying_tensor(tree, basis.up_to(1), 3, 2, 0.6);
  const Matrix full = dense(v, set);
};

TEST_F(Apply, TheTailOfTheCompressedOperatorIsBounded) {
  const Matrix exact = reference(full);
  for (const double relative : {1e-1, 1e-3}) {
    const WaveletResidual image = wavelet_residual(op, v, {}, relative * dual_norm(exact));
    const double missed = dual_norm(difference(dense(orthogonalise(image.z), set), exact));
    EXPECT_LE(image.tail, relative * dual_norm(exact));
    EXPECT_LE(missed, image.tail);
    EXPECT_GE(missed, image.tail / 20);
  }
}

TEST_F(Apply, StagedSumMeetsEta) {
  const InverseRoot root = InverseRoot::from_theorem(0.1, op.floor());
  const Matrix exact = scaled_by(root, reference(scaled_by(root, full)));
  for (const double eta : {0.1 * norm(full), 1e-3 * norm(full)}) {
    const Approximation image = ScaledSystem(op, root).apply(v, eta);
    EXPECT_LE(image.error, eta);
    EXPECT_LE(distance(dense(image.tensor, set), exact), image.error);
  }
}

TEST_F(Apply, TwoSingleSumsMeetEta) {
  const InverseRoot root = InverseRoot::short_sum(op.floor());
  const ScaledSystem system(op, root);
  const Matrix exact = scaled_by(root, reference(scaled_by(root, full)));
  for (const double eta : {0.1 * norm(full), 1e-3 * norm(full)}) {
    const Truncation function = system.recover(v, eta / (3 * system.spectrum().upper));
    const MeasuredResidual z = measured_residual(op, function.tensor, {}, eta);
    const Approximation image = system.rescale(z, eta / 3);
    EXPECT_LE(distance(dense(image.tensor, set), exact), eta);
    EXPECT_LE(image.error, eta / 3 + (1 + system.delta()) * (z.residual.tail + z.residual.data_error));
    EXPECT_LE(distance(dense(image.tensor, set), scaled_by(root, reference(dense(function.tensor, set)))), image.error);
  }
}

TEST_F(Apply, RecoveryMeetsEtaInEnergy) {
  const InverseRoot root = InverseRoot::short_sum(op.floor());
  for (const double eta : {0.1 * norm(full), 1e-3 * norm(full), 1e-5 * norm(full)}) {
    const Truncation function = ScaledSystem(op, root).recover(v, eta);
    const Matrix error = difference(dense(function.tensor, set), scaled_by(root, full));
    EXPECT_LE(function.error, eta);
    EXPECT_LE(norm(weighted(error, reference.scaling, [](double s) { return std::sqrt(s); })), eta);
  }
}

TEST_F(Apply, TheMeasuredNormsBoundTheTrueOnesAtEveryRate) {
  const double exact = dual_norm(reference(full));
  const MeasuredResidual z = measured_residual(op, v, {}, 1e-2 * exact);
  EXPECT_GE(z.upper, exact);
  EXPECT_NEAR(z.value, exact, 0.04 * exact);  // the quadrature's error
  const Matrix entries = dense(orthogonalise(z.residual.z), set);
  for (int k = -24; k <= 2; ++k) {
    const double rate = std::exp(k) / op.floor();
    const Matrix damped = weighted(entries, reference.scaling, [&](double s) { return std::exp(-rate * s); });
    EXPECT_GE(z.damped.bound(rate), (1 - 1e-9) * squared_norm(damped)) << k;
  }
}

TEST_F(Apply, RhsMeetsEta) {
  const Load load = make_density(source, {{Term{}}}, 1e-12);
  const Matrix ones = Expansion(basis, {Piecewise::linear(1)}).rows(set);
  Matrix g = product(ones, transpose(ones));
  g.reshape(1, g.size());
  scale(g.view(), Scaled(1, -load.exponent).value());
  const InverseRoot root = InverseRoot::from_theorem(0.1, op.floor());
  for (const double eta : {0.1 * dual_norm(g), 1e-3 * dual_norm(g)}) {
    const Approximation f = ScaledSystem(op, root).rhs(load, 1.01 * dual_norm(g), eta);
    EXPECT_LE(f.error, eta);
    EXPECT_LE(distance(dense(f.tensor, set), scaled_by(root, g)), f.error + 1e-9);
  }
}

}  // namespace
}  // namespace htwave
