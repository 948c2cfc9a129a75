#include "io/stored_function.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "core/fail.hpp"
#include "io/file_format.hpp"
#include "problem/distributions.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

using Children = std::vector<std::array<int, 2>>;

constexpr std::int64_t max_exponent = 1'000'000'000;

std::string dataset(int node, const char* name) { return fmt::format("node/{}/{}", node, name); }

std::string array_name(int node, bool leaf) { return dataset(node, leaf ? "legendre" : "transfer"); }

/// Reads a binary tree that has the root 0, and one leaf for each coordinate.
Children read_tree(const hdf5::Group& group) {
  const std::int64_t dim = group.integer("dim");
  if (dim < 1 || dim > max_dimension) fail_file("{}: the dimension {} is out of range", group.where(), dim);
  const std::int64_t size = 2 * dim - 1;
  if (group.shape("children") != hdf5::Shape{size, 2}) {
    fail_file("{}/children: the shape does not fit the dimension {}", group.where(), dim);
  }
  const std::vector<std::int64_t> rows = group.integers("children").values;
  std::vector<bool> node_seen(size);
  std::vector<bool> coordinate_seen(dim);
  const auto claim = [&](std::vector<bool>& seen, std::int64_t index) {
    if (index < 0 || index >= std::ssize(seen) || seen[index]) {
      fail_file("{}/children: this is not a dimension tree", group.where());
    }
    seen[index] = true;
    return static_cast<int>(index);
  };
  Children children(size);
  std::vector<int> reached{claim(node_seen, 0)};
  for (std::size_t k = 0; k < reached.size(); ++k) {
    const std::size_t node = reached[k];
    if (rows[2 * node] == -1) {
      children[node] = {-1, claim(coordinate_seen, rows[2 * node + 1])};
    } else {
      children[node] = {claim(node_seen, rows[2 * node]), claim(node_seen, rows[2 * node + 1])};
      reached.insert(reached.end(), children[node].begin(), children[node].end());
    }
  }
  if (std::ssize(reached) != size) fail_file("{}/children: the root does not reach every node", group.where());
  return children;
}

void check_shapes(const hdf5::Group& group, const Children& children, bool is_family) {
  const int size = static_cast<int>(children.size());
  std::vector<hdf5::Shape> shapes;
  for (int node = 0; node < size; ++node) {
    const std::string name = array_name(node, children[node][0] < 0);
    const hdf5::Shape& shape = shapes.emplace_back(group.shape(name));
    if (shape.size() != 3 || std::ranges::min(shape) < 1 || (node == 0 && !is_family && shape[2] != 1)) {
      fail_file("{}/{}: the array has the wrong shape", group.where(), name);
    }
  }
  for (int node = 0; node < size; ++node) {
    const auto [first, second] = children[node];
    const hdf5::Shape& shape = shapes[node];
    if (first < 0) {
      if (group.shape(dataset(node, "breaks")) == hdf5::Shape{shape[0] + 1}) continue;
      fail_file("{}/{}: the shape does not fit the number of cells", group.where(), dataset(node, "breaks"));
    }
    if (shape[0] != shapes[first][2] || shape[1] != shapes[second][2]) {
      fail_file("{}/{}: the shape does not fit the ranks of the children", group.where(), dataset(node, "transfer"));
    }
  }
}

StoredNode read_node(const hdf5::Group& group, int node, bool leaf) {
  hdf5::Array<double> array = finite_numbers(group, array_name(node, leaf));
  StoredNode result{.shape = {array.shape[0], array.shape[1], array.shape[2]}, .values = std::move(array.values)};
  if (leaf) {
    result.breaks = finite_numbers(group, dataset(node, "breaks")).values;
    if (std::ranges::adjacent_find(result.breaks, std::greater_equal{}) != result.breaks.end()) {
      fail_file("{}/{}: the breaks do not increase", group.where(), dataset(node, "breaks"));
    }
  }
  return result;
}

constexpr std::int64_t distribution_columns = 4;  // the kind and the arguments

