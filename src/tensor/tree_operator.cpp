#include "tensor/tree_operator.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <utility>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "parallel/decisions.hpp"

namespace htwave {
namespace {

constexpr double negligible_pivot = 1e-15;  // of a matrix whose columns have the largest entry 1
constexpr int absent = -1;
constexpr double most_work = 1e9;  // in factors visited

/// Some of the rows, and every row as a combination of these.
struct Skeleton {
  std::vector<Size> chosen;
  Matrix combination;
};

int exponent_of(double size) { return size > 0 ? std::ilogb(std::min(size, std::numeric_limits<double>::max())) : 0; }

/// Gives each row its power of two, and each column the largest entry 1.
void equilibrate(Matrix& values, const std::vector<int>& exponents) {
  for (Size j = 0; j < values.columns(); ++j) {
    int highest = std::numeric_limits<int>::min() / 2;
    for (Size i = 0; i < values.rows(); ++i) {
      if (values(i, j) != 0) highest = std::max(highest, exponents[i] + exponent_of(std::abs(values(i, j))));
    }
    for (Size i = 0; i < values.rows(); ++i) values(i, j) = std::ldexp(values(i, j), exponents[i] - highest);
    const double largest = largest_magnitude(values.view().column_range(j, 1));
    if (largest > 0) scale(values.view().column_range(j, 1), 1 / largest);
  }
}

/// Gaussian elimination with complete pivoting, which keeps zeros zero. Row i multiplies an operator of the size
/// 2^exponents[i], so a small entry is noise only if it is small with that factor.
Skeleton skeleton(Matrix rest, const std::vector<int>& exponents) {
  equilibrate(rest, exponents);
  const Size count = rest.rows();
  Skeleton result{{}, Matrix(count, std::min(count, rest.columns()))};
  while (std::ssize(result.chosen) < result.combination.columns()) {
    const Size largest = std::ranges::max_element(rest.values(), {}, square) - rest.values().begin();
    const Size row = largest / rest.columns();
    const Size column = largest % rest.columns();
    if (std::abs(rest(row, column)) <= negligible_pivot) break;
    const Matrix pivot(rest.view().row_range(row, 1));
    Matrix update(result.combination.view().row_range(row, 1));
    update(0, std::ssize(result.chosen)) = -1;
    for (Size i = 0; i < count; ++i) {
      const double factor = rest(i, column) / pivot(0, column);
      if (factor == 0) continue;
      add(-factor, pivot, rest.view().row_range(i, 1));
      add(-factor, update, result.combination.view().row_range(i, 1));
    }
    result.chosen.push_back(row);
  }
  for (Size i = 0; i < count; ++i) {
    for (Size k = 0; k < std::ssize(result.chosen); ++k)
      result.combination(i, k) = std::ldexp(result.combination(i, k), exponents[result.chosen[k]] - exponents[i]);
  }
  return result;
}

}  // namespace

void add_product(double factor, const SizeByDerivatives& a, const SizeByDerivatives& b, SizeByDerivatives& sum) {
  for (int s = 0; s < 4; ++s) {
    for (int t = 0; t < 4; ++t) {
      if (a[s] != 0 && b[t] != 0) sum[(s & t) != 0 ? 3 : s | t] += std::abs(factor) * a[s] * b[t];
    }
  }
}

void ProductSum::add(double coefficient, std::span<const Factor> product) {
  coefficients.push_back(coefficient);
  factors.insert(factors.end(), product.begin(), product.end());
  starts.push_back(static_cast<std::uint32_t>(factors.size()));
  is_of_mass.push_back(false);
}

void ProductSum::add_to_mass(double coefficient, std::span<const Factor> product) {
  if (product.empty()) {
    mass_constant += coefficient;
    return;
  }
  add(coefficient, product);
  is_of_mass.back() = true;
}

// From the leaves up, the products are rewritten in the states of each node. Those that reach beyond it form a matrix,
// with a row for each inner part and a column for each outer one. If every row is a combination of some chosen rows,
// then the products of the chosen rows alone give the same sum, once each inner part is replaced by the sum of all
// inner parts, weighted by their shares in that row. These sums are the open states, and the other products go.
// The products of the mass have a further outer factor beyond the tree, so they stay open up to the root.
class TreeOperator::Compiler {
 public:
  Compiler(TreeOperator& result, ProductSum products, const std::vector<std::vector<Kind>>& kinds)
      : result_(result),
        tree_(*result.tree_),
        products_(std::move(products)),
        open_(tree_.size()),
        traits_(tree_.size()) {
    std::vector<int> leaves(tree_.dim());
    for (int node = 0; node < tree_.size(); ++node) {
      if (!tree_[node].is_leaf()) continue;
      leaves[tree_[node].begin] = node;
      traits_[node].resize(first_open_state);
      for (const Kind& kind : kinds[tree_[node].begin])
        traits_[node].push_back({kind.derivatives, exponent_of(kind.size)});
    }
    for (std::uint32_t p = 0; p < products_.size(); ++p) {
      for (ProductSum::Factor& factor : factors_of(p)) {
        // Its coefficient may be of any size, and must not make the others look like noise.
        if (kinds[factor.coordinate][factor.number].size == 0) products_.coefficients[p] = 0;
        factor.number += first_open_state;
        open_[leaves[factor.coordinate]].push_back(p);
      }
    }
  }

