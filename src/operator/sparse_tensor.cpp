// A function is an operator applied to the constant 1, so the tree operator's compiler finds its transfer tensors.
#include "operator/sparse_tensor.hpp"

#include <algorithm>

#include "function/measure.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// A function's number, and whether it keeps its scale. Those in pairs must, and the others are normalised.
using Key = std::pair<int, bool>;

class Builder {
 public:
  Builder(const Tree& tree, const SparseSum& sum, const std::function<LeafColumn(int, int)>& column)
      : tree_(tree), sum_(sum), columns_(tree.size()), norms_(tree.dim()), open_(tree.dim()), own_(tree.dim()) {
    for (int i = 0; i < tree.dim(); ++i) norms_[i][FunctionTable::one] = 0;
    for (const SparseSum::Product& product : sum.products) {
      for (const auto& [i, function] : product.factors) norms_[i][function] = 0;
    }
    for (const SparseSum::Pairs& pairs : sum.pairs) {
      for (std::size_t i = 0; i < pairs.first.size(); ++i) norms_[i][pairs.first[i]] = norms_[i][pairs.second[i]] = 0;
    }
    const std::vector<Vector> gathered = tree.gather([&](int node) {
      Vector sizes;
      if (!tree[node].is_leaf()) return sizes;
      for (const auto& [function, unused] : norms_[tree[node].begin]) {
        const LeafColumn& own = columns_[node][function] = column(node, function);
        sizes.push_back(function < 0 ? 1 : own.size[0] + own.error[0]);
      }
      return sizes;
    });
    for (int node = 0; node < tree.size(); ++node) {
      auto next = gathered[node].begin();
      if (!tree[node].is_leaf()) continue;
      for (auto& [function, norm] : norms_[tree[node].begin]) norm = *next++;
    }
  }

  SparseTensor run() {
    SparseTensor result;
    ProductSum products;
    std::vector<std::vector<TreeOperator::Kind>> kinds(tree_.dim());
    tree_.comm().together([&] {
      products = normalised_products(result.exponent);
      for (int i = 0; i < tree_.dim(); ++i) {
        for (const Key& key : open_[i]) kinds[i].push_back({key.first < 0 ? test_derivative : 0});
      }
    });
    const TreeOperator cores(tree_, std::move(products), kinds);
    result.leaves.resize(tree_.size());
    std::vector<std::vector<SizeByDerivatives>> sizes(tree_.size());
    std::vector<std::vector<SizeByDerivatives>> errors(tree_.size());
    const std::vector<Vector> gathered =
        tree_.gather([&](int node) { return tree_[node].is_leaf() ? make_leaf(node, result.leaves[node]) : Vector{}; });
    for (int node = 0; node < tree_.size(); ++node) {
      for (auto next = gathered[node].begin(); next != gathered[node].end(); next += 9) {
        sizes[node].push_back({next[0], next[1], next[2], next[3]});
        errors[node].push_back({next[4], next[5], next[6], next[7]});
        result.rigour = std::max(result.rigour, static_cast<Rigour>(next[8]));
      }
    }
    result.partners = cores.partners(sizes);
    for (int node = 0; node < tree_.size(); ++node) {
      for (std::size_t state = 0; state < sizes[node].size(); ++state) {
        add_product(1, errors[node][state], result.partners[node][state], result.error);
        if (tree_[node].begin == 0) add_product(1, sizes[node][state], result.partners[node][state], result.size);
      }
    }
    HTensor ones(tree_);
    tree_.each_node([&](int node) { ones[node] = {Matrix::scalar(1), 1, 1}; });
    result.transfers = written_out(
        cores.apply(ones, [&](int node) { return TensorNode{Matrix(0, result.leaves[node].plain.columns())}; }));
    return result;
  }

 private:
  int number(int coordinate, Key key) {
    std::vector<Key>& known = open_[coordinate];
    const auto place = static_cast<int>(std::ranges::find(known, key) - known.begin());
    if (place == std::ssize(known)) known.push_back(key);
    return place;
  }

