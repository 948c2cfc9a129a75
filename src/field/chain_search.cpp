// The chain is found from its end. With the later links known, a system in space has an unknown for each product of
// their functions with those of the next leaf. Its solutions for samples of the earlier parameters span the next link.
// The leaf is taken in the eigenfunctions of g, in which that system falls apart into one for each of them.
// The flux solves the dual problem, whose coefficient is the inverse of the means of 1 / k.
#include "field/chain_search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "field/leaf_ladder.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/pencil.hpp"
#include "space/messages.hpp"

namespace htwave {
namespace {

// Shares of the accuracy of one link.
constexpr double last_rung = 0.5;
constexpr double leaf_loss = 0.25;      // this one is of its square
constexpr double staircase_loss = 0.3;  // of what that leaves
constexpr double sample_solve_share = 0.5;
constexpr double last_solve_share = 0.15;  // of the whole accuracy
constexpr Size likely_nodes = 2;
constexpr double least_node_mass = 1e-14;
constexpr Size most_link_samples = 96;
/// New samples may lose this multiple of a link's budget in the basis of the earlier ones.
constexpr double unseen_loss = 4;

Matrix first_column(Size rows) {
  Matrix column(rows, 1);
  column(0, 0) = 1;
  return column;
}

/// The systems of one link: one for each *node*, which is an eigenfunction of g in the leaf's span.
struct LinkSystem {
  const PointMatrices& coefficient;
  const PointMatrices& inverse;
  Vector shape{};
  Vector nodes{};     // the values of g
  Vector ones{};      // the function 1
  Matrix load{};      // from the functions of the load's chain to all unknowns
  Matrix constant{};  // a row: the same for the function 1, and for one node
  Matrix lifted{};    // a row: the unknowns of a node for which the function is 1
};

/// What stands for the earlier parameters.
struct LinkSample {
  Vector factors;
  Matrix mixing;
  double lifting = 0;
  double accuracy = 0;
};

/// The array, the values, and last the energy. `typical_energy` is that of an average node.
Message solve_node(const SpaceEquation& equation, const LinkSystem& link, const LinkSample& sample, Size node,
                   double typical_energy) {
  const Size rank = link.constant.columns();
  SpaceSystem system{{link.coefficient, link.inverse, sample.factors},
                     stacked(sample.mixing.view().column_range(node * rank, rank), link.constant),
                     link.lifted};
  scale(system.mixing.view().row_range(sample.mixing.rows(), 1), link.ones[node] * sample.lifting);
  scale(system.lifted.view(), link.ones[node] * sample.lifting);
  double swing = 0;
  for (std::size_t q = 0; q < link.shape.size(); ++q) {
    system.k.factors[q] *= std::exp(link.shape[q] * link.nodes[node]);
    swing = std::max(swing, std::abs(link.shape[q] * link.nodes[node]));
  }
  // The bound of a deviation weighs the error by the largest 1 / k.
  system.aim = {sample.accuracy, typical_energy * std::exp(-swing)};
  SpaceSolution own = equation.solve(system, nullptr);
  const double energy = equation.energy(system.k, own);
  Message message = std::move(own).packed();
  message.push_back(Matrix::scalar(energy));
  return message;
}

/// By node. The likely nodes come first, so that the others, whose contrast is high, know how little they matter. With
/// a communicator it is collective, and the processes share the nodes.
std::vector<Message> solve_nodes(const SpaceEquation& equation, const LinkSystem& link, const LinkSample& sample,
                                 const Communicator* comm) {
  const Size count = std::ssize(link.nodes);
  std::vector<Size> nodes(count);
  std::iota(nodes.begin(), nodes.end(), 0);
  std::ranges::stable_sort(nodes, {}, [&](Size node) { return -std::abs(link.ones[node]); });
  std::vector<Message> all(count);
  double energy = 0;
  for (Size first = 0, last = std::min(likely_nodes, count); first < count; first = std::exchange(last, count)) {
    const auto solve = [&, typical = energy / static_cast<double>(count)](Size k) {
      return solve_node(equation, link, sample, nodes[first + k], typical);
    };
    std::vector<Message> shared = comm != nullptr ? share_work(*comm, last - first, solve) : std::vector<Message>{};
    for (Size k = 0; k < last - first; ++k) {
      const Message& own = all[nodes[first + k]] = comm != nullptr ? std::move(shared[k]) : solve(k);
      energy += own.back()(0, 0);
    }
  }
  return all;
}

/// The messages' matrices of one index, side by side.
Matrix joined_nodes(std::vector<Message>& nodes, std::size_t index) {
  const Size rank = nodes[0][index].columns();
  Matrix all = Matrix::uninitialised(nodes[0][index].rows(), std::ssize(nodes) * rank);
  for (Size node = 0; node < std::ssize(nodes); ++node)
    copy(std::exchange(nodes[node][index], {}), all.view().column_range(node * rank, rank));
  return all;
}

/// The first unit vector, and the leading eigenvectors of the rest of a Gram matrix. `loss` is what they may leave out,
/// and becomes what they do.
Matrix basis_with_one(const Matrix& products, double& loss, Size limit) {
  const Size size = products.rows() - 1;
  const Eigenpairs pairs = size > 0 ? eigenpairs(Matrix(products.view().block(1, 1, size, size))) : Eigenpairs{};
  const double budget = std::exchange(loss, 0);
  Size dropped = 0;
  while (dropped < size && (loss + pairs.values[dropped] <= budget || size - dropped >= limit))
    loss += std::max(pairs.values[dropped++], 0.0);
  Matrix basis = side_by_side(first_column(size + 1), Matrix(size + 1, size - dropped));
  for (Size k = 1; k < basis.columns(); ++k) {
    for (Size row = 0; row < size; ++row) basis(row + 1, k) = pairs.vectors(size - k, row);
  }
  return basis;
}

/// Both the leaf's functions and the later ones are in falling order of their energies. Each of the first keeps only
/// as many of the second as it needs, so that the rest of the core is zero, which the means at the points skip.
Matrix staircase_basis(const Matrix& products, Size later_rank, double& loss, Size limit) {
  std::vector<Size> lengths(products.rows() / later_rank, later_rank);
  const auto last_energy = [&](Size s) {
    const Size row = s * later_rank + lengths[s] - 1;
    return lengths[s] > 0 ? std::max(products(row, row), 0.0) : HUGE_VAL;
  };
  double dropped = 0;
  while (lengths.size() > 1) {
    Size least = 1;
    for (Size s = 2; s < std::ssize(lengths); ++s) least = last_energy(s) < last_energy(least) ? s : least;
    if (!(dropped + last_energy(least) <= staircase_loss * loss)) break;
    dropped += last_energy(least);
    --lengths[least];
  }
  std::vector<Size> rows;
  for (Size row = 0; row < products.rows(); ++row) {
    if (row % later_rank < lengths[row / later_rank]) rows.push_back(row);
  }
  Matrix kept(std::ssize(rows), std::ssize(rows));
  for (Size a = 0; a < kept.rows(); ++a) {
    for (Size b = 0; b < kept.rows(); ++b) kept(a, b) = products(rows[a], rows[b]);
  }
  loss -= dropped;
  const Matrix own = basis_with_one(kept, loss, limit);
  loss += dropped;
  Matrix basis(products.rows(), own.columns());
  for (Size a = 0; a < own.rows(); ++a) std::ranges::copy(own.row(a), basis.row(rows[a]).begin());
  return basis;
}

/// Changes the first index of both sides of a Gram matrix.
Matrix in_leaf_basis(const Matrix& products, Operand map) {
  return mapped_index(transposed(mapped_index(products, 1, map)), 1, map);
}

/// What the samples of a link have given.
struct LinkBasis {
  Matrix leaf;        // in the rungs
  Matrix core;        // for that leaf
  Matrix from_nodes;  // the coefficients in the link's functions of each unknown's function
  double loss = 0;    // as a share of the energy
  bool is_capped = false;
  bool holds_batch = false;  // the basis before it has held the newest samples

