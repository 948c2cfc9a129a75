// The last pass of a sweep. At each edge it knows the operator on both sides, in the singular vectors of the iterate.
// So it prices what it drops by the true operator, however far that is from its reference.
#include <algorithm>
#include <cmath>
#include <map>

#include "core/counters.hpp"
#include "engine/sweep.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// Of a member's norm. However loose the tolerance, no larger part is cut, or the members could become dependent.
constexpr double member_share = 0.3;

/// The costs of dropping more and more singular triples at an edge, from the smallest up.
class TailCosts {
 public:
  /// Both projections are in the singular vectors. The arguments must outlive this object.
  TailCosts(const Projection& inside, const Projection& outside, const Vector& sigma, double floor)
      : sides_{&inside, &outside}, sigma_(sigma), floor_(floor), residual_(std::ssize(sigma), std::ssize(sigma)) {}

  /// The squared dual norm of the residual that all triples from this one on make. It is called for each in turn.
  double residual_from(Size first) {
    if (prices_.empty()) diagonalise_references();
    multiply(transpose(product(images(0, first), modes_[0])), product(images(1, first), modes_[1]), residual_.view(),
             sigma_[first], 1);
    double cost = 0;
    for (Size k = 0; k < residual_.size(); ++k) cost += prices_[k] * square(residual_.data()[k]);
    return cost;
  }

  /// In place of that: what each triple adds to the energy of the smaller ones, but no less than these do.
  Vector energies() {
    Vector added(sigma_.size());
    double energy = 0;
    double largest = 0;
    for (Size first = std::ssize(sigma_) - 1; first >= 0; --first) {
      multiply(transpose(images(0, first)), images(1, first), residual_.view(), sigma_[first], 1);
      const double before = std::exchange(energy, 0);
      for (Size j = first; j < std::ssize(sigma_); ++j) energy += sigma_[j] * residual_(j, j);
      added[first] = largest = std::max(largest, energy - before);
    }
    return added;
  }

 private:
  /// Of a triple's vector on one side, with a row for each state.
  [[nodiscard]] Matrix images(int side, Size triple) const {
    const StateMatrices& states = sides_.at(side)->states;
    Matrix rows(std::ssize(states), std::ssize(sigma_));
    for (Size state = 0; state < rows.rows(); ++state) {
      if (states[state].size() == 0) rows(state, triple) = 1;
      for (Size i = 0; i < states[state].rows(); ++i) rows(state, i) = states[state](i, triple);
    }
    return rows;
  }

  // Near a singularity all singular vectors have the same steep part, so the reference is far from diagonal in them.
  void diagonalise_references() {
    const std::array pairs{eigenpairs(sides_[0]->reference), eigenpairs(sides_[1]->reference)};
    modes_ = {transposed(pairs[0].vectors), transposed(pairs[1].vectors)};
    prices_ = pairwise_sums(pairs[0].values, pairs[1].values);
    for (double& price : prices_) price = 1 / std::max(price, floor_);
  }

  std::array<const Projection*, 2> sides_;
  const Vector& sigma_;
  double floor_;
  Matrix residual_;
  std::array<Matrix, 2> modes_;
  Vector prices_;
};

void keep_leading(Projection& projection, Size rank) {
  for (Matrix& state : projection.states) {
    if (state.size() > 0) state = Matrix(state.view().block(0, 0, rank, rank));
  }
  projection.reference = Matrix(projection.reference.view().block(0, 0, rank, rank));
  if (projection.load.size() > 0) projection.load = Matrix(projection.load.view().row_range(0, rank));
}

