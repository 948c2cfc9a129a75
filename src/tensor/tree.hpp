#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "htwave/solver/settings.hpp"
#include "linalg/matrix.hpp"
#include "linalg/team.hpp"
#include "parallel/communicator.hpp"

namespace htwave {

/// What passes along an edge of the tree.
using Message = std::vector<Matrix>;

/// A message of the given matrices, which are moved rather than copied.
template <class... Matrices>
Message message_of(Matrices&&... matrices) {
  Message message;
  (message.push_back(std::forward<Matrices>(matrices)), ...);
  return message;
}

/// One piece of work in a sweep.
struct Task {
  int node = 0;
  int item = 0;                ///< which of the independent terms in flight
  const Team* team = nullptr;  ///< shares this node's work
};

struct SweepOptions {
  int items = 1;
  /// The size of each node, the same on all processes. If set, the work on large nodes is shared by their process
  /// group.
  std::vector<Size> ranks{};
  /// What the members of a group compute in parts; by default, those of a Contraction.
  Team::Part part = nullptr;
};

/// The dimension tree and its placement on processes. Nodes are numbered in preorder, so the root is 0.
///
/// The sweeps are collective. If the work for one node throws or memory runs out, the sweep throws on every process.
class Tree {
 public:
  struct Node {
    std::array<int, 2> children{-1, -1};
    int parent = -1;
    int begin = 0;  ///< the node stands for the coordinates begin..end-1
    int end = 0;
    int owner = 0;

    [[nodiscard]] bool is_leaf() const { return children[0] < 0; }
  };

  /// Collective. `comm` must outlive the tree. `numbers` are as in number(), or empty if coordinates keep theirs.
  Tree(const Communicator& comm, int dim, TreeShape shape, int team_min_rank = Settings{}.scalapack_min_rank,
       std::vector<int> numbers = {});
  /// The two halves of the linear tree, each with its top next to the middle. A node has the owner of the linear tree's
  /// node with the same leaf as a child, and the root that of its first child. @pre dim >= 4
  struct TwoChains {};
  Tree(const Communicator& comm, int dim, TwoChains, int team_min_rank);
  /// A root above another tree and one more coordinate. The node k of that tree becomes k + 1 and keeps its owner, and
  /// the two new nodes have the owner of its root.
  struct WithLastLeaf {};
  Tree(const Tree& below, WithLastLeaf);
  Tree(const Tree&) = delete;
  Tree& operator=(const Tree&) = delete;

  [[nodiscard]] const Communicator& comm() const { return *comm_; }
  [[nodiscard]] int dim() const { return nodes_[0].end; }
  [[nodiscard]] bool has_two_chains() const { return has_two_chains_; }
  [[nodiscard]] int size() const { return static_cast<int>(nodes_.size()); }
  [[nodiscard]] const Node& operator[](int node) const { return nodes_[node]; }
  [[nodiscard]] bool owns(int node) const { return nodes_[node].owner == comm_->rank(); }
  /// The number, from 0, by which users and files know a coordinate of the tree.
  [[nodiscard]] int number(int coordinate) const { return numbers_.empty() ? coordinate : numbers_[coordinate]; }
  /// The rows of a result file's /solution/children.
  [[nodiscard]] std::vector<std::array<int, 2>> children() const;

  /// Does `work` for each node on its owner.
  void each_node(const std::function<void(int node)>& work) const;
  void each_leaf(const std::function<void(int node, int coordinate)>& work) const;
  /// What `work` returns for each node on its owner, on every process.
  [[nodiscard]] std::vector<Vector> gather(const std::function<Vector(int node)>& work) const;
  /// The sum of `work` over the nodes, added in node order so that it does not depend on the placement.
  [[nodiscard]] double sum(const std::function<double(int node)>& work) const;
  [[nodiscard]] double max(const std::function<double(int node)>& work) const;

  /// From the leaves to the root; a leaf gets two empty messages.
  /// @returns on every process, for each item, the numbers in the last matrix of the root's message
  std::vector<Vector> up(const std::function<Message(Task, Message first, Message second)>& work,
                         const SweepOptions& options = {}) const;
  /// From the root, which gets an empty message, to the leaves.
  void down(const std::function<std::array<Message, 2>(Task, Message above)>& work,
            const SweepOptions& options = {}) const;

 private:
  using Messages = std::array<Message, 2>;

  void build(int dim, TreeShape shape);
  void place_nodes(int dim, TreeShape shape);
  [[nodiscard]] int owner_at(int position) const;
  void schedule();
  void form_teams();
  void sweep(bool upwards, const SweepOptions& options, const std::function<Messages(Task, Messages)>& work) const;

  const Communicator* comm_;
  int team_min_rank_;
  bool has_two_chains_ = false;
  int positions_ = 0;  // on the line that the processes share out
  std::vector<int> numbers_;
  std::vector<Node> nodes_;
  std::vector<int> owned_;
  /// The nodes that this process owns or helps with, lowest first, by the number of process borders below them.
  std::vector<std::vector<int>> stages_;
  /// For the nodes that this process has a part in: their groups in sweeps of one item, and in those of several.
  std::array<std::map<int, Team>, 2> teams_;
  Team alone_;
};

}  // namespace htwave