  [[nodiscard]] Message packed() && {
    return message_of(std::move(leaf), std::move(core), std::move(from_nodes),
                      row_matrix(std::array{loss, is_capped ? 1.0 : 0.0, holds_batch ? 1.0 : 0.0}));
  }
  static LinkBasis unpacked(Message message) {
    const Matrix& row = message[3];
    return {std::move(message[0]), std::move(message[1]), std::move(message[2]), row(0, 0),
            row(0, 1) > 0,         row(0, 2) > 0};
  }
};

class ChainSearch {
 public:
  ChainSearch(const Operator& op, const SpaceEquation& equation, const FieldShapes& shapes, const FieldSamples& samples,
              double accuracy, int rank_limit)
      : field_(*op.field()),
        comm_(op.tree().comm()),
        equation_(equation),
        shapes_(shapes),
        samples_(samples),
        accuracy_(accuracy),
        power_(equation.power()),
        rank_limit_(rank_limit),
        budget_(square(accuracy)),
        chain_(field_.modes.size()) {
    comm_.together([&] { means_ = PointMatrices::ones(shapes_.rows.columns()); });
    for (Size j = std::ssize(chain_) - 1; j >= 0; --j) find_link(j);
  }

  [[nodiscard]] FoundChain found() && {
    return {std::move(chain_), SpaceSolution::unpacked(std::move(top_)), rank_capped_};
  }

 private:
  [[nodiscard]] bool is_dual() const { return power_ < 0; }