/// The functions outside a leaf, gathered by their energies in the reference.
std::vector<Band> bands_for(const Vector& energies, double least_shift, double floor) {
  std::map<int, std::vector<Size>> members;
  for (Size j = 0; j < std::ssize(energies); ++j)
    members[static_cast<int>(std::log1p(std::max(energies[j] - least_shift, 0.0) / floor) / std::log(band_ratio))]
        .push_back(j);
  std::vector<Band> bands;
  for (const auto& [number, functions] : members) {
    Band& band = bands.emplace_back(Band{HUGE_VAL, Matrix(std::ssize(functions), std::ssize(energies))});
    for (Size k = 0; k < std::ssize(functions); ++k) {
      band.mixing(k, functions[k]) = 1;
      band.shift = std::min(band.shift, std::max(energies[functions[k]], least_shift));
    }
  }
  return bands;
}

}  // namespace

// For each function outside, the leaf's part solves the line's equation with a shift, and with all else as its source.
double Sweep::refine_leaf(int node, const Matrix& weighted, const Projection& outside, const Budgets& budgets,
                          Grid& grid) const {
  const Line& line = op_.line(node);
  Bands bands{bands_for(diagonal(outside.reference), std::max(op_.floor() - line.floor(), 0.0), op_.floor()),
              gram(outside.load)};
  Matrix beyond_shifts = outside.states[TreeOperator::identity_state];
  for (const auto& [shift, mixing] : bands.bands) add(-shift, gram(mixing), beyond_shifts.view());

  const Cellwise modes = space_.functions(node);
  const Cellwise frame{modes.grid, modes.terms, product(modes.coefficients, weighted)};
  const LeafFactors& factors = op_.factors(node);
  std::vector<Continuous> parts;
  for (std::size_t state = 0; state < outside.states.size(); ++state) {
    const Matrix& partner = state == TreeOperator::identity_state ? beyond_shifts : outside.states[state];
    parts.push_back(factors.holds(static_cast<Size>(state))
                        ? Continuous{}
                        : with_slopes(partner.size() == 0 ? frame : mixed(frame, partner)));
  }
  const auto source = [&](const Grid& own, Size terms) {
    Functionals sum{Cellwise::zero(own, terms, frame.columns()), Cellwise::zero(own, terms + 1, frame.columns())};
    if (negated_load_) {
      const Functionals columns = Residual(op_, load_, nullptr).columns(node, own, terms);
      sum = {mixed(columns.plain, outside.load), mixed(columns.flux, outside.load)};
    }
    for (std::size_t state = 0; state < parts.size(); ++state) {
      for (const LeafTerm& term : op_.states(node)[state]) {
        if (!term.in_reference && !factors.holds(static_cast<Size>(state))) add_image(term, parts[state], sum, 0);
      }
    }
    factors.add_images(frame, outside.states, sum.plain);
    return sum;
  };
  const LineProblem problem{
      source,          std::move(bands),      [&](double) { return budgets.grids / tree_.dim(); }, budgets.most_cells,
      space_.degree(), budgets.narrowest_cell};
  return refine_line(op_, node, load_, problem, grid).squared_error;
}