  ProductSum normalised_products(std::int64_t& exponent) {
    std::vector<Scaled> coefficients;
    Scaled largest;
    for (const SparseSum::Product& product : sum_.products) {
      Scaled& coefficient = coefficients.emplace_back(product.coefficient);
      for (const auto& [i, function] : product.factors) coefficient = coefficient * norms_[i].at(function);
      largest = std::max(largest, abs(coefficient));
    }
    for (const SparseSum::Pairs& pairs : sum_.pairs)
      largest =
          std::max(largest, abs(pairs.coefficient) * norms_[0].at(pairs.first[0]) * norms_[0].at(pairs.second[0]));
    exponent = largest.exponent();
    const Scaled unit(1, -exponent);

    ProductSum products;
    for (std::size_t p = 0; p < coefficients.size(); ++p) {
      const std::vector<SparseSum::Factor>& factors = sum_.products[p].factors;
      if (factors.size() < 2) {
        const SparseSum::Factor only = factors.empty() ? SparseSum::Factor{0, FunctionTable::one} : factors[0];
        if (coefficients[p].mantissa() == 0) continue;
        own_[only.coordinate][only.function] += (sum_.products[p].coefficient * unit).value();
        continue;
      }
      std::vector<ProductSum::Factor> numbered;
      numbered.reserve(factors.size());
      for (const auto& [i, function] : factors) numbered.push_back({i, number(i, {function, false})});
      products.add((coefficients[p] * unit).value(), numbered);
    }
    for (const SparseSum::Pairs& pairs : sum_.pairs) {
      ProductSum::Pairs& numbered =
          products.pairs.emplace_back(ProductSum::Pairs{(pairs.coefficient * unit).value(), {}, {}});
      for (int i = 0; i < std::ssize(pairs.first); ++i) {
        numbered.first.push_back(number(i, {pairs.first[i], true}));
        numbered.second.push_back(number(i, {pairs.second[i], true}));
      }
    }
    return products;
  }

  /// Returns the sizes, the errors and the rigour of each state.
  Vector make_leaf(int node, Functionals& leaf) const {
    const int i = tree_[node].begin;
    std::vector<std::map<int, double>> states{{{FunctionTable::one, 1.0}}, own_[i]};
    for (const auto& [function, keeps_scale] : open_[i])
      states.push_back({{function, keeps_scale || norms_[i].at(function) == 0 ? 1 : 1 / norms_[i].at(function)}});
    Grid grid = columns_[node].at(FunctionTable::one).value.plain.grid;
    std::array<Size, 2> terms{1, 0};
    Rigour rigour = Rigour::enclosed;
    for (const auto& [function, column] : columns_[node]) {
      rigour = std::max(rigour, column.rigour);
      grid = with_breaks(grid, column.value.plain.grid.breaks);
      terms = {std::max(terms[0], column.value.plain.terms), std::max(terms[1], column.value.flux.terms)};
    }
    const Size count = node == 0 ? 1 : std::ssize(states);
    leaf = {Cellwise::zero(grid, terms[0], count), Cellwise::zero(grid, terms[1], count)};
    Vector facts;
    for (Size state = 0; state < std::ssize(states); ++state) {
      std::array<double, 9> own{};
      own[8] = static_cast<double>(rigour);
      for (const auto& [function, factor] : states[state]) {
        const LeafColumn& column = columns_[node].at(function);
        for (int k = 0; k < 4; ++k) {
          own.at(k) += std::abs(factor) * (column.size.at(k) + column.error.at(k));
          own.at(4 + k) += std::abs(factor) * column.error.at(k);
        }
        for (const auto part : {&Functionals::plain, &Functionals::flux}) {
          if ((column.value.*part).terms == 0 || (node == 0 && state != TreeOperator::complete_state)) continue;
          add(factor, projected(column.value.*part, grid, (leaf.*part).terms).coefficients,
              (leaf.*part).coefficients.view().column_range(node == 0 ? 0 : state, 1));
        }
      }
      facts.insert(facts.end(), own.begin(), own.end());
    }
    return facts;
  }

  const Tree& tree_;
  const SparseSum& sum_;
  std::vector<std::map<int, LeafColumn>> columns_;  // by leaf, on its owner
  std::vector<std::map<int, double>> norms_;        // of the functions of each coordinate
  std::vector<std::vector<Key>> open_;
  std::vector<std::map<int, double>> own_;  // the products of each coordinate alone
};

}  // namespace

LeafColumn measured_column(const Coefficient& f, const Distribution& distribution,
                           const std::function<double(const Cellwise&)>& norm) {
  LeafColumn column{{times_root(f.fit, distribution), {}}, {}, {}, f.rigour};
  column.size[0] = norm(column.value.plain);
  column.error[0] = norm(times_root(Cellwise::steps(f.grid(), f.errors), distribution));
  if (const double share = roots_error({&distribution, 1}); share > 0)
    column.error[0] += share * (column.size[0] + column.error[0]);
  return column;
}

SparseTensor sparse_tensor(const Tree& tree, const SparseSum& sum, const std::function<LeafColumn(int, int)>& column) {
  return Builder(tree, sum, column).run();
}

}  // namespace htwave
