// An expansion arranged on a dimension tree, so that its products share the work on their common parts.
#pragma once

#include "quadrature/expansion.hpp"

namespace htwave::quadrature {

/// The shape of a dimension tree. Its root is node 0.
struct Branches {
  /// `rows` as in StoredFunction. Throws NotCheckable unless the leaves are in the order of their coordinates.
  explicit Branches(std::vector<std::array<int, 2>> rows);

  [[nodiscard]] int size() const { return static_cast<int>(children.size()); }
  [[nodiscard]] bool is_leaf(int node) const { return children[node][0] < 0; }

  std::vector<std::array<int, 2>> children;
  std::vector<int> parents;            ///< -1 for the root
  std::vector<int> first_coordinates;  ///< of each node
  std::vector<int> leaves;             ///< the node of each coordinate
  std::vector<int> downwards;          ///< all nodes, parents before their children
  std::vector<int> upwards;            ///< the reverse
};

/// Each node has a list of partial integrands in its coordinates. The whole is the root's first.
struct Integrand {
  struct Edge {
    std::array<int, 2> children;  ///< a partial integrand of each
    Scaled weight;
  };
  /// A leaf's is a sum of `locals`, and any other a sum of `edges`, which are sorted by the first child's number.
  struct Partial {
    std::vector<std::pair<Scaled, Local>> locals;
    std::vector<Edge> edges;
  };
  /// That of the errors has the magnitudes of all factors, so its integrals of squares are not negative.
  enum class Kind { values, errors };

  /// `tree` and `table` must outlive this.
  Integrand(const Expansion& expansion, Kind of, const Branches& tree, const Factors& table);

  Kind kind;
  const Branches* branches;
  const Factors* factors;
  std::vector<std::vector<Partial>> partials;
};

}  // namespace htwave::quadrature