  void run() {
    for (int node = tree_.size() - 1; node >= 0; --node) {
      if (!tree_[node].is_leaf()) compile(node);
      add_pairs(node);
      result_.states_[node] = std::ssize(traits_[node]);
    }
  }

 private:
  using Inner = std::array<int, 2>;  // a state of each child
  struct Traits {
    int bits = 0;
    int exponent = 0;  // of the state's size
  };
  /// The products whose inner parts take the same derivatives.
  struct Group {
    std::map<Inner, Size> rows;
    std::map<std::vector<int>, Size> columns;
    Matrix values;
    std::vector<int> states;  // of the node, for each chosen row
  };

  std::span<ProductSum::Factor> factors_of(std::uint32_t p) {
    return std::span(products_.factors).subspan(products_.starts[p], products_.starts[p + 1] - products_.starts[p]);
  }

  /// Also sets outer_.
  Inner split(std::uint32_t p, int node) {
    poll_limits();
    Inner inner{identity_state, identity_state};
    outer_.clear();
    for (const auto& [coordinate, state] : factors_of(p)) {
      if (state == absent) continue;
      if (coordinate < tree_[node].begin || coordinate >= tree_[node].end) {
        outer_.insert(outer_.end(), {coordinate, state});
      } else {
        inner[coordinate < tree_[tree_[node].children[0]].end ? 0 : 1] = state;
      }
    }
    if (products_.is_of_mass[p] && node != 0) outer_.push_back(absent);
    return inner;
  }

  /// Each list of operators has a state for its sum over the node. The pairs that a node joins are a product of two.
  void add_pairs(int node) {
    const auto [first, second] = tree_[node].children;
    for (const ProductSum::Pairs& pairs : products_.pairs) {
      for (const std::vector<int>* list : {&pairs.first, &pairs.second}) sums_.try_emplace(*list, tree_.size(), absent);
      if (tree_[node].is_leaf()) continue;
      const Inner inner{sums_.at(pairs.first)[first], sums_.at(pairs.second)[second]};
      if (inner[0] != absent && inner[1] != absent)
        result_.cores_[node].push_back({{inner[0], inner[1], complete_state}, pairs.coefficient});
    }
    for (auto& [list, states] : sums_) {
      if (node == 0 || tree_[node].begin >= std::ssize(list)) continue;
      if (tree_[node].is_leaf()) {
        states[node] = first_open_state + list[tree_[node].begin];
        continue;
      }
      states[node] = static_cast<int>(traits_[node].size());
      traits_[node].emplace_back();
      result_.cores_[node].push_back({{states[first], identity_state, states[node]}, 1});
      if (states[second] != absent) result_.cores_[node].push_back({{identity_state, states[second], states[node]}, 1});
    }
  }

