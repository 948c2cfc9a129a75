#include "operator/multiplier.hpp"

#include <algorithm>
#include <cmath>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/source_terms.hpp"
#include "linalg/products.hpp"
#include "operator/matrix_elements.hpp"
#include "operator/sparse_tensor.hpp"
#include "parallel/decisions.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// Of functions of one coordinate. It is far finer than any state, since a state may live where the function is small.
constexpr double multiplier_accuracy = 1e-11;
constexpr double multiplier_scale = 1e-2;  // of a function's largest value; below it, the errors are absolute ones
constexpr Size pairs_in_flight = 16;
constexpr double exponent_of_zero = -1e12;

/// For each of the user's numbers, the coordinate of the tree.
std::vector<int> places_on(const Tree& tree) {
  std::vector<int> places(tree.dim());
  for (int i = 0; i < tree.dim(); ++i) places[tree.number(i)] = i;
  return places;
}

/// A function of the whole point, which gets the coordinates in the order of the tree.
Term in_tree_order(Term term, const std::vector<int>& places) {
  if (std::ranges::is_sorted(places)) return term;
  const auto dim = static_cast<int>(places.size());
  if (const auto* formula = term.general.target<Formula>()) {
    Expression moved = formula->expression();
    for (int i = 0; i < dim; ++i) moved = moved.with(i, Expression::variable(dim + places[i]));
    for (int i = 0; i < dim; ++i) moved = moved.with(dim + i, Expression::variable(i));
    term.general = Formula(moved);
    return term;
  }
  term.general = [general = std::move(term.general), places](std::span<const double> point) {
    Vector own;
    for (const int place : places) own.push_back(point[place]);
    return general(own);
  };
  return term;
}

/// @pre the two factors of each sum over pairs are alike
void move_to_tree(SparseSum& sum, const std::vector<int>& places) {
  for (SparseSum::Product& product : sum.products) {
    for (SparseSum::Factor& factor : product.factors) factor.coordinate = places[factor.coordinate];
    std::ranges::sort(product.factors, {}, &SparseSum::Factor::coordinate);
  }
  for (SparseSum::Pairs& pairs : sum.pairs) {
    for (std::size_t i = 0; i < places.size(); ++i) pairs.first[places[i]] = pairs.second[i];
    pairs.second = pairs.first;
  }
}

/// Without truncation: a term that is small on the whole box may be the largest where the states are.
std::optional<FunctionTensor> compiled_function(const Operator& op, std::span<const Term> terms, double accuracy,
                                                const std::string& option) {
  const Tree& tree = op.tree();
  const std::vector<int> places = places_on(tree);
  std::vector<Span> spans;
  spans.reserve(places.size());
  for (const int place : places) spans.push_back(op.span(place));
  FunctionTable table;
  Expander expander(table, spans, op.dim(), FitNorm::largest, accuracy, option);
  SparseSum sum;
  deciding_once(tree.comm(), [&] {
    sum = expander.expand(terms, true);
    if (std::ranges::is_sorted(places)) return;
    if (std::ranges::any_of(sum.pairs, [](const SparseSum::Pairs& pairs) { return pairs.first != pairs.second; }))
      sum = expander.expand(terms, false);
    move_to_tree(sum, places);
  });
  if (sum.products.empty() && sum.pairs.empty()) return {};

  std::map<std::tuple<int, double, double, std::array<bool, 2>, std::array<bool, 2>>, Cellwise> fits;
  SparseTensor built = sparse_tensor(tree, sum, [&](int node, int function) {
    const int i = tree[node].begin;
    const Span span = op.span(i);
    const Line& line = op.line(node);
    // The states vanish at such an end, or their measure may.
    const std::array pole_ends{line.fixed()[0] || line.stiffness().tapers[0] > 0,
                               line.fixed()[1] || line.stiffness().tapers[1] > 0};
    Cellwise& fit = fits[{function, span.lower, span.upper, line.fixed(), pole_ends}];
    if (fit.terms == 0) {
      const double largest = norm(table.range(function, span));
      fit = resolve_coefficient(table[function], span,
                                {.accuracy = multiplier_accuracy,
                                 .scale = std::isnormal(largest) ? multiplier_scale * largest : 1,
                                 .scan_level = scan_level(tree.dim()),
                                 .name = fmt::format("{} in coordinate {}", option, tree.number(i) + 1),
                                 .held = line.fixed(),
                                 .pole_ends = pole_ends})
                .fit;
    }
    return LeafColumn{{fit, {}}, {root_of(fit, [](const Cellwise& f) { return squared_norm(f.coefficients); })}};
  });
  FunctionTensor f(tree);
  f.tensor = std::move(built.transfers);
  f.exponent = built.exponent;
  tree.each_leaf([&](int node, int) { f.set_leaf(node, std::move(built.leaves[node].plain)); });
  return f;
}

