#include "function/stored_term.hpp"

#include "core/fail.hpp"
#include "function/stored_node.hpp"

namespace htwave {

FunctionTensor read_stored(const StoredFunction& stored, const DataSpace& space, std::string_view option) {
  return read_stored(stored, *space.tree, space.spans, option);
}

FunctionTensor read_stored(const StoredFunction& stored, const Tree& tree, std::span<const Span> spans,
                           std::string_view option) {
  if (std::ssize(stored.children) != tree.size())
    refuse("{} has {} coordinates, but --dim is {}", option, (stored.children.size() + 1) / 2, tree.dim());
  if (stored.children != tree.children())
    refuse("{} is stored on another dimension tree; use the --tree that it was solved with", option);
  FunctionTensor f(tree);
  const auto read = [&](Task task, const Message& first, const Message& second) {
    const int node = task.node;
    const StoredNode source = stored.read(node);
    if (first.empty()) {
      const int i = tree[node].begin;
      if (!spans.empty() && (source.breaks.front() != spans[i].lower || source.breaks.back() != spans[i].upper))
        refuse("{} lives on another box: see coordinate {} of --box", option, i + 1);
      f.set_leaf(node, stored_leaf(source));
    } else {
      if (source.shape[0] != first[0].columns() || source.shape[1] != second[0].columns())
        fail_file("{}: the ranks at node {} do not fit its children", option, node);
      f.tensor[node] = stored_transfer(source);
    }
    return message_of(Matrix(0, f.tensor[node].rank()));
  };
  tree.up(read);
  f.exponent = balance(f) + stored.factor.exponent();
  f.tensor = scaled(std::move(f.tensor), stored.factor.mantissa());
  return f;
}

}  // namespace htwave
