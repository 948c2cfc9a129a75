#include "field/random_function.hpp"

#include <cmath>

#include "linalg/factorisations.hpp"
#include "operator/residual.hpp"
#include "space/messages.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

// On the linear tree, the node 2 i joins the coordinate i with all later ones.
int chain_leaf(const Tree& tree, int coordinate) { return std::min(2 * coordinate + 1, tree.size() - 1); }

/// A leaf's message has a grid, and the coefficients of each component on it.
RandomFunction gather_random_function(const Operator& op, const HTensor& transfers,
                                      const std::function<Message(int node)>& leaf) {
  const Tree& tree = op.tree();
  std::vector<Message> nodes = gather_messages(
      tree, [&](int node) { return tree[node].is_leaf() ? leaf(node) : message_of(transfers[node].values); });
  RandomFunction f;
  tree.comm().together([&] {
    f.components.resize(nodes.back().size() - 1);
    Matrix core = Matrix::scalar(1);
    for (int i = 0; i < tree.dim(); ++i) {
      const Message& own = nodes[chain_leaf(tree, i)];
      const Size rank = own[1].columns();
      Matrix transfer = i + 1 < tree.dim() ? std::move(nodes[2 * static_cast<Size>(i)][0]) : Matrix::identity(rank);
      if (i >= op.dim()) {
        f.chain.push_back({cellwise_from(own[0], own[1]), std::move(transfer)});
        continue;
      }
      core = product(core, transpose(transfer));
      core.reshape(core.rows() * rank, core.columns() / rank);
      for (std::size_t k = 0; k < f.components.size(); ++k)
        f.components[k].frames.push_back(cellwise_from(own[0], own[k + 1]));
    }
    for (SpaceArray& component : f.components) component.core = core;
  });
  return f;
}

/// The leading right singular vectors, as rows, that leave out at most this much of the squared norm.
Matrix leading_rows(View a, double loss, int limit) {
  const RightSingular svd = right_singular(a.rows > a.columns ? triangular_factor(a) : Matrix(a));
  Size rank = std::min(std::ssize(svd.values), svd.vectors.rows());
  while (rank > 1 && ((loss -= square(svd.values[rank - 1])) >= 0 || rank > limit)) --rank;
  return Matrix(svd.vectors.view().row_range(0, rank));
}

/// The combinations of each frame that are kept, and then the transfer tensors.
Message decomposed(const SpaceArray& array, double accuracy, int rank_limit) {
  const Size dim = std::ssize(array.frames);
  Matrix core = array.core;
  const double loss = square(accuracy) * squared_norm(core) / static_cast<double>(2 * dim);
  Message parts(2 * dim);
  Size before = 1;
  for (Size i = 0; i < dim; ++i) {
    const Size count = array.frames[i].columns();
    const Size after = core.size() / (before * count);
    Matrix fibres = Matrix::uninitialised(before * after, count);
    for (Size k = 0; k < before; ++k) {
      copy(transposed(core.view().reshaped(before * count, after).row_range(k * count, count)),
           fibres.view().row_range(k * after, after));
    }
    parts[i] = leading_rows(fibres, loss, rank_limit);
    core = mapped_index(core, before, parts[i]);
    before *= parts[i].rows();
  }
  for (Size i = dim - 1; i > 0; --i) {
    core.reshape(core.rows() / parts[i].rows(), core.columns() * parts[i].rows());
    parts[dim + i] = transposed(leading_rows(core, loss, rank_limit));
    core = product(core, parts[dim + i]);
  }
  core.reshape(core.size(), 1);
  parts[dim] = std::move(core);
  return parts;
}

}  // namespace

Matrix mapped_index(const Matrix& array, Size before, Operand map) {
  const Size after = array.size() / (before * map.columns());
  Matrix result = Matrix::uninitialised(array.rows() / map.columns() * map.rows(), array.columns());
  if (after == 1) {
    multiply(array.view().reshaped(before, map.columns()), {map.view, !map.flipped},
             result.view().reshaped(before, map.rows()));
    return result;
  }
  for (Size k = 0; k < before; ++k) {
    multiply(map, array.view().reshaped(before * map.columns(), after).row_range(k * map.columns(), map.columns()),
             result.view().reshaped(before * map.rows(), after).row_range(k * map.rows(), map.rows()));
  }
  return result;
}

Matrix mapped_rows(const Matrix& array, std::span<const Operand> maps) {
  Matrix result = mapped_index(array, 1, maps[0]);
  Size before = maps[0].rows();
  for (const Operand& map : maps.subspan(1)) {
    result = mapped_index(result, before, map);
    before *= map.rows();
  }
  return result;
}

Matrix cell_products(const Cellwise& f, const Cellwise& g, const Cellwise* weight) {
  const Grid grid = with_breaks(f.grid, g.grid.breaks);
  return product(transpose(projected(f, grid, f.terms).coefficients), projected(g, grid, f.terms, weight).coefficients);
}

