#include "tensor/tree.hpp"

#include <algorithm>
#include <limits>

namespace htwave {
namespace {

/// Nodes lie on a line in the order leaf, inner node, leaf, ..., so that every subtree is an interval.
int position(const Tree& tree, int node) {
  return tree[node].is_leaf() ? 2 * tree[node].begin : 2 * tree[tree[node].children[0]].end - 1;
}

int owner_at(const Tree& tree, int position) {
  return static_cast<int>(static_cast<std::int64_t>(position) * tree.comm().size() / tree.size());
}

}  // namespace

Tree::Tree(const Communicator& comm, int dim, TreeShape shape, int team_min_rank)
    : comm_(&comm), team_min_rank_(team_min_rank) {
  const std::size_t bytes = (2 * dim - 1) * sizeof(Node);
  comm.allocate(bytes, [&] { place_nodes(dim, shape); });
  form_teams();
  comm.allocate(bytes, [&] { schedule(); });
}

void Tree::place_nodes(int dim, TreeShape shape) {
  nodes_.resize(2 * dim - 1);
  nodes_[0].end = dim;
  for (int node = 0; node < size(); ++node) {
    Node& parent = nodes_[node];
    if (parent.end - parent.begin == 1) continue;
    const int middle = parent.begin + (shape == TreeShape::linear ? 1 : (parent.end - parent.begin) / 2);
    parent.children = {node + 1, node + 2 * (middle - parent.begin)};
    nodes_[parent.children[0]] = {.parent = node, .begin = parent.begin, .end = middle};
    nodes_[parent.children[1]] = {.parent = node, .begin = middle, .end = parent.end};
  }
  for (int node = 0; node < size(); ++node) {
    nodes_[node].owner = owner_at(*this, position(*this, node));
    if (owns(node)) owned_.push_back(node);
  }
}

// A node's group is the processes whose share of the line starts within its subtree, so siblings' are disjoint.
void Tree::form_teams() {
  std::map<std::array<int, 3>, std::shared_ptr<const Team>> known;
  for (int node = 0; node < size(); ++node) {
    const int left = 2 * nodes_[node].begin;
    const int right = 2 * nodes_[node].end - 1;
    const int first = left == 0 ? 0 : std::max(owner_at(*this, left), owner_at(*this, left - 1) + 1);
    const int last = std::max(owner_at(*this, right - 1) + 1, owner_at(*this, right));
    const int leader = nodes_[node].owner;
    if (last - first < 2 || leader < first || comm_->rank() < first || comm_->rank() >= last) continue;
    auto& team = known[{first, last, leader}];
    if (!team) team = std::make_shared<const Team>(comm_->range(first, last), leader - first);
    teams_[node] = team;
  }
}

void Tree::schedule() {
  std::vector<int> borders(size());
  for (int node = size() - 1; node >= 0; --node) {
    if (const int parent = nodes_[node].parent; parent >= 0) {
      borders[parent] = std::max(borders[parent], borders[node] + (nodes_[parent].owner != nodes_[node].owner ? 1 : 0));
    }
    if (!owns(node) && !teams_.contains(node)) continue;
    if (std::ssize(stages_) <= borders[node]) stages_.resize(borders[node] + 1);
    stages_[borders[node]].push_back(node);
  }
}

std::vector<std::array<int, 2>> Tree::children() const {
  std::vector<std::array<int, 2>> rows;
  rows.reserve(nodes_.size());
  for (const Node& node : nodes_) rows.push_back(node.is_leaf() ? std::array{-1, node.begin} : node.children);
  return rows;
}

void Tree::each_node(const std::function<void(int)>& work) const {
  std::optional<Error> failure;
  for (const int node : owned_) {
    if (!failure) failure = attempt([&] { work(node); });
  }
  comm_->agree(failure);
}

void Tree::each_leaf(const std::function<void(int, int)>& work) const {
  each_node([&](int node) {
    if (nodes_[node].is_leaf()) work(node, nodes_[node].begin);
  });
}

std::vector<Vector> Tree::gather(const std::function<Vector(int)>& work) const {
  Vector mine;
  each_node([&](int node) {
    const Vector values = work(node);
    if (values.empty()) return;
    mine.insert(mine.end(), {static_cast<double>(node), static_cast<double>(values.size())});
    mine.insert(mine.end(), values.begin(), values.end());
  });
  const Vector all = comm_->gather(mine);
  std::vector<Vector> result;
  comm_->allocate(all.size() * sizeof(double) + nodes_.size() * sizeof(Vector), [&] {
    result.resize(size());
    for (auto next = all.begin(); next != all.end();) {
      const auto end = next + 2 + static_cast<Size>(next[1]);
      result[static_cast<Size>(next[0])].assign(next + 2, end);
      next = end;
    }
  });
  return result;
}

double Tree::sum(const std::function<double(int)>& work) const {
  double total = 0;
  for (const Vector& value : gather([&](int node) { return Vector{work(node)}; })) total += value[0];
  return total;
}

double Tree::max(const std::function<double(int)>& work) const {
  double largest = -std::numeric_limits<double>::infinity();
  each_node([&](int node) { largest = std::max(largest, work(node)); });
  return comm_->max(largest);
}

}  // namespace htwave