  [[nodiscard]] LeafLadder ladder_of(Size j, const Vector& shape, double accuracy) const {
    Message made = from_coordinator(comm_, [&] {
      LeafLadder own = leaf_ladder(field_.modes[j], shape, shapes_.weights, power_, samples_.load_leaf(j), accuracy);
      return message_of(grid_matrix(own.tilt.grid), std::move(own.functions.coefficients),
                        std::move(own.tilt.coefficients));
    });
    return {cellwise_from(made[0], std::move(made[1])), cellwise_from(made[0], std::move(made[2]))};
  }

  /// Sets the system for a leaf. Returns its nodes' functions, as rows of their coefficients.
  Matrix set_nodes(Size j, const Cellwise& leaf, LinkSystem& system) const {
    Message made = from_coordinator(comm_, [&] {
      const Matrix plain = gram(leaf.coefficients);
      Eigenpairs pairs =
          definite_eigenpairs(cell_products(leaf, leaf, &field_.modes[j].factor), plain, least_node_mass);
      const ChainLink& load = samples_.load_chain()[j];
      Matrix loads = link_products(load, cell_products(load.leaf, mixed(leaf, pairs.vectors)), load_products_);
      Matrix ones = product(pairs.vectors, plain.view().column_range(0, 1));
      return message_of(std::move(pairs.vectors), row_matrix(pairs.values), std::move(ones), std::move(loads));
    });
    system.nodes.assign(made[1].values().begin(), made[1].values().end());
    system.ones.assign(made[2].values().begin(), made[2].values().end());
    system.load = std::move(made[3]);
    return std::move(made[0]);
  }

  [[nodiscard]] LinkSample sample_of(const LinkSystem& system, Size j, Size sample, double accuracy) const {
    return {samples_.factors(shapes_, j, sample), product(samples_.mixing(j, sample), system.load),
            FieldSamples::lifting_weight(sample), accuracy};
  }

  /// The first link has no earlier parameters, so the processes share its nodes in place of samples.
  [[nodiscard]] std::vector<Message> snapshots(const LinkSystem& system, Size j, Size first, Size count,
                                               double accuracy) const {
    if (j > 0) {
      return share_work(comm_, count, [&](Size k) {
        const LinkSample sample = sample_of(system, j, first + k, accuracy);
        return snapshot(solve_nodes(equation_, system, sample, nullptr), j, sample.factors);
      });
    }
    LinkSample sample;
    comm_.together([&] { sample = sample_of(system, 0, 0, accuracy); });
    std::vector<Message> nodes = solve_nodes(equation_, system, sample, &comm_);
    std::vector<Message> one;
    comm_.together([&] { one.push_back(snapshot(std::move(nodes), 0, sample.factors)); });
    return one;
  }

  /// The Gram matrix of the unknowns' functions in space, and the energy. For the first link, also these functions.
  [[nodiscard]] Message snapshot(std::vector<Message> nodes, Size j, const Vector& factors) const {
    SpaceSolution found{joined_nodes(nodes, 0), {}};
    for (std::size_t i = 1; i + 1 < nodes[0].size(); ++i) found.values.push_back(joined_nodes(nodes, i));
    double energy = 0;
    for (const Message& own : nodes) energy += own.back()(0, 0);
    Matrix products(found.array.columns(), found.array.columns());
    if (const Matrix image = equation_.space().order_zero(found.array); image.size() > 0)
      multiply(transpose(image), found.array, products.view());
    Vector weights = factors;
    for (double& weight : weights) weight = std::pow(weight, power_ / 2);
    for (Matrix component : found.values) {
      scale_rows(component.view(), weights);
      add(1, gram(component), products.view());
    }
    Message message = message_of(std::move(products), Matrix::scalar(energy));
    if (j == 0) message.push_back(std::move(found.array));
    if (j == 0 && is_dual()) std::ranges::move(found.values, std::back_inserter(message));
    return message;
  }

  /// For a Gram matrix in the rungs, over the energy.
  [[nodiscard]] LinkBasis truncated(const Matrix& products, const Matrix& nodes, double share) const {
    const Size rank = means_.plain.rows();
    Matrix of_leaf(nodes.columns(), nodes.columns());
    for (Size s = 0; s < nodes.columns(); ++s) {
      for (Size t = 0; t < nodes.columns(); ++t)
        of_leaf(s, t) = trace(products.view().block(s * rank, t * rank, rank, rank));
    }
    double in_leaf = leaf_loss * share;
    Matrix leaf = basis_with_one(of_leaf, in_leaf, rank_limit_);
    double loss = share - in_leaf;
    Matrix core = staircase_basis(in_leaf_basis(products, transpose(leaf)), rank, loss, rank_limit_);
    Matrix from_nodes = mapped_index(core, 1, product(nodes, leaf));
    return {std::move(leaf), std::move(core), std::move(from_nodes), loss + in_leaf, loss + in_leaf > share};
  }