std::vector<Distribution> read_distributions(const hdf5::Group& group, const Children& children) {
  if (!group.has("distributions")) return {};
  const hdf5::Array<double> rows = finite_numbers(group, "distributions");
  if (rows.shape.size() != 2 || rows.shape[1] != distribution_columns || rows.shape[0] >= group.integer("dim") ||
      (group.has_attribute("parameters") && rows.shape[0] != group.integer("parameters")))
    fail_file("{}/distributions: it needs a row of {} numbers for each parameter", group.where(), distribution_columns);
  std::vector<Distribution> list;
  for (auto row = rows.values.begin(); row != rows.values.end(); row += distribution_columns) {
    if (row[0] < 0 || row[0] >= distribution_names.size() || row[0] != std::floor(row[0]))
      fail_file("{}/distributions: there is no kind {}", group.where(), row[0]);
    list.push_back({static_cast<Distribution::Kind>(row[0]), {row[1], row[2], row[3]}});
    try {
      validate(list.back());
    } catch (const Error& error) {
      fail_file("{}: {}", group.where(), error.what());
    }
  }
  for (int node = 0; node < std::ssize(children); ++node) {
    const std::int64_t j = children[node][1] - (std::ssize(children) + 1) / 2 + std::ssize(list);
    if (children[node][0] >= 0 || j < 0) continue;
    const std::vector<double> breaks = finite_numbers(group, dataset(node, "breaks")).values;
    if (breaks.front() != side_of(list[j]).lower || breaks.back() != side_of(list[j]).upper)
      fail_file("{}: the cells of p{} do not span the interval of '{}'", group.where(), j + 1, text_of(list[j]));
  }
  return list;
}

void write_distributions(const hdf5::Group& group, const std::vector<Distribution>& list) {
  std::vector<double> rows;
  for (const auto& [kind, arguments] : list)
    rows.insert(rows.end(), {static_cast<double>(kind), arguments[0], arguments[1], arguments[2]});
  if (!list.empty()) group.write("distributions", {std::ssize(list), distribution_columns}, rows);
}

hdf5::Group start_function(const hdf5::Group& parent, const std::string& name, const StoredFunction& function) {
  if (function.factor.mantissa() != 0.5) throw Error(Error::Kind::internal, "a function's factor is no power of two");
  hdf5::Group group = parent.create_group(name);
  group.set_integer("dim", dimension_of(function));
  group.set_integer("exponent", function.factor.exponent() - 1);
  std::vector<std::int64_t> children;
  for (const auto& row : function.children) children.insert(children.end(), row.begin(), row.end());
  group.write("children", {std::ssize(function.children), 2}, children);
  write_distributions(group, function.distributions);
  return group;
}

}  // namespace

hdf5::Array<double> finite_numbers(const hdf5::Group& group, const std::string& name) {
  hdf5::Array<double> array = group.numbers(name);
  if (!std::ranges::all_of(array.values, [](double x) { return std::isfinite(x); })) {
    fail_file("{}/{}: a number is not finite", group.where(), name);
  }
  return array;
}

StoredFunction open_stored_function(hdf5::Group group, bool is_family) {
  const Children children = read_tree(group);
  check_shapes(group, children, is_family);
  const std::int64_t exponent = group.integer("exponent");
  if (exponent < -max_exponent || exponent > max_exponent) {
    fail_file("{}: the exponent {} is out of range", group.where(), exponent);
  }
  const auto shared = std::make_shared<const hdf5::Group>(std::move(group));
  return {.children = children,
          .read = [shared, children](int node) { return read_node(*shared, node, children[node][0] < 0); },
          .factor = Scaled(1, exponent),
          .distributions = read_distributions(*shared, children)};
}

StoredFunction open_stored_function(const std::string& path) {
  const hdf5::Group root = hdf5::Group::open(path);
  require_format(root);
  return open_stored_function(root.group("solution"));
}

int stored_parameters(const std::string& file) {
  const hdf5::Group group = hdf5::Group::open(file).group("solution");
  const std::int64_t count = group.has_attribute("parameters") ? group.integer("parameters") : 0;
  if (count < 0 || count >= group.integer("dim"))
    fail_file("{}: the number of parameters is out of range", group.where());
  return static_cast<int>(count);
}

FunctionWriter::FunctionWriter(const hdf5::Group& parent, const std::string& name, const StoredFunction& function)
    : nodes_(start_function(parent, name, function).create_group("node")) {}

void FunctionWriter::write_node(int index, const StoredNode& node) const {
  const hdf5::Group group = nodes_.create_group(std::to_string(index));
  const bool is_leaf = !node.breaks.empty();
  group.write(is_leaf ? "legendre" : "transfer", {node.shape.begin(), node.shape.end()}, node.values);
  if (is_leaf) group.write("breaks", {std::ssize(node.breaks)}, node.breaks);
}

}  // namespace htwave
