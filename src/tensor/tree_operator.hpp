#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "tensor/block_tensor.hpp"

namespace htwave {

/// A sum of products of operators in single coordinates. Coordinates that a product does not name have the identity.
struct ProductSum {
  struct Factor {
    int coordinate = 0;
    int number = 0;  ///< among the operators of that coordinate, from 0
  };

  /// The sum over i < j of the operator first[i] times second[j]. It costs no more than a chain.
  struct Pairs {
    double coefficient = 0;
    std::vector<int> first;  ///< for the leading coordinates
    std::vector<int> second;
  };

  /// @pre there are at least two factors, in increasing coordinates
  void add(double coefficient, std::span<const Factor> product);
  /// The same for the *mass*, a second sum that shares the states of the first. It may have any number of factors.
  void add_to_mass(double coefficient, std::span<const Factor> product);
  [[nodiscard]] Size size() const { return std::ssize(coefficients); }

  std::vector<Pairs> pairs;
  Vector coefficients;
  std::vector<Factor> factors;
  std::vector<std::uint32_t> starts{0};  ///< of each product in `factors`, and their end
  std::vector<bool> is_of_mass;          ///< for each product
  double mass_constant = 0;
};

/// Sizes of the parts of an operator, by the derivatives that they take. The index has these bits.
using SizeByDerivatives = std::array<double, 4>;
inline constexpr int trial_derivative = 1;
inline constexpr int test_derivative = 2;
/// Adds the sizes of a product in different coordinates. Two derivatives of one kind count as one of each.
void add_product(double factor, const SizeByDerivatives& a, const SizeByDerivatives& b, SizeByDerivatives& sum);

/// The hierarchical Tucker form of an operator, with sparse transfer tensors and the least ranks.
///
/// The basis at a node consists of *states*: the identity, the sum of all terms that lie within the node, and open
/// states, which are combinations of the inner parts of products that reach beyond it. A leaf's open states are its
/// operators. What the leaves' states are is up to the caller; that includes all terms of a single coordinate.
class TreeOperator {
 public:
  static constexpr int identity_state = 0;
  static constexpr int complete_state = 1;
  static constexpr int first_open_state = 2;

  /// Of a transfer tensor. The root has those for the complete state, and for the mass if there is one.
  struct Entry {
    std::array<int, 3> state;  // of the first child, the second child and the node
    double value;
  };

  /// What the compiler needs to know of an operator of one coordinate.
  struct Kind {
    int derivatives = 0;  ///< bits; no state mixes operators that differ in them
    double size = 1;      ///< roughly, over that of the identity. It shows which coefficients are rounding noise
  };

  /// kinds[i] describes the operators of coordinate i. Those in pairs have no derivatives. Refuses products that would
  /// take too long. Collective: the coordinator's products count, since the states are not unique.
  /// Cost: the squared lengths of the products times the depth, and the cube of the largest rank.
  TreeOperator(const Tree& tree, ProductSum products, const std::vector<std::vector<Kind>>& kinds);

  [[nodiscard]] const Tree& tree() const { return *tree_; }
  [[nodiscard]] Size states(int node) const { return states_[node]; }
  [[nodiscard]] Size entries(int node) const { return std::ssize(cores_[node]); }
  [[nodiscard]] const std::vector<Entry>& core(int node) const { return cores_[node]; }
  /// The root's state that is the mass: its only open one, or the identity if the products had no mass.
  /// A root that is a leaf must have the whole mass as its only operator.
  [[nodiscard]] int mass_state() const { return states_[0] > first_open_state ? first_open_state : identity_state; }
  /// The root's entries for one of its states, which may be the identity. A leaf has none.
  [[nodiscard]] std::vector<Entry> root_entries(int state) const;
  /// Whether there are no products, so that the operator is a Kronecker sum.
  [[nodiscard]] bool is_kronecker_sum() const { return std::ranges::max(states_) == first_open_state; }

  /// The operator applied to v, which may be a family. `frames(node)` gives a leaf's states applied to its mode frame,
  /// side by side; where the leaf is the root, the complete state alone. The result refers to v. Collective.
  [[nodiscard]] BlockTensor apply(const BlockTensor& v, const std::function<TensorNode(int node)>& frames) const;
  [[nodiscard]] BlockTensor apply(const HTensor& v, const std::function<TensorNode(int node)>& frames) const {
    return apply(BlockTensor(v), frames);
  }

  /// For each node and state, bounds on the operator in the other coordinates that the state is multiplied with, given
  /// bounds on the states of each leaf. That is within the root's state `whole`. Does not communicate.
  [[nodiscard]] std::vector<std::vector<SizeByDerivatives>> partners(std::vector<std::vector<SizeByDerivatives>> leaves,
                                                                     int whole = complete_state) const;

 private:
  class Compiler;

  const Tree* tree_;
  std::vector<Size> states_;
  std::vector<std::vector<Entry>> cores_;
};

}  // namespace htwave