Matrix link_products(const ChainLink& link, View leaves, View later) {
  return transposed(mapped_rows(link.core, std::array{transpose(leaves), transpose(later)}));
}

Matrix chain_products(const LogField& field, const ParameterChain& first, const ParameterChain& second,
                      const LogField::Envelope* envelope) {
  Matrix products = Matrix::scalar(envelope != nullptr ? envelope->factor : 1);
  for (Size j = std::ssize(first) - 1; j >= 0; --j) {
    const Cellwise weight =
        envelope != nullptr ? Cellwise::steps(field.modes[j].steps, envelope->steps[j]) : Cellwise{};
    const Matrix leaves = cell_products(first[j].leaf, second[j].leaf, envelope != nullptr ? &weight : nullptr);
    products = product(link_products(first[j], leaves, products), second[j].core);
  }
  return products;
}

ParameterChain unit_chain(const LogField& field) {
  ParameterChain chain;
  for (const LogField::Mode& mode : field.modes) chain.push_back({mode.root, Matrix::scalar(1)});
  return chain;
}

RandomFunction gathered(const Operator& op, const CellTensor& v) {
  return gather_random_function(
      op, v.tensor, [&](int node) { return message_of(grid_matrix(v.grids[node]), v.tensor[node].values); });
}

RandomFunction gathered(const Operator& op, const Load& load) {
  const Residual negated(op, load, nullptr);
  const HTensor transfers =
      scaled(written_out(negated.tensor([&](int node) { return Matrix(0, load.columns(node)); })), -1);
  return gather_random_function(op, transfers, [&](int node) {
    const auto [grid, terms] = negated.exact_space(node);
    Functionals columns = negated.columns(node, grid, terms);
    return message_of(grid_matrix(grid), std::move(columns.plain.coefficients), std::move(columns.flux.coefficients));
  });
}

CellTensor scattered(const Operator& op, const SpaceArray& array, const ParameterChain& chain, double accuracy,
                     int rank_limit) {
  const Tree& tree = op.tree();
  const Message parts = from_coordinator(tree.comm(), [&] { return decomposed(array, accuracy, rank_limit); });
  CellTensor v{HTensor(tree)};
  tree.each_node([&](int node) {
    const int i = tree[node].begin;
    const ChainLink* link = i < op.dim() ? nullptr : &chain[i - op.dim()];
    if (!tree[node].is_leaf()) {
      const Matrix& core = link != nullptr ? link->core : parts[op.dim() + i];
      const Size rank = link != nullptr ? link->leaf.columns() : parts[i].rows();
      v.tensor[node] = {core, rank, core.rows() / rank};
    } else if (link == nullptr) {
      v.set_leaf(node, mixed(array.frames[i], parts[i]));
    } else {
      v.set_leaf(node, i + 1 < tree.dim() ? link->leaf : mixed(link->leaf, transposed(link->core)));
    }
  });
  return v;
}

std::vector<Grid> space_grids(const Operator& op, const std::vector<Grid>& grids) {
  const Tree& tree = op.tree();
  std::vector<Grid> all;
  for (const Message& own : gather_messages(tree, [&](int node) {
         return tree[node].is_leaf() && tree[node].begin < op.dim() ? message_of(grid_matrix(grids[node])) : Message{};
       })) {
    if (!own.empty()) all.push_back(grid_from(own[0]));
  }
  return all;
}

Vector stiffnesses(const Operator& op) {
  const Tree& tree = op.tree();
  const std::vector<Vector> all = tree.gather(
      [&](int node) { return tree[node].is_leaf() ? Vector{op.line(node).stiffness().maximum()} : Vector{}; });
  Vector values;
  for (int i = 0; i < op.dim(); ++i) values.push_back(all[chain_leaf(tree, i)][0]);
  return values;
}

bool has_order_zero(const Operator& op) {
  return op.tree().max([&](int node) {
    return op.tree()[node].is_leaf() && (op.line(node).has_springs() || op.line(node).potential().maximum() > 0) ? 1.0
                                                                                                                 : 0.0;
  }) > 0;
}

RandomFunction gradient_of(const Operator& op, const CellTensor& v) {
  RandomFunction f = gathered(op, v);
  const Vector squares = stiffnesses(op);
  op.tree().comm().together([&] {
    f.components.resize(op.dim(), SpaceArray(f.components[0]));
    for (int i = 0; i < op.dim(); ++i) {
      Cellwise& frame = f.components[i].frames[i];
      frame = frame.terms > 1 ? derivative(frame) : Cellwise::zero(frame.grid, 1, frame.columns());
      scale(frame.coefficients.view(), std::sqrt(squares[i]));
    }
  });
  return f;
}

Load without_lifting(Load load) {
  if (load.lifting && !load.parts.empty() && load.lifting->size + load.lifting->error > 0)
    load.parts.pop_back();  // the image is last
  load.lifting.reset();
  return load;
}

}  // namespace htwave
