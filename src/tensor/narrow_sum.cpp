// At a node, the sum is the terms' bases times their partners in the other coordinates. Gram matrices between all terms
// stand for the partners, so one sweep from the leaves finds the singular vectors of the sum. The bases themselves
// are only transformed orthogonally.
#include "tensor/narrow_sum.hpp"

#include <algorithm>
#include <cmath>

#include "core/counters.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr double highest_narrow_rank = 4;
/// Added to the partners' Gram matrices, relative to the diagonal. What rounding hides of them then still counts.
constexpr double partner_floor = 1e-13;
constexpr double unpriced_share = 0.2;  // of a node's budget, for directions that are dropped at the highest energy

/// A message of Gram matrices has one in l2 and one in energy. Each has a row for each pair of a node's indices, and a
/// column for each pair of terms.
enum GramKind { in_l2, in_energy };
/// A message of the projection. The coordinates have a column for each index of the node and each term, which is
/// faster.
enum ProjectionPart { term_coordinates, basis_energies };

class NarrowSum {
 public:
  NarrowSum(const ScaledTerms& terms, const ExponentialSum& sum, double ceiling)
      : terms_(terms),
        x_(orthogonalise(terms.tensor())),
        tree_(*x_.tree),
        ceiling_(ceiling),
        sum_(sum),
        count_(std::ssize(sum.rates)),
        grams_(tree_.size()),
        result_(tree_) {}

  Approximation run(double tolerance) {
    find_partners();
    const double budget = square(tolerance) / (tree_.size() - 1);
    Vector lost(tree_.size());
    tree_.up([&](Task task, const Message& first, const Message& second) {
      TensorNode& node = result_[task.node];
      if (first.empty()) {
        node.support = x_[task.node].support;
        return project(task.node, leaf_terms(task.node), leaf_energies(task.node), budget, lost[task.node]);
      }
      node.first_rank = first[term_coordinates].rows();
      node.second_rank = second[term_coordinates].rows();
      const Matrix terms = joined_terms(task.node, first[term_coordinates], second[term_coordinates]);
      if (task.node == 0) {
        node.values = product(terms, transposed(row_matrix(sum_.weights)));
        return Message{};
      }
      return project(task.node, terms, pairwise_sums(first[basis_energies].values(), second[basis_energies].values()),
                     budget, lost[task.node]);
    });
    return {std::move(result_), std::sqrt(tree_.sum([&](int node) { return lost[node]; }))};
  }

 private:
  [[nodiscard]] Vector leaf_energies(int node) const {
    Vector energies = terms_.weights(node);
    for (double& energy : energies) energy = std::min(energy, ceiling_);
    return energies;
  }

  [[nodiscard]] Matrix leaf_terms(int node) const {
    const Matrix& frame = x_[node].values;
    const Vector& energies = terms_.weights(node);
    Matrix terms = Matrix::uninitialised(frame.rows(), frame.columns() * count_);
    for (Size i = 0; i < frame.rows(); ++i) {
      for (Size l = 0; l < count_; ++l) {
        const double factor = decay(sum_.rates[l] * energies[i]);
        for (Size q = 0; q < frame.columns(); ++q) terms(i, q * count_ + l) = factor * frame(i, q);
      }
    }
    return terms;
  }

  [[nodiscard]] Matrix joined_terms(int node, View first, View second) const {
    const TensorNode& core = x_[node];
    Matrix terms(first.rows * second.rows, core.rank() * count_);
    for (Size s = 0; s < core.first_rank; ++s) {
      Matrix half(second.rows, terms.columns());
      for (Size t = 0; t < core.second_rank; ++t) {
        for (Size q = 0; q < core.rank(); ++q) {
          add(core.values(s * core.second_rank + t, q), second.column_range(t * count_, count_),
              half.view().column_range(q * count_, count_));
        }
      }
      for (Size i = 0; i < first.rows; ++i) {
        for (Size k = 0; k < second.rows * core.rank(); ++k) {
          add_entrywise(first.row(i).subspan(s * count_, count_), half.data() + k * count_,
                        &terms(i * second.rows, 0) + k * count_);
        }
      }
    }
    return terms;
  }

  static void add_entrywise(std::span<const double> x, const double* y, double* sums) {
    for (std::size_t k = 0; k < x.size(); ++k) sums[k] += x[k] * y[k];
  }

  /// Turns a Gram matrix of the columns of terms into one of a message, or back.
  [[nodiscard]] Matrix regrouped(const Matrix& given, Size rank, bool to_message) const {
    Matrix result = to_message ? Matrix::uninitialised(rank * rank, count_ * count_)
                               : Matrix::uninitialised(rank * count_, rank * count_);
    for (Size pair = 0; pair < rank * rank; ++pair) {
      const auto as_block = [&](auto all) {
        return all.block(pair / rank * count_, pair % rank * count_, count_, count_);
      };
      const auto as_row = [&](auto all) { return all.row_range(pair, 1).reshaped(count_, count_); };
      copy(to_message ? as_block(given.view()) : as_row(given.view()),
           to_message ? as_row(result.view()) : as_block(result.view()));
    }
    return result;
  }

