// The chain is found from its end. With the later links known, a system in space has an unknown for each product of
// their functions with those of the next leaf. Its solutions for samples of the earlier parameters span the next link.
// The leaf is taken in the eigenfunctions of g, in which that system falls apart into one for each of them.
// The flux solves the dual problem, whose coefficient is the inverse of the means of 1 / k.
#include "field/field_solution.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "basis/legendre.hpp"
#include "field/field_samples.hpp"
#include "field/leaf_ladder.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/pencil.hpp"
#include "space/marking.hpp"
#include "space/messages.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size field_degree = order - 1;
constexpr Size probing_degree = field_degree + 2;
// Shares of the accuracy of one link.
constexpr double last_rung = 0.5;
constexpr double leaf_loss = 0.25;  // this one is of its square
constexpr double sample_solve_share = 0.5;
// Shares of the whole accuracy.
constexpr double last_solve_share = 0.15;
constexpr double load_sample_share = 0.5;
constexpr double array_share = 0.02;
/// The certificate loses about the root of this on what the grids miss of the flux.
constexpr double imbalance_weight = 4;
constexpr double least_node_mass = 1e-14;
constexpr Size grid_samples = 4;
constexpr Size most_link_samples = 96;
/// New samples may lose this multiple of a link's budget in the basis of the earlier ones.
constexpr double unseen_loss = 4;
constexpr int most_field_refinements = 40;
constexpr std::array<Size, 3> most_field_cells{512, 64, 16};  // by the dimension

Matrix first_column(Size rows) {
  Matrix column(rows, 1);
  column(0, 0) = 1;
  return column;
}

/// The systems of one link: one for each *node*, which is an eigenfunction of g in the leaf's span.
struct LinkSystem {
  const PointMatrices& coefficient;
  const PointMatrices& inverse;
  bool is_dual = false;
  Vector shape{};
  Vector nodes{0};                      // the values of g
  Vector ones{1};                       // the function 1
  Matrix load = Matrix::scalar(1);      // from the functions of the load's chain to all unknowns
  Matrix constant = Matrix::scalar(1);  // a row: the same for the function 1, and for one node
  Matrix lifted = Matrix::scalar(1);    // a row: the unknowns of a node for which the function is 1
};

/// With the columns of each node in turn.
struct SampleSolution {
  Matrix array;        // for the dual problem, the function that meets the terms of order zero
  PointFlux gradient;  // with the lifting
  PointFlux flux;
  double energy = 0;
};

/// Adds the solution for a node. `lifting` is the weight of that function.
void solve_node(const PointSpace& space, const FieldSamples& samples, const LinkSystem& system, Size node,
                Vector factors, Matrix load, double lifting, double accuracy, SampleSolution& all) {
  double swing = 0;
  for (std::size_t q = 0; q < system.shape.size(); ++q) {
    factors[q] *= std::exp(system.shape[q] * system.nodes[node]);
    swing = std::max(swing, std::abs(system.shape[q] * system.nodes[node]));
  }
  // The bound of a deviation weighs the error by the largest 1 / k.
  const double least_energy = all.energy / static_cast<double>(system.nodes.size()) * std::exp(-swing);
  PointFlux lifted;
  if (!samples.lifting_gradient().empty()) {
    PointFlux flux;
    for (const Matrix& component : samples.lifting_gradient()) {
      scale(lifted.emplace_back(product(component, system.lifted)).view(), lifting);
      flux.push_back(system.coefficient.times(lifted.back(), factors));
    }
    add(-1, space.tested(flux), load.view());
    multiply(samples.lifting_image(), system.constant, load.view(), -lifting, 1);
  }
  const Size rank = load.columns();
  Matrix array =
      space.solve(system.coefficient, system.inverse, factors, load, {accuracy, least_energy, system.is_dual});
  if (const Matrix image = space.order_zero(array); image.size() > 0)
    all.energy += dot(product(image, system.coefficient.plain).values(), array.values());
  PointFlux gradient = space.gradient(array);
  PointFlux balance;
  if (system.is_dual) {  // the reference's solution for the residual restores the balance
    for (Size k = 0; k < load.rows(); ++k) scale(load.view().row_range(k, 1), 1 / space.energies()[k]);
    balance = space.gradient(load);
    multiply(array, system.coefficient.plain, load.view(), 1, 1);
    array = std::move(load);
  }
  copy(array, all.array.view().column_range(node * rank, rank));
  for (int i = 0; i < space.dim(); ++i) {
    if (!lifted.empty()) add(1, lifted[i], gradient[i].view());
    Matrix flux = system.coefficient.times(gradient[i], factors);
    all.energy += dot(flux.values(), gradient[i].values());
    if (system.is_dual) add(1, balance[i], flux.view());
    copy(gradient[i], all.gradient[i].view().column_range(node * rank, rank));
    copy(flux, all.flux[i].view().column_range(node * rank, rank));
  }
}

