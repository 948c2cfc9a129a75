#include "tensor/tree.hpp"

#include <algorithm>
#include <limits>

namespace htwave {
namespace {

constexpr int largest_inherited_group = 32;  // more processes would mostly wait for messages

/// Nodes lie on a line in the order leaf, inner node, leaf, ..., so that every subtree is an interval.
int position(const Tree& tree, int node) {
  if (tree[node].is_leaf()) return 2 * tree[node].begin;
  const bool is_on_first_chain = tree.has_two_chains() && tree[node].begin == 0 && node != 0;
  return 2 * tree[is_on_first_chain ? node : tree[node].children[0]].end - 1;
}

}  // namespace

Tree::Tree(const Communicator& comm, int dim, TreeShape shape, int team_min_rank, std::vector<int> numbers)
    : comm_(&comm), team_min_rank_(team_min_rank), numbers_(std::move(numbers)) {
  build(dim, shape);
}

Tree::Tree(const Communicator& comm, int dim, TwoChains, int team_min_rank)
    : comm_(&comm), team_min_rank_(team_min_rank), has_two_chains_(true) {
  build(dim, TreeShape::linear);
}

Tree::Tree(const Tree& below, WithLastLeaf)
    : comm_(below.comm_), team_min_rank_(below.team_min_rank_), positions_(below.positions_) {
  const std::size_t bytes = (below.size() + 2) * sizeof(Node);
  comm_->allocate(bytes, [&] {
    nodes_.push_back({.children = {1, below.size() + 1}, .end = below.dim() + 1, .owner = below[0].owner});
    for (Node node : below.nodes_) {
      if (!node.is_leaf()) node.children = {node.children[0] + 1, node.children[1] + 1};
      ++node.parent;
      nodes_.push_back(node);
    }
    nodes_.push_back({.parent = 0, .begin = below.dim(), .end = below.dim() + 1, .owner = below[0].owner});
    for (int node = 0; node < size(); ++node) {
      if (owns(node)) owned_.push_back(node);
    }
  });
  form_teams();
  comm_->allocate(bytes, [&] { schedule(); });
}

int Tree::owner_at(int position) const {
  return static_cast<int>(static_cast<std::int64_t>(position) * comm_->size() / positions_);
}

void Tree::build(int dim, TreeShape shape) {
  positions_ = 2 * dim - 1;
  const std::size_t bytes = (2 * dim - 1) * sizeof(Node);
  comm_->allocate(bytes, [&] { place_nodes(dim, shape); });
  form_teams();
  comm_->allocate(bytes, [&] { schedule(); });
}

void Tree::place_nodes(int dim, TreeShape shape) {
  nodes_.resize(2 * dim - 1);
  nodes_[0].end = dim;
  for (int node = 0; node < size(); ++node) {
    Node& parent = nodes_[node];
    if (parent.end - parent.begin == 1) continue;
    int middle = parent.begin + (shape == TreeShape::linear ? 1 : (parent.end - parent.begin) / 2);
    if (has_two_chains_ && parent.begin == 0) middle = node == 0 ? dim / 2 : parent.end - 1;
    parent.children = {node + 1, node + 2 * (middle - parent.begin)};
    nodes_[parent.children[0]] = {.parent = node, .begin = parent.begin, .end = middle};
    nodes_[parent.children[1]] = {.parent = node, .begin = middle, .end = parent.end};
  }
  for (int node = 0; node < size(); ++node) {
    nodes_[node].owner = owner_at(position(*this, node));
    if (owns(node)) owned_.push_back(node);
  }
}

// A node's group is the processes whose share of the line starts within its subtree, so siblings' are disjoint. Where
// the sibling is a leaf, as all along a linear tree, nothing else goes on meanwhile, unless several items are in
// flight. The node then takes over its parent's group, or as much of that as lies in its owner's block.
void Tree::form_teams() {
  using Range = std::pair<int, int>;
  std::map<Range, Team> known;
  const auto enrol = [&](int node, Range range, std::map<int, Team>& teams) {
    const auto [first, last] = range;
    const int leader = nodes_[node].owner;
    if (last - first < 2 || leader < first || leader >= last || comm_->rank() < first || comm_->rank() >= last) return;
    if (!known.contains(range)) known.emplace(range, Team(comm_->range(first, last), 0));
    teams.emplace(node, Team(known.at(range), leader - first));
  };
  Range inherited;
  for (int node = 0; node < size(); ++node) {
    const Node& here = nodes_[node];
    const int left = 2 * here.begin;
    const int right = std::min(2 * here.end - 1, positions_);
    const Range own{left == 0 ? 0 : std::max(owner_at(left), owner_at(left - 1) + 1),
                    std::max(owner_at(right - 1) + 1, owner_at(right))};
    const auto has_leaf = [&](const Node& parent) {
      return nodes_[parent.children[0]].is_leaf() || nodes_[parent.children[1]].is_leaf();
    };
    const bool inherits = node > 0 && !here.is_leaf() && has_leaf(nodes_[here.parent]);
    if (!inherits && !here.is_leaf()) inherited = own;  // in preorder, the parent is the last inner node
    const int block = here.owner / largest_inherited_group * largest_inherited_group;
    enrol(node,
          inherits
              ? Range{std::max(inherited.first, block), std::min(inherited.second, block + largest_inherited_group)}
              : own,
          teams_[0]);
    enrol(node, own, teams_[1]);
  }
}

void Tree::schedule() {
  std::vector<int> borders(size());
  for (int node = size() - 1; node >= 0; --node) {
    if (const int parent = nodes_[node].parent; parent >= 0) {
      borders[parent] = std::max(borders[parent], borders[node] + (nodes_[parent].owner != nodes_[node].owner ? 1 : 0));
    }
    if (!owns(node) && !teams_[0].contains(node) && !teams_[1].contains(node)) continue;
    if (std::ssize(stages_) <= borders[node]) stages_.resize(borders[node] + 1);
    stages_[borders[node]].push_back(node);
  }
  // The leaves wait for nobody, so all processes work on theirs at once before any of them helps another.
  if (!stages_.empty())
    std::stable_partition(stages_[0].begin(), stages_[0].end(), [&](int node) { return nodes_[node].is_leaf(); });
}

std::vector<std::array<int, 2>> Tree::children() const {
  std::vector<std::array<int, 2>> rows;
  rows.reserve(nodes_.size());
  for (const Node& node : nodes_) rows.push_back(node.is_leaf() ? std::array{-1, number(node.begin)} : node.children);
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