Sweep::Truncated Sweep::truncate(const Vector& weights, const Budgets& budgets) const {
  const PhaseTimer timer(Phase::truncation);
  const Size count = std::ssize(weights);
  // An edge of high rank gets more of the budget, since each triple that it keeps makes more work.
  std::vector<Size> shares = node_ranks(iterate_);
  double all_shares = 0;
  for (int node = 1; node < tree_.size(); ++node)
    all_shares += node == tree_[0].children[1] && count == 1 ? 0 : static_cast<double>(shares[node]);
  const double largest_loss =
      negated_load_ ? HUGE_VAL : member_share * std::ranges::min(weights) / std::sqrt(tree_.size());
  Truncated result;
  struct Costs {
    double ranks = 0;
    double grid = 0;
    bool is_capped = false;
  };
  std::vector<Costs> costs;
  tree_.comm().together([&] {
    result = {HTensor(tree_), std::vector<Grid>(tree_.size()), std::vector<Vector>(tree_.size())};
    costs.resize(tree_.size());
  });

  // A message has the kept singular vectors of the node, their singular values and costs, and the projection outside.
  const auto cut = [&](Task task, Message above) {
    const TensorNode& whole = iterate_[task.node];
    const Projection outside = above.empty() ? above_root(weights) : Projection::take_from(above, 3);
    if (!above.empty()) result.costs[task.node].assign(above[2].values().begin(), above[2].values().end());
    TensorNode& node = result.iterate[task.node] = {
        above.empty() ? Matrix(whole.values.view().column_range(0, count)) : product(whole.values, transpose(above[0])),
        whole.first_rank, whole.second_rank, whole.support};
    const std::span<const double> sigma = above.empty() ? std::span<const double>(weights) : above[1].values();
    const auto weighted = [&] {
      TensorNode copy{node.values, node.first_rank, node.second_rank};
      scale_columns(copy.values.view(), sigma);
      return copy;
    };
    std::array<Message, 2> below;
    Costs& own = costs[task.node];
    if (tree_[task.node].is_leaf()) {
      Grid& grid = result.grids[task.node] = space_.grid(task.node);
      if (std::isfinite(budgets.grids) && !op_.coordinate(tree_[task.node].begin).is_time())
        own.grid = refine_leaf(task.node, weighted().values, outside, budgets, grid);
      return below;
    }

    std::array<Projection, 2> inside = children_[task.node];
    for (int child = 0; child < 2; ++child) {
      const Qr unfolded = qr(unfold(weighted(), child));
      // The root's children share their singular values, and the bases must pair up even where these repeat.
      const bool is_twin = task.node == 0 && child == 1 && count == 1;
      const Matrix vectors =
          is_twin ? transposed(qr(transposed(unfold(node, 1))).q) : right_singular(unfolded.r).vectors;
      const Qr left = qr(product(unfolded.r, transpose(vectors)));
      const Vector values = diagonal(left.r);
      Projection beyond = project_outside(task, child, inside.at(1 - child), outside, unfolded.q);
      beyond.rotate(transposed(left.q));
      inside.at(child).rotate(vectors);

      TailCosts tail(inside.at(child), beyond, values, op_.floor());
      Size rank = std::ssize(values);
      const double edge_budget =
          budgets.ranks * static_cast<double>(shares[tree_[task.node].children.at(child)]) / all_shares;
      double spent = 0;
      const Vector prices = budgets.only_prices ? tail.energies() : Vector{};
      for (; rank > 1 && !budgets.only_prices && !is_twin; --rank) {
        const double cost = tail.residual_from(rank - 1);
        const bool is_affordable = cost <= edge_budget && std::abs(values[rank - 1]) < largest_loss;
        // The members must stay independent.
        if (!is_affordable && rank <= std::max<Size>(budgets.rank_limit, count)) break;
        own.is_capped = own.is_capped || !is_affordable;
        spent = cost;
      }
      own.ranks += spent;
      keep_leading(beyond, rank);
      keep_leading(inside.at(child), rank);
      const View kept = vectors.view().row_range(0, rank);
      if (child == 0) {
        node.values = product(kept, node.values.view().reshaped(node.first_rank, node.values.size() / node.first_rank));
        node.first_rank = rank;
        node.values.reshape(rank * node.second_rank, std::ssize(sigma));
      } else {
        node = {transform_second(node.values, kept), node.first_rank, rank};
      }
      below.at(child) = message_of(Matrix(kept), row_matrix(std::span(values).first(rank)), row_matrix(prices));
      std::move(beyond).append_to(below.at(child));
    }
    return below;
  };
  tree_.down(cut, options());
  for (const Vector& own : tree_.gather([&](int node) {
         return Vector{costs[node].ranks, costs[node].grid, costs[node].is_capped ? 1.0 : 0.0};
       })) {
    result.rank_cost += own[0];
    result.grid_cost += own[1];
    result.rank_capped = result.rank_capped || own[2] > 0;
  }
  return result;
}

}  // namespace htwave
