#include "quadrature/integrand.hpp"

#include <algorithm>

namespace htwave::quadrature {
namespace {

/// A node has a partial integrand for each subset of a group's sums: that in which these sums, and no others, have
/// their own coordinate in the node. A bundle holds their numbers, by the bits of the subset.
using Bundle = std::vector<int>;
constexpr int absent = -1;
constexpr unsigned first_of_pair = 1;
constexpr unsigned second_of_pair = 2;

/// Adds one group to an integrand. A product is kept apart up to the lowest node that has all its named coordinates,
/// and from there on it is part of one sum.
class GroupBuilder {
 public:
  GroupBuilder(Integrand& target, const ProductGroup& group)
      : target_(target),
        tree_(*target.branches),
        group_(group),
        subsets_(1U << group.sums.size()),
        plain_(tree_.size(), Bundle(subsets_, absent)),
        summed_(plain_) {
    summed_[0].back() = 0;
  }

  void build() {
    for (const int node : tree_.upwards) {
      if (tree_.is_leaf(node)) {
        add_local(node, plain_[node], 1, {});
      } else {
        add_edges(node, plain_[node], 1, plain_[tree_.children[node][0]], plain_[tree_.children[node][1]]);
      }
    }
    for (const Product& product : group_.products) {
      const Scaled weight = target_.kind == Integrand::Kind::values ? product.value : product.error;
      if (weight.mantissa() != 0) add_product(weight, product.locals);
    }
    for (const int node : tree_.upwards) {
      if (tree_.is_leaf(node)) continue;
      const auto [first, second] = tree_.children[node];
      add_edges(node, summed_[node], 1, summed_[first], plain_[second]);
      add_edges(node, summed_[node], 1, plain_[first], summed_[second]);
    }
  }

 private:
  using Named = std::map<int, Local>;

  Integrand::Partial& partial(int node, int& number) {
    std::vector<Integrand::Partial>& list = target_.partials[node];
    if (number == absent) {
      number = static_cast<int>(list.size());
      list.emplace_back();
    }
    return list[number];
  }

  void add_local(int node, Bundle& sum, Scaled weight, const Local& named) {
    const int i = tree_.first_coordinates[node];
    if (i >= target_.factors->dim()) {
      partial(node, sum[0]).locals.emplace_back(weight, named);
      return;
    }
    for (unsigned subset = 0; subset < subsets_; ++subset) {
      if (group_.has_pairs && (subset & first_of_pair) != 0 && (subset & second_of_pair) != 0) continue;
      Local local = named * group_.common[i];
      for (std::size_t k = 0; k < group_.sums.size(); ++k)
        local = std::move(local) * ((subset >> k & 1U) != 0 ? group_.sums[k].own : group_.sums[k].others)[i];
      partial(node, sum[subset]).locals.emplace_back(weight, std::move(local));
    }
  }

  void add_edges(int node, Bundle& sum, Scaled weight, const Bundle& first, const Bundle& second) {
    for (unsigned a = 0; a < subsets_; ++a) {
      for (unsigned b = 0; b < subsets_; ++b) {
        const bool is_reversed = group_.has_pairs && (a & second_of_pair) != 0 && (b & first_of_pair) != 0;
        if ((a & b) == 0 && first[a] != absent && second[b] != absent && !is_reversed)
          partial(node, sum[a | b]).edges.push_back({{first[a], second[b]}, weight});
      }
    }
  }

  [[nodiscard]] int middle_of(int node) const { return tree_.first_coordinates[tree_.children[node][1]]; }

  /// The part of one product in a node, whose named coordinates are those from `begin` to `end`.
  const Bundle& single(int node, const Named& named, Named::const_iterator begin, Named::const_iterator end) {
    if (begin == end) return plain_[node];
    if (tree_.is_leaf(node)) {
      const auto [entry, is_new] = known_leaves_.try_emplace({node, begin->second}, subsets_, absent);
      if (is_new) add_local(node, entry->second, 1, begin->second);
      return entry->second;
    }
    const auto middle = named.lower_bound(middle_of(node));
    const Bundle& first = single(tree_.children[node][0], named, begin, middle);
    const Bundle& second = single(tree_.children[node][1], named, middle, end);
    const auto [entry, is_new] = known_nodes_.try_emplace({node, first[0], second[0]}, subsets_, absent);
    if (is_new) add_edges(node, entry->second, 1, first, second);
    return entry->second;
  }

  void add_product(Scaled weight, const Named& named) {
    if (named.size() <= 1) {
      const int leaf = tree_.leaves[named.empty() ? 0 : named.begin()->first];
      return add_local(leaf, summed_[leaf], weight, named.empty() ? Local{} : named.begin()->second);
    }
    int node = tree_.leaves[named.rbegin()->first];
    while (tree_.first_coordinates[node] > named.begin()->first) node = tree_.parents[node];
    const auto middle = named.lower_bound(middle_of(node));
    const Bundle& first = single(tree_.children[node][0], named, named.begin(), middle);
    const Bundle& second = single(tree_.children[node][1], named, middle, named.end());
    add_edges(node, summed_[node], weight, first, second);
  }

  Integrand& target_;
  const Branches& tree_;
  const ProductGroup& group_;
  unsigned subsets_;
  std::vector<Bundle> plain_;   // without a named factor
  std::vector<Bundle> summed_;  // the products whose named coordinates are all in the node
  std::map<std::pair<int, Local>, Bundle> known_leaves_;
  std::map<std::array<int, 3>, Bundle> known_nodes_;
};

/// Empties what the whole does not need, and sorts the rest.
void prune(Integrand& integrand) {
  const Branches& tree = *integrand.branches;
  std::vector<std::set<int>> needed(tree.size());
  needed[0] = {0};
  for (const int node : tree.downwards) {
    for (int k = 0; k < std::ssize(integrand.partials[node]); ++k) {
      Integrand::Partial& partial = integrand.partials[node][k];
      if (!needed[node].contains(k)) partial = {};
      std::ranges::stable_sort(partial.edges, {}, &Integrand::Edge::children);
      for (const Integrand::Edge& edge : partial.edges) {
        for (int side = 0; side < 2; ++side) needed[tree.children[node].at(side)].insert(edge.children.at(side));
      }
    }
  }
}

}  // namespace

Branches::Branches(std::vector<std::array<int, 2>> rows)
    : children(std::move(rows)), parents(children.size(), -1), first_coordinates(children.size()) {
  for (std::vector<int> open{0}; !open.empty();) {
    const int node = open.back();
    open.pop_back();
    downwards.push_back(node);
    first_coordinates[node] = static_cast<int>(leaves.size());
    const auto [first, second] = children[node];
    if (is_leaf(node)) {
      if (second != first_coordinates[node]) throw NotCheckable("the leaves of a tree are not in order");
      leaves.push_back(node);
    } else {
      parents[first] = parents[second] = node;
      open.insert(open.end(), {second, first});
    }
  }
  upwards.assign(downwards.rbegin(), downwards.rend());
}

Integrand::Integrand(const Expansion& expansion, Kind of, const Branches& tree, const Factors& table)
    : kind(of), branches(&tree), factors(&table), partials(tree.size()) {
  partials[0].emplace_back();
  for (const ProductGroup& group : expansion.groups) GroupBuilder(*this, group).build();
  prune(*this);
}

}  // namespace htwave::quadrature