// The likely nodes come first, so that the others, whose contrast is high, know how little they matter.
SampleSolution solve_sample(const PointSpace& space, const FieldSamples& samples, const LinkSystem& system,
                            const Vector& factors, Size parameter, Size sample, double accuracy) {
  const Matrix load = product(samples.load(parameter, sample), system.load);
  const PointFlux zero(space.dim(), Matrix(space.points().size(), load.columns()));
  SampleSolution all{Matrix(load.rows(), load.columns()), zero, zero};
  std::vector<Size> nodes(system.nodes.size());
  std::iota(nodes.begin(), nodes.end(), 0);
  std::ranges::stable_sort(nodes, {}, [&](Size node) { return -std::abs(system.ones[node]); });
  const Size rank = system.constant.columns();
  for (const Size node : nodes) {
    solve_node(space, samples, system, node, factors, Matrix(load.view().column_range(node * rank, rank)),
               system.ones[node] * FieldSamples::lifting_weight(sample), accuracy, all);
  }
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
  /// The `power` of the field is 1 for the solution, and -1 for the flux.
  ChainSearch(const Operator& op, const Load& load, const std::vector<Grid>& grids, double accuracy, double power,
              int rank_limit)
      : field_(*op.field()),
        comm_(op.tree().comm()),
        space_(op, grids, field_degree),
        samples_(op, load, space_, load_sample_share * accuracy),
        accuracy_(accuracy),
        power_(power),
        rank_limit_(rank_limit),
        budget_(square(accuracy)),
        chain_(field_.modes.size()) {
    comm_.together([&] { means_ = PointMatrices::ones(space_.points().size()); });
    for (Size j = std::ssize(chain_) - 1; j >= 0; --j) find_link(j);
  }

  [[nodiscard]] const PointSpace& space() const { return space_; }
  [[nodiscard]] const ParameterChain& chain() const { return chain_; }
  [[nodiscard]] bool rank_capped() const { return rank_capped_; }
  /// For the functions of the chain.
  [[nodiscard]] const Matrix& array() const { return top_[0]; }
  [[nodiscard]] PointFlux flux() const { return {top_.begin() + 1, top_.end()}; }

 private:
  [[nodiscard]] bool is_dual() const { return power_ < 0; }

  [[nodiscard]] LeafLadder ladder_of(Size j, const Vector& shape, double accuracy) const {
    Message made = from_coordinator(comm_, [&] {
      LeafLadder own = leaf_ladder(field_.modes[j], shape, space_.weights(), power_, samples_.load_leaf(j), accuracy);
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

  /// The Gram matrix of the unknowns' functions in space, and the energy. For the first link, also these functions.
  [[nodiscard]] Message snapshot(const LinkSystem& system, Size j, Size sample, double accuracy) const {
    const Vector factors = samples_.factors(j, sample);
    SampleSolution found = solve_sample(space_, samples_, system, factors, j, sample, accuracy);
    Matrix products(found.array.columns(), found.array.columns());
    if (const Matrix image = space_.order_zero(found.array); image.size() > 0)
      multiply(transpose(image), found.array, products.view());
    Vector weights = factors;
    for (double& weight : weights) weight = std::pow(weight, power_ / 2);
    for (Matrix component : is_dual() ? found.flux : found.gradient) {
      scale_rows(component.view(), weights);
      add(1, gram(component), products.view());
    }
    Message message = message_of(std::move(products), Matrix::scalar(found.energy));
    if (j == 0) message.push_back(std::move(found.array));
    if (j == 0 && is_dual()) std::ranges::move(found.flux, std::back_inserter(message));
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
    Matrix core = basis_with_one(in_leaf_basis(products, transpose(leaf)), loss, rank_limit_);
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
      std::vector<Message> batch =
          share_work(comm_, count, [&](Size k) { return snapshot(system, j, done + k, accuracy); });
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
    LinkSystem system{is_dual() ? inverse : means_, is_dual() ? means_ : inverse, is_dual(), samples_.shape(j)};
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
  PointSpace space_;
  FieldSamples samples_;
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

/// With the field's jumps, and fine enough to see its features.
Grid seeing_field(const LogField& field, int axis, Grid grid, double accuracy, Size limit) {
  const auto& [functions, jumps] = field.axes[axis];
  grid = with_breaks(grid, jumps);
  Matrix mixing(functions.columns(), functions.columns());
  const auto count = [&](const LogField::Shape& shape, double size) {
    for (const LogField::Product& product : shape.products) {
      const Size k = product.functions.at(axis);
      mixing(k, k) = std::max(mixing(k, k), std::min(std::abs(product.coefficient), shape.magnitude()) * size);
    }
  };
  count(field.offset, 1);
  for (const LogField::Mode& mode : field.modes) count(mode.shape, mode.spread);
  const Cellwise weighted = mixed(functions, mixing);
  while (split_worst(grid, oscillation(weighted, grid, probing_degree).squared_norms, square(accuracy), {}, limit))
    continue;
  return grid;
}

/// In the gradient and in the flux, for each coordinate; and last the energy.
Message sample_tails(const PointSpace& space, const FieldSamples& samples, Size parameters, Size sample,
                     double accuracy) {
  const PointMatrices ones = PointMatrices::ones(space.points().size());
  const LinkSystem system{ones, ones};
  const Vector factors = samples.factors(parameters, sample);
  const SampleSolution found = solve_sample(space, samples, system, factors, parameters, sample, accuracy);
  Vector inverses = factors;
  for (double& value : inverses) value = imbalance_weight / value;
  Message tails;
  for (int i = 0; i < space.dim(); ++i) {
    tails.push_back(row_matrix(space.tails(found.gradient, factors, i, field_degree)));
    add(1, row_matrix(space.tails(found.flux, inverses, i, field_degree)), tails.back().view());
  }
  tails.push_back(Matrix::scalar(found.energy));
  return tails;
}

}  // namespace

std::vector<Grid> field_grids(const Operator& op, const Load& load, std::vector<Grid> grids, double accuracy) {
  const LogField& field = *op.field();
  const Communicator& comm = op.tree().comm();
  const Size limit = most_field_cells.at(op.dim() - 1);
  // Says whether a grid has changed.
  const auto change = [&](const std::function<Grid(int axis)>& refined) {
    bool has_changed = false;
    const std::vector<Message> all =
        share_work(comm, op.dim(), [&](Size i) { return message_of(grid_matrix(refined(static_cast<int>(i)))); });
    for (int i = 0; i < op.dim(); ++i) {
      Grid grid = grid_from(all[i][0]);
      has_changed = has_changed || grid != grids[i];
      grids[i] = std::move(grid);
    }
    return has_changed;
  };
  change([&](int i) { return seeing_field(field, i, grids[i], accuracy, limit); });
  for (int pass = 0; pass < most_field_refinements; ++pass) {
    const PointSpace space(op, grids, probing_degree);
    const FieldSamples samples(op, load, space, accuracy);
    const Size parameters = std::ssize(field.modes);
    const std::vector<Message> tails = share_work(comm, grid_samples, [&](Size sample) {
      return sample_tails(space, samples, parameters, sample, last_solve_share * accuracy);
    });
    const bool has_changed = change([&](int i) {
      Vector errors(grids[i].cells());
      double energy = 0;
      for (const Message& own : tails) {
        std::ranges::transform(errors, own[i].values(), errors.begin(), std::plus());
        energy += own.back()(0, 0);
      }
      Grid grid = grids[i];
      split_worst(grid, errors, square(accuracy) * energy / op.dim(), {}, limit,
                  op.dim() > 1 ? field.axes[i].jumps : std::vector<Position>{});
      return grid;
    });
    if (!has_changed) break;
  }
  return grids;
}

FieldSolution field_solution(const Operator& op, const Load& load, const std::vector<Grid>& grids, double accuracy,
                             int rank_limit) {
  const ChainSearch search(op, load, grids, accuracy, 1, rank_limit);
  const auto [lowest, highest] = std::ranges::minmax(search.space().energies());
  CellTensor function = scattered(op, search.space().functions(search.array()), search.chain(),
                                  array_share * accuracy * std::sqrt(lowest / highest), rank_limit);
  const bool is_capped = max_rank(function.tensor) == rank_limit || search.rank_capped();
  return {std::move(function), is_capped};
}

BalancedFlux balanced_flux(const Operator& op, const Load& load, const std::vector<Grid>& grids, double accuracy) {
  const ChainSearch search(op, load, grids, accuracy, -1, any_rank);
  const PointSpace& space = search.space();
  BalancedFlux result;
  for (int i = 0; i < op.dim(); ++i) {
    SpaceArray component;
    op.tree().comm().together([&] { component = space.projection(search.flux(), i, field_degree); });
    result.components.push_back(scattered(op, component, search.chain(), array_share * accuracy, any_rank));
  }
  if (has_order_zero(op))
    result.function = scattered(op, space.functions(search.array()), search.chain(), array_share * accuracy, any_rank);
  return result;
}

}  // namespace htwave
