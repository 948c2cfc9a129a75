"""Functions in the tree format of a result file, and the forms of a Problem on them."""

import functools
from typing import NamedTuple

import h5py
import numpy as np

from .line import Piecewise
from .problem import Integral

CUTOFF = 1e-14  # singular values of a full array that are dropped, relative to the largest


class Tensor(NamedTuple):
    """A tree is an axis or a pair of trees. The root holds one function, or several states."""
    tree: object
    leaves: dict  # for each axis a Piecewise, or its samples on a Rule
    transfers: dict  # for each pair in the tree an array [r1][r2][r]

    def fold(self, leaf, join, tree=None):
        """Goes from the leaves to the root, with leaf(axis) and join(pair, first's result, second's result)."""
        tree = self.tree if tree is None else tree
        if isinstance(tree, int):
            return leaf(tree)
        return join(tree, self.fold(leaf, join, tree[0]), self.fold(leaf, join, tree[1]))

    def contract(self, rows):
        """For n lists of linear functionals, given by their values rows[axis][n][r] on the leaves: [n][functions]."""
        return self.fold(rows.__getitem__, lambda pair, first, second: np.einsum(
            "nt,ntq->nq", second, np.tensordot(first, self.transfers[pair], 1)))

    def at(self, points, slope=None):
        """The first function at points of the shape (n, axes), or its derivative along the axis `slope`."""
        return self.contract({axis: leaf.at(points[:, axis])[axis == slope]
                              for axis, leaf in self.leaves.items()})[:, 0]

    def sampled(self, rules):
        return Sampled(self._replace(leaves={axis: rules[axis].sample(leaf) for axis, leaf in self.leaves.items()}),
                       rules)


class Sampled:
    """A Tensor on Rules."""

    def __init__(self, tensor, rules):
        self.tensor, self.rules = tensor, rules
        leaves = tensor.leaves
        self._matrix = functools.cache(lambda axis, part: rules[axis].matrix(part, leaves[axis], leaves[axis]))
        self._vector = functools.cache(lambda axis, part: rules[axis].vector(part, leaves[axis]))

    def weighted(self, weight):
        """The same function, whose forms have this NormWeight in all their integrals."""
        leaves = {axis: self.rules[axis].weighted(leaf, weight.factors.get(axis, ()), 1 if axis else weight.constant)
                  for axis, leaf in self.tensor.leaves.items()}
        return Sampled(self.tensor._replace(leaves=leaves), self.rules)

    def minus(self, other):
        """The difference, with orthonormal bases, so that its norm does not cancel."""
        leaves, transfers = {}, {}

        def leaf(axis):
            both = np.hstack([self.tensor.leaves[axis], other.tensor.leaves[axis]])
            order = np.argsort(-abs(both).max(1))  # large rows first, so that the tiny ones at a pole stay exact
            basis, rest = np.linalg.qr(both[order])
            leaves[axis] = basis[np.argsort(order)]
            return np.split(rest, [self.tensor.leaves[axis].shape[1]], axis=1)

        def join(pair, first, second):
            parts = [_transform(tensor.transfers[pair], a, b)
                     for tensor, a, b in zip((self.tensor, other.tensor), first, second)]
            both = np.concatenate(parts, 2)
            basis, rest = np.linalg.qr(both.reshape(-1, both.shape[2]))
            transfers[pair] = basis.reshape(*both.shape[:2], -1)
            return np.split(rest, [parts[0].shape[2]], axis=1)

        tree = self.tensor.tree
        mine, theirs = self.tensor.fold(leaf, join)
        root = leaves if isinstance(tree, int) else transfers
        root[tree] = root[tree] @ (mine[:, :1] - theirs[:, :1])
        return Sampled(Tensor(tree, leaves, transfers), self.rules)

    def _gram(self, matrix_of):
        def join(pair, first, second):
            transfer = self.tensor.transfers[pair]
            return np.tensordot(transfer, _transform(transfer, first, second), ((0, 1), (0, 1)))
        return self.tensor.fold(matrix_of, join)

    def terms(self, form):
        """Each term of a form on the root's functions: [term][test][trial]."""
        return np.array([c * self._gram(lambda axis: self._matrix(axis, term.get(axis, Integral())))
                         for c, term in form])

    def square(self, form):
        return self.terms(form)[:, 0, 0].sum()

    def functional(self, terms):
        """A sum of Integrals of the first function."""
        if not terms:
            return 0.0
        rows = {axis: np.array([self._vector(axis, term.get(axis, Integral())) for _, term in terms])
                for axis in self.tensor.leaves}
        return np.array([c for c, _ in terms]) @ self.tensor.contract(rows)[:, 0]


