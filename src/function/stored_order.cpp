// On the linear tree, node 2 k joins the leaf 2 k + 1 to the rest, and the last node is a leaf. Neighbours are swapped
// in passes along that chain.
#include "function/stored_order.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "core/fail.hpp"
#include "function/stored_node.hpp"
#include "linalg/products.hpp"
#include "parallel/decisions.hpp"

namespace htwave {
namespace {

constexpr double swap_rounding = 1e-14;

/// A coordinate's orthonormal functions, and an array [before][function][after] as a matrix with a column for `after`.
struct Link {
  int coordinate = 0;
  Cellwise functions;
  Matrix core;
};

void append_node(const StoredNode& node, Vector& numbers) {
  for (const std::int64_t size : node.shape) numbers.push_back(static_cast<double>(size));
  numbers.push_back(static_cast<double>(node.breaks.size()));
  numbers.insert(numbers.end(), node.values.begin(), node.values.end());
  numbers.insert(numbers.end(), node.breaks.begin(), node.breaks.end());
}

StoredNode next_node(NumberReader& reader) {
  StoredNode node;
  for (std::int64_t& size : node.shape) size = static_cast<std::int64_t>(reader.count());
  const std::size_t count = reader.count();
  const std::span<const double> values = reader.numbers(node.shape[0] * node.shape[1] * node.shape[2]);
  const std::span<const double> breaks = reader.numbers(count);
  return {node.shape, {values.begin(), values.end()}, {breaks.begin(), breaks.end()}};
}

Matrix reshaped(Matrix values, Size rows) {
  values.reshape(rows, values.size() / rows);
  return values;
}

std::vector<Link> links_of(const std::vector<StoredNode>& nodes, const std::vector<std::array<int, 2>>& children) {
  std::vector<Link> links;
  for (std::size_t node = 0; node < nodes.size(); node += 2) {
    const std::size_t leaf = std::min(node + 1, nodes.size() - 1);
    Cellwise functions = stored_leaf(nodes[leaf]);
    const Qr factors = qr(functions.coefficients);
    const Size rank = functions.columns();
    functions.coefficients = factors.q;
    // From [function][after][before] to [before][function][after].
    const Matrix core = leaf == node ? Matrix::identity(rank) : stored_transfer(nodes[node]).values;
    const Size after = core.rows() / rank;
    const Matrix turned = transposed(reshaped(product(factors.r, reshaped(core, rank)), factors.r.rows() * after));
    links.push_back({children[leaf][1], std::move(functions), reshaped(turned, turned.size() / after)});
  }
  return links;
}

/// Makes all cores but the first orthonormal from the end, gives the first the norm 1, and returns the factor.
Scaled normalise_links(std::vector<Link>& links) {
  Scaled norm = 1;
  for (Size k = std::ssize(links) - 1; k >= 0; --k) {
    const Size functions = links[k].functions.columns();
    Qr factors = qr(transposed(reshaped(links[k].core, links[k].core.rows() / functions)));
    links[k].core = reshaped(transposed(factors.q), factors.q.columns() * functions);
    const double size = k > 0 ? std::sqrt(squared_norm(factors.r)) : factors.r(0, 0);
    norm = norm * size;
    scale(factors.r.view(), size != 0 ? 1 / size : 0);
    if (k > 0) links[k - 1].core = product(links[k - 1].core, transpose(factors.r));
  }
  return norm;
}

/// Leaves the first core orthonormal, and returns the norm of what was dropped.
double swap_links(Link& first, Link& second, double tolerance) {
  const Size own = first.functions.columns();
  const Size other = second.functions.columns();
  const Size before = first.core.rows() / own;
  const Size after = second.core.columns();
  const Matrix both = product(first.core, reshaped(second.core, first.core.columns()));
  Matrix swapped = Matrix::uninitialised(before * other, own * after);
  for (Size row = 0; row < both.rows(); ++row) {
    copy(both.view().row_range(row, 1).reshaped(other, after),
         swapped.view().block(row / own * other, row % own * after, other, after));
  }
  const RightSingular svd = right_singular(transposed(swapped));
  Size rank = std::ssize(svd.values);
  double lost = 0;
  for (; rank > 1 && std::hypot(lost, svd.values[rank - 1]) <= tolerance; --rank)
    lost = std::hypot(lost, svd.values[rank - 1]);
  std::swap(first, second);
  first.core = transposed(svd.vectors.view().row_range(0, rank));
  second.core = reshaped(product(transpose(first.core), swapped), rank * own);
  return lost + swap_rounding;
}

/// Returns the factor of the sorted links, and their error.
std::array<Scaled, 2> sort_links(std::vector<Link>& links, double accuracy) {
  double swaps = 0;
  for (auto link = links.begin(); link != links.end(); ++link)
    swaps += static_cast<double>(
        std::count_if(links.begin(), link, [&](const Link& other) { return other.coordinate > link->coordinate; }));
  Scaled factor = normalise_links(links);
  Scaled error;
  while (!std::ranges::is_sorted(links, {}, &Link::coordinate)) {
    for (std::size_t k = 0; k + 1 < links.size(); ++k) {
      if (links[k].coordinate > links[k + 1].coordinate) {
        error = error + abs(factor) * swap_links(links[k], links[k + 1], accuracy / swaps);
        continue;
      }
      const Qr factors = qr(links[k].core);
      links[k].core = factors.q;
      links[k + 1].core = reshaped(product(factors.r, reshaped(links[k + 1].core, factors.r.columns())),
                                   factors.r.rows() * links[k + 1].functions.columns());
    }
    factor = factor * normalise_links(links);
  }
  return {factor, error};
}

}  // namespace

bool is_reordered_chain(const Tree& tree, const std::vector<std::array<int, 2>>& children) {
  if (std::ssize(children) != tree.size() || children == tree.children()) return false;
  for (int node = 0; node < tree.size(); ++node) {
    if (tree[node].is_leaf()
            ? children[node][0] >= 0
            : children[node] != std::array{node + 1, node + 2} || children[node] != tree[node].children)
      return false;
  }
  return true;
}

ReorderedFunction in_order_of(const Tree& tree, const StoredFunction& function, double accuracy) {
  if (!is_reordered_chain(tree, function.children)) return {function};
  const std::vector<Vector> gathered = tree.gather([&](int node) {
    Vector numbers;
    append_node(function.read(node), numbers);
    return numbers;
  });
  Vector numbers;
  tree.comm().together([&] {
    if (!tree.comm().is_coordinator()) return;
    std::vector<StoredNode> nodes;
    for (const Vector& own : gathered) {
      NumberReader reader(own);
      nodes.push_back(next_node(reader));
    }
    for (std::size_t node = 0; node + 1 < nodes.size(); node += 2) {
      if (nodes[node].shape[0] != nodes[node + 1].shape[2] || nodes[node].shape[1] != nodes[node + 2].shape[2] ||
          nodes[0].shape[2] != 1)
        fail_file("the stored function: the ranks at node {} do not fit its children", node);
    }
    std::vector<Link> links = links_of(nodes, function.children);
    for (const Scaled own : sort_links(links, accuracy))
      numbers.insert(numbers.end(), {own.mantissa(), static_cast<double>(own.exponent())});
    for (const Link& link : links) {
      const Size rank = link.functions.columns();
      const Matrix core = transposed(reshaped(link.core, link.core.rows() / rank));
      if (&link != &links.back()) append_node(store_transfer({core, rank, link.core.columns()}), numbers);
      append_node(store_leaf(&link != &links.back() ? link.functions : mixed(link.functions, transposed(core))),
                  numbers);
    }
  });
  numbers = tree.comm().broadcast(std::move(numbers));
  NumberReader reader(numbers);
  const Scaled factor{reader.number(), static_cast<std::int64_t>(reader.number())};
  const Scaled error{reader.number(), static_cast<std::int64_t>(reader.number())};
  const auto nodes = std::make_shared<std::vector<StoredNode>>();
  tree.comm().together([&] {
    while (!reader.is_at_end()) nodes->push_back(next_node(reader));
  });
  return {{tree.children(), [nodes](int node) { return nodes->at(node); }, function.factor * factor},
          abs(function.factor) * error};
}

}  // namespace htwave
