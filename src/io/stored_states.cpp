#include "io/stored_states.hpp"

#include <algorithm>
#include <utility>

#include "core/fail.hpp"
#include "io/findings.hpp"
#include "io/stored_function.hpp"

namespace htwave {
namespace {

StoredFunction with_root(StoredFunction function, StoredNode root) {
  function.read = [root = std::move(root), read = function.read](int node) { return node == 0 ? root : read(node); };
  return function;
}

StoredFunction first_family(const hdf5::Group& root) {
  StoredFunction solution = open_stored_function(root.group("solution"));
  if (!root.has("eigen") || !root.has("eigen/roots")) return solution;
  const hdf5::Array<double> others = finite_numbers(root, "eigen/roots");
  StoredNode all = solution.read(0);
  if (others.shape.size() != 3 || others.shape[0] != all.shape[0] || others.shape[1] != all.shape[1])
    fail_file("{}: /eigen/roots does not fit /solution", root.file());
  const std::vector<double> first = std::exchange(all.values, {});
  all.shape[2] += others.shape[2];
  for (std::int64_t row = 0; row < std::ssize(first); ++row) {
    all.values.push_back(first[row]);
    std::copy_n(others.values.begin() + row * others.shape[2], others.shape[2], std::back_inserter(all.values));
  }
  return with_root(std::move(solution), std::move(all));
}

/// Appends the numbered families in a group, if there is one.
void open_families(const hdf5::Group& root, const std::string& name, std::vector<StoredFunction>& families) {
  if (!root.has("eigen") || !root.has(name)) return;
  const hdf5::Group group = root.group(name);
  const std::size_t count = group.members().size();
  for (std::size_t k = 0; k < count; ++k)
    families.push_back(open_stored_function(group.group(std::to_string(k)), true));
}

}  // namespace

StoredNode some_columns(const StoredNode& node, std::int64_t first, std::int64_t count) {
  StoredNode part{{node.shape[0], node.shape[1], count}, {}, node.breaks};
  for (std::int64_t start = first; start < std::ssize(node.values); start += node.shape[2])
    std::copy_n(node.values.begin() + start, count, std::back_inserter(part.values));
  return part;
}

StoredStates open_stored_states(const hdf5::Group& root) {
  StoredStates states{{first_family(root)}};
  open_families(root, "eigen/families", states.families);
  open_families(root, "eigen/earlier", states.earlier_families);
  std::int64_t count = 0;
  for (const StoredFunction& family : states.families) {
    if (family.children != states.families[0].children) fail_file("{}: /eigen has states on two trees", root.file());
    count += family.read(0).shape[2];
  }
  if (count <= std::ssize(read_eigenvalues(root)))
    fail_file("{}: the file is damaged: /eigen has too few states for /eigen/values", root.file());
  return states;
}

StoredFunction open_stored_state(const std::string& path, int state) {
  const hdf5::Group root = hdf5::Group::open(path);
  require_format(root);
  const std::int64_t count = std::ssize(read_eigenvalues(root));
  if (count == 0) refuse("--state: {} holds no eigenfunctions", path);
  if (state < 1 || state > count)
    refuse("--state: {} is not between 1 and {}, the number of eigenfunctions in {}", state, count, path);
  const StoredStates states = open_stored_states(root);
  std::int64_t column = state - 1;
  for (auto family = states.families.begin();; ++family) {
    const StoredNode roots = family->read(0);
    if (column < roots.shape[2]) return with_root(*family, some_columns(roots, column, 1));
    column -= roots.shape[2];
  }
}

}  // namespace htwave