class States:
    """Families on one tree, sampled on Rules."""

    def __init__(self, families, rules):
        self.families, self.rules = [family.sampled(rules).tensor for family in families], rules

    def terms(self, form):
        """Each term of a form between all their functions: [term][test][trial]."""
        blocks = {}
        for j, right in enumerate(self.families):
            leaves = [{} for _ in range(j + 1)]
            for axis, rule in enumerate(self.rules):
                parts = [term.get(axis, Integral()) for _, term in form]
                for own, left in zip(leaves, self.families):
                    known = {part: rule.matrix(part, left.leaves[axis], right.leaves[axis]) for part in set(parts)}
                    own[axis] = np.array([known[part] for part in parts])
            for i, (own, left) in enumerate(zip(leaves, self.families)):
                blocks[i, j] = left.fold(own.__getitem__, functools.partial(join_terms, left, right))
                blocks[j, i] = blocks[i, j].transpose(0, 2, 1)  # which holds for the sum of a symmetric form
        numbers = range(len(self.families))
        return np.array([c for c, _ in form])[:, None, None] * np.block([[blocks[i, j] for j in numbers]
                                                                         for i in numbers])


def join_terms(left, right, pair, first, second):
    tests, trials = left.transfers[pair], right.transfers[pair]
    image = second[:, None] @ np.tensordot(first, trials, 1)
    return tests.reshape(-1, tests.shape[2]).T @ image.reshape(len(image), -1, trials.shape[2])


def _transform(transfer, first, second):
    return second @ np.tensordot(first, transfer, 1)


def axes_of(tree):
    return [tree] if isinstance(tree, int) else axes_of(tree[0]) + axes_of(tree[1])


def _read_group(group, more_roots=None):
    leaves, transfers, children = {}, {}, group["children"][:].tolist()

    def visit(k):
        node = group[f"node/{k}"]
        is_leaf = children[k][0] < 0
        array = node["legendre" if is_leaf else "transfer"][:]
        if k == 0:
            if more_roots is not None:
                array = np.concatenate([array, more_roots[:]], 2)
            array = np.ldexp(array, int(group.attrs["exponent"]))
        if is_leaf:
            leaves[children[k][1]] = Piecewise(node["breaks"][:], array)
            return children[k][1]
        pair = (visit(children[k][0]), visit(children[k][1]))
        transfers[pair] = array
        return pair

    return Tensor(visit(0), leaves, transfers)


def read(path):
    """The function of a result file."""
    with h5py.File(path, "r") as file:
        return _read_group(file["solution"])


def read_times(path):
    """The functions of a result of `evolve`, in the order of the summary's `times`."""
    with h5py.File(path, "r") as file:
        groups = [file[f"times/{k}"] for k in range(len(file["times"]))]
        return [_read_group(group["solution"] if "solution" in group else file["solution"]) for group in groups]


def read_families(path):
    """The states of a result of `eigen` are the functions of these Tensors in turn."""
    with h5py.File(path, "r") as file:
        return [_read_group(file["solution"], file.get("eigen/roots")),
                *(_read_group(file[f"eigen/families/{k}"]) for k in range(len(file.get("eigen/families", ()))))]


def from_products(terms, tree, breaks):
    """A sum of products of smooth formulas, interpolated to rounding."""
    terms = terms or [(0.0, {})]
    leaves = {axis: Piecewise.interpolating([term.get(axis, ()) for _, term in terms], breaks[axis].resolving)
              for axis in axes_of(tree)}
    return from_leaves([c for c, _ in terms], leaves, tree)


def from_leaves(coefficients, leaves, tree):
    """The sum over k of coefficients[k] times the product of the k-th functions of the leaves."""
    tensor = Tensor(tree, leaves, {})
    diagonal = np.einsum("st,tq->stq", np.eye(len(coefficients)), np.eye(len(coefficients)))
    tensor.fold(lambda axis: None, lambda pair, *_: tensor.transfers.update({pair: diagonal}))
    coefficients = np.array(coefficients)[:, None]
    if isinstance(tree, int):
        leaves[tree] = leaves[tree].combined(coefficients)
    else:
        tensor.transfers[tree] = diagonal @ coefficients
    return tensor


def from_array(array, bases, tree):
    """The function with these coefficients in a product of Piecewise bases."""
    leaves, transfers = {}, {}

    def frame(node):
        axes = axes_of(node)
        matrix = np.moveaxis(array, axes, range(len(axes))).reshape(np.prod([array.shape[a] for a in axes]), -1)
        if node != tree:
            vectors, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
            matrix = vectors[:, :max(1, np.count_nonzero(sizes > CUTOFF * sizes[0]))]
        if isinstance(node, int):
            leaves[node] = bases[node].combined(matrix)
        else:
            first, second = frame(node[0]), frame(node[1])
            transfers[node] = _transform(matrix.reshape(len(first), len(second), -1), first.T, second.T)
        return matrix

    frame(tree)
    return Tensor(tree, leaves, transfers)