  /// Adds samples until new ones lie in the basis of the earlier ones.
  [[nodiscard]] LinkBasis sampled(const LinkSystem& system, const Matrix& nodes, Size j, double share) {
    const double accuracy = j == 0 ? last_solve_share * accuracy_ : sample_solve_share * std::sqrt(share);
    Matrix sum;
    double energy = std::numeric_limits<double>::min();
    LinkBasis basis;
    for (Size done = 0, count = j == 0 ? 1 : 2;; done += count, count = 2 * std::max<Size>(done / 4, 1)) {
      std::vector<Message> batch = snapshots(system, j, done, count, accuracy);
      basis = LinkBasis::unpacked(from_coordinator(comm_, [&] {
        if (done == 0) sum = Matrix(nodes.columns() * means_.plain.rows(), nodes.columns() * means_.plain.rows());
        double excess = 0;
        for (const Message& own : batch) {
          const Matrix products = in_leaf_basis(own[0], transpose(nodes));
          add(1, products, sum.view());
          energy += own[1](0, 0);
          if (done > 0)
            excess += trace(products) - dot(product(own[0], basis.from_nodes).values(), basis.from_nodes.values()) -
                      unseen_loss * share * own[1](0, 0);
        }
        Matrix shares = sum;
        for (double& entry : shares.values()) entry /= energy;
        LinkBasis made = truncated(shares, nodes, share);
        made.holds_batch = done > 0 && excess <= 0;
        return std::move(made).packed();
      }));
      if (j == 0) top_.assign(std::move_iterator(batch[0].begin() + 2), std::move_iterator(batch[0].end()));
      if (j == 0 || basis.holds_batch || basis.is_capped || done + count >= most_link_samples) return basis;
    }
  }

  void find_link(Size j) {
    const double share = budget_ / static_cast<double>(j + 1);
    const PointMatrices inverse = means_.inverse(comm_);
    LinkSystem system{is_dual() ? inverse : means_, is_dual() ? means_ : inverse, shapes_.shape(j)};
    system.lifted = transposed(first_column(means_.plain.rows()));
    system.constant = product(system.lifted, means_.plain);
    if (is_dual()) std::swap(system.constant, system.lifted);
    const LeafLadder ladder = ladder_of(j, system.shape, last_rung * std::sqrt(share));
    LinkBasis basis = sampled(system, set_nodes(j, ladder.functions, system), j, share);
    rank_capped_ = rank_capped_ || basis.is_capped;
    budget_ -= std::min(basis.loss, share);
    comm_.together([&] {
      chain_[j] = {mixed(ladder.functions, transposed(basis.leaf)), std::move(basis.core)};
      for (Matrix& own : top_) own = product(own, basis.from_nodes);
    });
    if (j > 0) pass_link(j, system.shape, ladder.tilt);
  }

  // The flux balances the load's projection in the tilted measure, in which the chain is orthonormal.
  void pass_link(Size j, const Vector& shape, const Cellwise& tilt) {
    const ChainLink& link = chain_[j];
    const ChainLink& load = samples_.load_chain()[j];
    Matrix moments;
    std::optional<LinkMeans> means;
    comm_.together([&] {
      moments = LeafMoments(field_.modes[j], link.leaf, link.leaf).at(shape, power_);
      means.emplace(link, link);
      means_.plain = product(link_products(link, gram(link.leaf.coefficients), means_.plain), link.core);
      load_products_ =
          product(link_products(load, cell_products(load.leaf, link.leaf, is_dual() ? &tilt : nullptr), load_products_),
                  link.core);
    });
    std::vector<Message> blocks = share_work(comm_, std::ssize(means_.blocks), [&](Size block) {
      const Matrix later = std::move(means_.blocks[block]);
      return message_of(
          means->from_later(later, moments.view().row_range(block * point_block, later.columns() / later.rows())));
    });
    for (std::size_t block = 0; block < blocks.size(); ++block) means_.blocks[block] = std::move(blocks[block][0]);
  }

  const LogField& field_;
  const Communicator& comm_;
  const SpaceEquation& equation_;
  const FieldShapes& shapes_;
  const FieldSamples& samples_;
  double accuracy_;
  double power_;
  int rank_limit_;
  double budget_;  // the share of the energy that the links still to come may lose
  ParameterChain chain_;
  PointMatrices means_;  // of the field's power, times the products of the later links' functions
  Matrix load_products_ = Matrix::scalar(1);
  Message top_;
  bool rank_capped_ = false;
};

}  // namespace

FoundChain find_chain(const Operator& op, const SpaceEquation& equation, const FieldShapes& shapes,
                      const FieldSamples& samples, double accuracy, int rank_limit) {
  return ChainSearch(op, equation, shapes, samples, accuracy, rank_limit).found();
}

}  // namespace htwave