/// Terms in the whole point are fitted as those of a load are, which allows them poles and jumps along curves.
FunctionTensor function_of(const Operator& op, std::span<const Term> terms, double accuracy,
                           const std::string& option) {
  std::vector<Term> whole;
  std::vector<Term> others;
  // That fit measures its error against the slopes of test functions.
  const Vector& slopes = op.data_space().norms.slopes;
  const bool has_bounded_slopes = op.dim() == 1 || std::isfinite(dot(slopes, slopes));
  for (const Term& term : terms) {
    if (term.general && term.coordinates.empty() && has_bounded_slopes) {
      whole.push_back(in_tree_order(term, places_on(op.tree())));
    } else {
      others.push_back(term);
    }
  }
  std::optional<FunctionTensor> first = compiled_function(op, others, accuracy, option);
  std::optional<FunctionTensor> second = resolve_source(whole, op.data_space(), accuracy, option).function;
  if (!first || (second && first->exponent < second->exponent)) std::swap(first, second);
  if (!first) {
    static_cast<CellTensor&>(first.emplace(op.tree())) = constant_function(
        op.tree(), [&](int node) { return op.span(op.tree()[node].begin).grid(); }, 0);
  }
  if (second) {
    static_cast<CellTensor&>(*first) = sum_of(*first, *second, Scaled(1, second->exponent - first->exponent).value());
  }
  return *std::move(first);
}

/// Products of many factors leave the range of a double, each state at a rate of its own. So a message ends with a row
/// of powers of two, which multiply its states. This one brings their largest entries to about 1.
Message with_exponents(Message states, Vector exponents) {
  for (std::size_t k = 0; k < states.size(); ++k) {
    const double largest = largest_magnitude(states[k]);
    if (std::isnormal(largest)) scale(states[k].view(), std::ldexp(1.0, -std::ilogb(largest)));
    exponents[k] = std::isnormal(largest) ? exponents[k] + std::ilogb(largest) : exponent_of_zero;
  }
  states.push_back(row_matrix(exponents));
  return states;
}

/// The leaves of all families in one space.
std::vector<Cellwise> common_frames(std::span<const CellTensor> families, int node) {
  Grid grid = families[0].grids[node];
  Size terms = 0;
  for (const CellTensor& family : families) {
    grid = with_breaks(grid, family.grids[node].breaks);
    terms = std::max(terms, family.terms(node));
  }
  std::vector<Cellwise> frames;
  frames.reserve(families.size());
  for (const CellTensor& family : families) frames.push_back(projected(family.leaf(node), grid, terms));
  return frames;
}

}  // namespace

Multiplier::Multiplier(const Operator& op, std::span<const Term> terms, double accuracy, const std::string& option)
    : tree_(&op.tree()), nodes_(tree_->size()) {
  const FunctionTensor f = function_of(op, terms, accuracy, option);
  exponent_ = f.exponent;
  tree_->each_node([&](int node) {
    const TensorNode& own = f.tensor[node];
    nodes_[node].states = own.rank();
    for (int state = 0; state < own.rank(); ++state) {
      if ((*tree_)[node].is_leaf()) {
        nodes_[node].functions.push_back(
            {f.grids[node], f.terms(node), Matrix(own.values.view().column_range(state, 1))});
        continue;
      }
      for (int first = 0; first < own.first_rank; ++first) {
        for (int second = 0; second < own.second_rank; ++second) {
          if (const double value = own.values(first * own.second_rank + second, state); value != 0)
            nodes_[node].core.push_back({{first, second, state}, value});
        }
      }
    }
  });
}