  void compile(int node) {
    const std::array<int, 2> children = tree_[node].children;
    std::vector<std::uint32_t> touching;
    std::ranges::set_union(open_[children[0]], open_[children[1]], std::back_inserter(touching));
    for (const int child : children) open_[child] = std::vector<std::uint32_t>();
    std::erase_if(touching, [&](std::uint32_t p) { return products_.coefficients[p] == 0; });

    for (const std::uint32_t p : touching) work_ += static_cast<double>(factors_of(p).size());
    if (work_ > most_work)
      refuse(
          "the problem has too many products that involve most coordinates: joining them would visit more than {:.0e} "
          "factors; write them with fewer prod() and sum(E, F) terms, or try --tree balanced",
          most_work);

    std::map<Inner, double> closed{{{complete_state, identity_state}, 1}, {{identity_state, complete_state}, 1}};
    std::map<Inner, double> mass;
    if (node == 0 && products_.mass_constant != 0) mass[{identity_state, identity_state}] = products_.mass_constant;
    std::array<Group, 4> groups;
    const auto group_of = [&](Inner inner) -> Group& {
      return groups.at(traits_[children[0]][inner[0]].bits | traits_[children[1]][inner[1]].bits);
    };
    for (const std::uint32_t p : touching) {
      const Inner inner = split(p, node);
      if (outer_.empty()) {
        (products_.is_of_mass[p] ? mass : closed)[inner] += std::exchange(products_.coefficients[p], 0);
        continue;
      }
      Group& group = group_of(inner);
      group.rows.try_emplace(inner, std::ssize(group.rows));
      group.columns.try_emplace(outer_, std::ssize(group.columns));
    }
    std::erase_if(touching, [&](std::uint32_t p) { return products_.coefficients[p] == 0; });
    for (Group& group : groups) group.values = Matrix(std::ssize(group.rows), std::ssize(group.columns));
    for (const std::uint32_t p : touching) {
      const Inner inner = split(p, node);
      Group& group = group_of(inner);
      group.values(group.rows.at(inner), group.columns.at(outer_)) += products_.coefficients[p];
    }

    std::vector<Entry>& core = result_.cores_[node];
    for (const auto& [inner, value] : closed) core.push_back({{inner[0], inner[1], complete_state}, value});
    if (node != 0) core.push_back({{identity_state, identity_state, identity_state}, 1});
    for (const auto& [inner, value] : mass) core.push_back({{inner[0], inner[1], first_open_state}, value});
    traits_[node].resize(first_open_state + (mass.empty() ? 0 : 1));
    for (int bits = 0; bits < 4; ++bits) add_open_states(node, groups.at(bits), bits);
    for (const std::uint32_t p : touching) {
      const Inner inner = split(p, node);
      const Group& group = group_of(inner);
      rewrite(p, node, group.states[group.rows.at(inner)]);
    }
  }

  void add_open_states(int node, Group& group, int bits) {
    const auto [first, second] = tree_[node].children;
    std::vector<int> exponents(group.rows.size());
    for (const auto& [inner, row] : group.rows)
      exponents[row] = traits_[first][inner[0]].exponent + traits_[second][inner[1]].exponent;
    const Skeleton found = skeleton(std::move(group.values), exponents);
    group.states.assign(group.rows.size(), absent);
    for (Size k = 0; k < std::ssize(found.chosen); ++k) {
      const int state = group.states[found.chosen[k]] = static_cast<int>(traits_[node].size());
      traits_[node].push_back({bits, exponents[found.chosen[k]]});
      for (const auto& [inner, row] : group.rows) {
        if (found.combination(row, k) != 0)
          result_.cores_[node].push_back({{inner[0], inner[1], state}, found.combination(row, k)});
      }
    }
  }

  /// Replaces the product's inner part by a state of the node, or drops the product.
  void rewrite(std::uint32_t p, int node, int state) {
    if (state == absent) {
      products_.coefficients[p] = 0;
      return;
    }
    open_[node].push_back(p);
    for (ProductSum::Factor& factor : factors_of(p)) {
      if (factor.number != absent && factor.coordinate >= tree_[node].begin && factor.coordinate < tree_[node].end)
        factor = {tree_[node].begin, std::exchange(state, absent)};
    }
  }