  /// The Gram matrices of the last index of a core [s][t][q], from those of the other two.
  [[nodiscard]] Message joined_grams(const TensorNode& core, const Message& first, const Message& second) const {
    const Size rank = core.rank();
    const Matrix map = unfold(core, 1);
    Message grams(2, Matrix(rank * rank, count_ * count_));
    for (const GramKind kind : {in_l2, in_energy}) {
      const Matrix half = transform_children(second[kind], map, map);
      for (Size row = 0; row < half.rows(); ++row) {
        const Size left = row / map.rows();
        const Size right = row % map.rows();
        const Size source = left / rank * core.first_rank + right / rank;
        const Size target = left % rank * rank + right % rank;
        add_entrywise(first[in_l2].row(source), half.row(row).data(), &grams[kind](target, 0));
        if (kind == in_l2)
          add_entrywise(first[in_energy].row(source), half.row(row).data(), &grams[in_energy](target, 0));
      }
    }
    return grams;
  }

  /// Leaves the Gram matrices of each node's partners.
  void find_partners() {
    std::map<int, std::array<Message, 2>> children;
    tree_.up([&](Task task, Message first, Message second) {
      const TensorNode& node = x_[task.node];
      if (!first.empty()) {
        Message grams = task.node == 0 ? Message{} : joined_grams(node, first, second);
        children[task.node] = {std::move(first), std::move(second)};
        return grams;
      }
      Matrix terms = leaf_terms(task.node);
      Message grams = message_of(regrouped(gram(terms), node.rank(), true));
      Vector roots = leaf_energies(task.node);
      for (double& root : roots) root = std::sqrt(root);
      scale_rows(terms.view(), roots);
      grams.push_back(regrouped(gram(terms), node.rank(), true));
      return grams;
    });
    tree_.down([&](Task task, Message above) {
      if (task.node == 0)
        above = message_of(regrouped(gram(row_matrix(sum_.weights)), 1, true), Matrix(1, count_ * count_));
      std::array<Message, 2> below;
      const TensorNode& node = x_[task.node];
      for (int child = 0; child < 2 && !tree_[task.node].is_leaf(); ++child) {
        const TensorNode turned{unfold(node, child), child == 0 ? node.second_rank : node.first_rank, node.rank()};
        below.at(child) = joined_grams(turned, children.at(task.node).at(1 - child), above);
      }
      children.erase(task.node);
      grams_[task.node] = std::move(above);
      return below;
    });
  }

  /// Chooses the node's basis among the singular vectors. Their energies are taken from those of the `rows`.
  Message project(int node, const Matrix& terms, const Vector& rows, double budget, double& lost) {
    Message partners = std::move(grams_[node]);
    for (Matrix& partner : partners) {
      partner = regrouped(partner, x_[node].rank(), false);
      for (Size k = 0; k < partner.rows(); ++k) partner(k, k) *= 1 + partner_floor;
    }
    const Qr factors = qr(terms);
    const RightSingular svd = right_singular(product(square_root_factor(partners[in_l2]), transpose(factors.r)));
    const Matrix coordinates = product(svd.vectors, factors.r);
    const Matrix images = product(coordinates, partners[in_energy]);
    const auto cost = [&](Size j, double energy) {
      return square(svd.values[j]) * energy + std::abs(dot(coordinates.row(j), images.row(j)));
    };
    Size rank = coordinates.rows();
    const double highest = std::ranges::max(rows);
    while (rank > 1 && lost + cost(rank - 1, highest) <= unpriced_share * budget) lost += cost(--rank, highest);
    const Matrix basis = product(factors.q, transpose(svd.vectors.view().row_range(0, rank)));
    Vector energies(rank);
    for (Size i = 0; i < basis.rows(); ++i) {
      for (Size j = 0; j < rank; ++j) energies[j] += rows[i] * square(basis(i, j));
    }
    for (; rank > 1 && lost + cost(rank - 1, energies.back()) <= budget; energies.pop_back())
      lost += cost(--rank, energies.back());
    result_[node].values = Matrix(basis.view().column_range(0, rank));
    counters().max_rank = std::max(counters().max_rank, static_cast<int>(rank));
    return message_of(Matrix(coordinates.view().row_range(0, rank)), row_matrix(energies));
  }

  const ScaledTerms& terms_;
  HTensor x_;
  const Tree& tree_;
  double ceiling_;
  const ExponentialSum& sum_;
  Size count_;
  std::vector<Message> grams_;  // by node, of its partners
  HTensor result_;
};

}  // namespace

bool is_narrow(const ScaledTerms& terms) {
  const BlockTensor& x = terms.tensor();
  const auto rank = [&](int node) {
    const bool is_empty = (*x.tree)[node].is_leaf() && x[node].leaf.support.empty();
    return is_empty ? HUGE_VAL : static_cast<double>(x[node].ranks[2]);
  };
  return x.tree->dim() > 1 && !terms.has_steady() && x.tree->max(rank) <= highest_narrow_rank;
}

Approximation narrow_sum(const ScaledTerms& terms, const ExponentialSum& sum, double tolerance, double energy_ceiling) {
  const PhaseTimer timer(Phase::sums);
  return NarrowSum(terms, sum, energy_ceiling).run(tolerance);
}

}  // namespace htwave