Multiplier::Multiplier(const Multiplier& first, const Multiplier& second)
    : tree_(first.tree_), nodes_(tree_->size()), exponent_(first.exponent_ + second.exponent_) {
  const std::vector<Vector> counts =
      tree_->gather([&](int node) { return Vector{static_cast<double>(second.nodes_[node].states)}; });
  tree_->each_node([&](int node) {
    const Node& a = first.nodes_[node];
    const Node& b = second.nodes_[node];
    nodes_[node].states = a.states * b.states;
    for (const Cellwise& f : a.functions) {
      for (const Cellwise& g : b.functions)
        nodes_[node].functions.push_back(projected(f, with_breaks(f.grid, g.grid.breaks), f.terms + g.terms - 1, &g));
    }
    const std::array places{(*tree_)[node].children[0], (*tree_)[node].children[1], node};
    for (const TreeOperator::Entry& s : a.core) {
      poll_limits();
      for (const TreeOperator::Entry& t : b.core) {
        TreeOperator::Entry& entry = nodes_[node].core.emplace_back(TreeOperator::Entry{t.state, s.value * t.value});
        for (int k = 0; k < 3; ++k) entry.state.at(k) += s.state.at(k) * static_cast<int>(counts[places.at(k)][0]);
      }
    }
  });
}

Message Multiplier::joined(int node, const TensorNode& left, const TensorNode& right, Message first,
                           Message second) const {
  std::vector<TreeOperator::Entry> core = nodes_[node].core;
  const auto size_of_term = [&](const TreeOperator::Entry& entry) {
    return Scaled(entry.value,
                  static_cast<std::int64_t>(first.back()(0, entry.state[0]) + second.back()(0, entry.state[1])));
  };
  Vector exponents(nodes_[node].states, exponent_of_zero);
  for (const TreeOperator::Entry& entry : core) {
    double& exponent = exponents[entry.state[2]];
    exponent = std::max(exponent, static_cast<double>(size_of_term(entry).exponent()));
  }
  for (TreeOperator::Entry& entry : core)
    entry.value = (size_of_term(entry) * Scaled(1, -static_cast<std::int64_t>(exponents[entry.state[2]]))).value();
  return with_exponents(joined_elements(core, nodes_[node].states, left, right, first, second), exponents);
}

Matrix Multiplier::between(std::span<const CellTensor> families, Scaled factor) const {
  std::vector<Size> starts{0};
  for (const CellTensor& family : families) starts.push_back(starts.back() + members(family.tensor));
  std::vector<std::vector<Cellwise>> frames(tree_->size());
  tree_->each_leaf([&](int node, int) { frames[node] = common_frames(families, node); });
  Matrix all;
  tree_->comm().together([&] { all = Matrix(starts.back(), starts.back()); });

  for (Size right = 0; right < std::ssize(families); ++right) {
    std::vector<std::vector<Matrix>> images(tree_->size());
    tree_->each_leaf([&](int node, int) {
      const Cellwise& frame = frames[node][right];
      for (const Cellwise& f : nodes_[node].functions)
        images[node].push_back(projected(frame, frame.grid, frame.terms, &f).coefficients);
    });
    for (Size begin = 0; begin <= right; begin += pairs_in_flight) {
      const auto work = [&](Task task, Message first, Message second) {
        const int node = task.node;
        const Size left = begin + task.item;
        Message states;
        for (const Matrix& image : images[node])
          states.push_back(product(transpose(frames[node][left].coefficients), image));
        states = first.empty() ? with_exponents(std::move(states), Vector(images[node].size()))
                               : joined(node, families[left].tensor[node], families[right].tensor[node],
                                        std::move(first), std::move(second));
        if (node != 0) return states;
        const Scaled unit = factor * Scaled(1, exponent_ + static_cast<std::int64_t>(states[1](0, 0)));
        for (double& value : states[0].values()) value = (unit * value).value();
        return message_of(std::move(states[0]));
      };
      const std::vector<Vector> blocks =
          tree_->up(work, {.items = static_cast<int>(std::min(pairs_in_flight, right + 1 - begin))});
      for (Size left = begin; left < begin + std::ssize(blocks); ++left) {
        auto next = blocks[left - begin].begin();
        for (Size i = starts[left]; i < starts[left + 1]; ++i) {
          for (Size j = starts[right]; j < starts[right + 1]; ++j) all(i, j) = all(j, i) = *next++;
        }
      }
    }
  }
  return all;
}

}  // namespace htwave