  TreeOperator& result_;
  const Tree& tree_;
  ProductSum products_;                                // a factor's number is a state; a product that is gone is zero
  std::vector<std::vector<std::uint32_t>> open_;       // for each node, the products that reach beyond it
  std::vector<std::vector<Traits>> traits_;            // for each node and state
  std::map<std::vector<int>, std::vector<int>> sums_;  // for each list of operators in pairs, its state at each node
  std::vector<int> outer_;
  double work_ = 0;
};

TreeOperator::TreeOperator(const Tree& tree, ProductSum products, const std::vector<std::vector<Kind>>& kinds)
    : tree_(&tree), states_(tree.size()), cores_(tree.size()) {
  const Communicator& comm = tree.comm();
  Vector packed;
  comm.together([&] {
    if (!comm.is_coordinator()) return;
    Compiler(*this, std::move(products), kinds).run();
    for (int node = 0; node < tree.size() && comm.size() > 1; ++node) {
      packed.insert(packed.end(), {static_cast<double>(states_[node]), static_cast<double>(entries(node))});
      for (const auto& [state, value] : cores_[node]) {
        packed.insert(packed.end(), state.begin(), state.end());
        packed.push_back(value);
      }
    }
  });
  packed = comm.broadcast(std::move(packed));
  comm.together([&] {
    NumberReader reader(packed);
    for (int node = 0; node < tree.size() && !comm.is_coordinator(); ++node) {
      states_[node] = static_cast<Size>(reader.count());
      cores_[node].resize(reader.count());
      for (auto& [state, value] : cores_[node]) {
        for (int& own : state) own = static_cast<int>(reader.number());
        value = reader.number();
      }
    }
  });
}

std::vector<TreeOperator::Entry> TreeOperator::root_entries(int state) const {
  if (state == identity_state && !(*tree_)[0].is_leaf()) return {{{}, 1}};
  std::vector<Entry> entries = cores_[0];
  std::erase_if(entries, [&](const Entry& entry) { return entry.state[2] != state; });
  return entries;
}

BlockTensor TreeOperator::apply(const BlockTensor& v, const std::function<TensorNode(int)>& frames) const {
  const Tree& tree = *tree_;
  BlockTensor result(tree);
  tree.each_node([&](int node) {
    BlockNode& target = result[node];
    const auto [first, second, own] = v[node].ranks;
    target.ranks[2] = (node == 0 ? 1 : states_[node]) * own;
    counters().max_rank = std::max(counters().max_rank, static_cast<int>(target.ranks[2]));
    if (tree[node].is_leaf()) {
      target.leaf = frames(node);
      return;
    }
    target.ranks[0] = states_[tree[node].children[0]] * first;
    target.ranks[1] = states_[tree[node].children[1]] * second;
    for (const auto& [state, value] : cores_[node]) {
      if (node == 0 && state[2] != complete_state) continue;
      for (const auto& [offset, coefficient, core] : v[node].blocks) {
        target.blocks.push_back({{state[0] * first + offset[0], state[1] * second + offset[1],
                                  (node == 0 ? 0 : state[2] * own) + offset[2]},
                                 value * coefficient,
                                 core});
      }
    }
  });
  return result;
}

std::vector<std::vector<SizeByDerivatives>> TreeOperator::partners(std::vector<std::vector<SizeByDerivatives>> leaves,
                                                                   int whole) const {
  const Tree& tree = *tree_;
  std::vector<std::vector<SizeByDerivatives>> inner = std::move(leaves);
  std::vector<std::vector<SizeByDerivatives>> outer(tree.size());
  for (int node = tree.size() - 1; node >= 0; --node) {
    inner[node].resize(states_[node]);
    outer[node].resize(states_[node]);
    const auto [first, second] = tree[node].children;
    for (const auto& [state, value] : cores_[node])
      add_product(value, inner[first][state[0]], inner[second][state[1]], inner[node][state[2]]);
  }
  outer[0][whole][0] = 1;
  const std::vector<Entry> root = root_entries(whole);
  for (int node = 0; node < tree.size(); ++node) {
    const auto [first, second] = tree[node].children;
    for (const auto& [state, value] : node == 0 ? root : cores_[node]) {
      add_product(value, outer[node][state[2]], inner[second][state[1]], outer[first][state[0]]);
      add_product(value, outer[node][state[2]], inner[first][state[0]], outer[second][state[1]]);
    }
  }
  return outer;
}

}  // namespace htwave
