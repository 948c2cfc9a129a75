"""A hierarchical Tucker function of piecewise polynomials, as a result file stores it."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Optional, Union

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .contraction import contracted, mean_and_deviation
from .datasets import Floats, read_floats
from .distributions import Distribution, read_distributions
from .nodes import Inner, Leaf, Node, Nodes

Integers = NDArray[np.int64]

_BATCH, _MOMENTS_BATCH = 2048, 128  # points


def _finite(group: h5py.Group, path: str, ndim: int) -> Floats:
    array = read_floats(group, path)
    if array.ndim != ndim or array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{group.name}/{path} has the wrong shape or a number that is not finite")
    return array


def points_in(box: Floats, points: ArrayLike, name: str = "coordinate") -> Floats:
    """An array of shape (..., len(box)) within the box, or a ValueError. One number stands for all coordinates."""
    if np.ma.is_masked(points):  # type: ignore
        raise ValueError(f"a {name} is masked; say what it stands for with filled()")
    array = np.asarray(points, dtype=np.float64)
    if array.ndim == 0:
        array = np.full(len(box), array)
    if array.shape[-1] != len(box):
        raise ValueError(f"points must have the shape (..., {len(box)}), not {array.shape}")
    if not (inside := (array >= box[:, 0]) & (array <= box[:, 1])).all():
        place = tuple(np.argwhere(~inside)[0])
        raise ValueError(f"{array[place]} in {name} {place[-1]} is outside the box, whose side there is "
                         f"{box[place[-1]].tolist()}")
    return array


class Function:
    """The function v of a result. Its error bound is in the energy norm and does not cover point values.

    `children` is the tree as in the file, `ranks` holds each node's rank, and `box` each coordinate's two ends.
    """

    def __init__(self, group: h5py.Group, is_family: bool = False) -> None:
        """Reads a group in the layout of /solution; raises ValueError if it is inconsistent."""
        self.dim = int(group.attrs["dim"])
        self.children: Integers = np.asarray(group["children"], dtype=np.int64)
        self._exponent = int(group.attrs["exponent"])
        self.ranks: Integers = np.zeros(len(self.children), dtype=np.int64)
        self._nodes: Nodes = {}
        for node in reversed(self.preorder()):
            self._nodes[node] = self._read(group, node)
        leaves = self._leaves()
        if [leaf.coordinate for leaf in leaves] != list(range(len(leaves))) or len(leaves) != self.dim:
            raise ValueError("the leaves are not the coordinates")
        if self.ranks[0] != 1 and not is_family:
            raise ValueError("the root's rank is not 1")
        self.box: Floats = np.array([leaf.breaks[[0, -1]] for leaf in leaves])
        self.distributions: tuple[Distribution, ...] = read_distributions(group, self.box)

    @property
    def parameters(self) -> int:
        """How many of the last coordinates are random parameters."""
        return len(self.distributions)

    def preorder(self) -> list[int]:
        """The nodes, each followed by its first subtree and then its second."""
        order: list[int] = []
        pending = [0]
        while pending:
            order.append(pending.pop())
            if len(order) > len(self.children) or not 0 <= order[-1] < len(self.children):
                raise ValueError("the children do not form a tree")
            first, second = map(int, self.children[order[-1]])
            if first != -1:
                pending += [second, first]
        return order

    def _read(self, group: h5py.Group, node: int) -> Node:
        first, second = map(int, self.children[node])
        array = _finite(group, f"node/{node}/{'legendre' if first == -1 else 'transfer'}", 3)
        self.ranks[node] = array.shape[2]
        if first != -1:
            if array.shape[:2] != (self.ranks[first], self.ranks[second]):
                raise ValueError(f"{group.name}/node/{node} does not fit the ranks of its children")
            return Inner((first, second), array)
        breaks = _finite(group, f"node/{node}/breaks", 1)
        if len(breaks) != len(array) + 1 or (np.diff(breaks) <= 0).any():
            raise ValueError(f"{group.name}/node/{node} has breaks that do not fit its cells")
        return Leaf(second, breaks, array)

    @classmethod
    def members(cls, group: h5py.Group) -> list["Function"]:
        """The functions of a group whose root has a column for each."""
        family = cls(group, is_family=True)
        array = family._nodes[0].array
        family.ranks[0] = 1
        return [family.with_root(array[:, :, k:k + 1]) for k in range(array.shape[2])]

    def with_root(self, array: Floats) -> "Function":
        """The function that differs from this one only in the array of its root."""
        root = self._nodes[0]
        if array.shape != (*root.array.shape[:2], 1):
            raise ValueError("a root does not fit the function")
        if not np.isfinite(array).all():
            raise ValueError("a root has a number that is not finite")
        other = copy.copy(self)
        other._nodes = {**self._nodes, 0: replace(root, array=array)}
        return other

    def arrays(self) -> tuple[list[list[int]], int, list[tuple[Floats, Floats]]]:
        """The tree, the exponent, and each node's array and breaks, as the file has them."""
        nodes = (self._nodes[k] for k in range(len(self.children)))
        return self.children.tolist(), self._exponent, [
            (node.array, node.breaks if isinstance(node, Leaf) else np.zeros(0)) for node in nodes]

    def cores(self) -> dict[str, Any]:
        """Copies of all arrays, for np.savez or other programs, by their names in the group /solution of a file."""
        arrays: dict[str, Any] = {"children": self.children, "exponent": self._exponent}
        for k, node in sorted(self._nodes.items()):
            if isinstance(node, Leaf):
                arrays[f"node/{k}/breaks"] = node.breaks
            arrays[f"node/{k}/{'legendre' if isinstance(node, Leaf) else 'transfer'}"] = node.array
        return {name: np.array(array) for name, array in arrays.items()}

    def gradient(self, points: ArrayLike) -> Floats:
        """The partial derivatives at points of shape (..., dim), in that shape."""
        derivatives = []
        for k, leaf in sorted(((k, node) for k, node in self._nodes.items() if isinstance(node, Leaf)),
                              key=lambda pair: pair[1].coordinate):
            slopes = np.polynomial.legendre.legder(leaf.array, axis=1)  # type: ignore
            other = copy.copy(self)
            other._nodes = {**self._nodes, k: replace(leaf, array=2 * slopes / np.diff(leaf.breaks)[:, None, None])}
            derivatives.append(other(points))
        return np.stack(derivatives, axis=-1)

    def __call__(self, points: ArrayLike) -> Floats:
        """The values at points of shape (..., dim). One number stands for all coordinates of one point."""
        return np.ldexp(*self.frexp(points))

    def frexp(self, points: ArrayLike) -> tuple[Floats, Integers]:
        """The values as mantissa * 2**exponent, for those outside the range of a double."""
        array = points_in(self.box, points)
        mantissas, exponents = self._evaluate(list(array.reshape(-1, self.dim).T))
        return mantissas.reshape(array.shape[:-1]), exponents.reshape(array.shape[:-1])

    def slice(self, coordinates: Sequence[int], at: Union[ArrayLike, None] = None,
              points: int = 101) -> tuple[list[Floats], Floats]:
        """The axes and values of a grid in `coordinates`, through the point `at`, by default the box's centre."""
        if not coordinates or len(set(coordinates) & set(range(self.dim))) != len(coordinates):
            raise ValueError(f"the coordinates must be distinct numbers from 0 to {self.dim - 1}")
        columns = list(points_in(self.box, self.box.mean(axis=1) if at is None else at).reshape(self.dim, 1))
        axes = [np.linspace(self.box[i, 0], self.box[i, 1], points) for i in coordinates]
        for i, grid in zip(coordinates, np.meshgrid(*axes, indexing="ij")):
            columns[i] = grid.ravel()
        return axes, np.ldexp(*self._evaluate(columns)).reshape([points] * len(axes))

    def marginal(self, coordinates: Sequence[int]) -> "Function":
        """The function of these increasing coordinates alone: the integral over the rest of space, not normalised, and
        the mean over the other parameters."""
        kept = list(coordinates)
        if not kept or kept != sorted(set(kept) & set(range(self.dim))):
            raise ValueError(f"the coordinates must be increasing numbers from 0 to {self.dim - 1}")
        space = self.dim - self.parameters
        nodes, exponent = contracted(self._nodes, {
            i: leaf.integrals()[None] if i < space else leaf.moment_rows(self.distributions[i - space])[:1]
            for i, leaf in enumerate(self._leaves()) if i not in kept})
        other = copy.copy(self)
        other._nodes, other._exponent = nodes, self._exponent + exponent
        other.dim, other.box = len(kept), self.box[kept]
        other.distributions = tuple(self.distributions[i - space] for i in kept if i >= space)
        in_order = [nodes[k] for k in range(len(nodes))]
        other.children = np.array([(-1, v.coordinate) if isinstance(v, Leaf) else v.children for v in in_order])
        other.ranks = np.array([node.array.shape[2] for node in in_order])
        return other

    def mean(self, points: ArrayLike = ()) -> Floats:
        """Over the parameters, at points in space of shape (..., dim - parameters). Nothing is sampled."""
        return self._mean_and_deviation(points)[0]

    def variance(self, points: ArrayLike = ()) -> Floats:
        """As mean()."""
        return self._mean_and_deviation(points)[1]**2

    def _mean_and_deviation(self, points: ArrayLike) -> tuple[Floats, Floats]:
        if not self.parameters:
            raise ValueError("the function has no random parameters")
        space, leaves = self.dim - self.parameters, self._leaves()
        array = points_in(self.box[:space], points)
        flat = array.reshape(math.prod(array.shape[:-1]), space)
        rows = {i: leaves[i].moment_rows(own)[None] for i, own in enumerate(self.distributions, space)}
        found = np.empty((2, len(flat), 1))
        for start in range(0, len(flat), _MOMENTS_BATCH):
            batch = np.s_[start:start + _MOMENTS_BATCH]
            rows.update({i: leaves[i](flat[batch, i])[:, None] for i in range(space)})
            found[:, batch] = mean_and_deviation(self._nodes, rows, self._exponent)
        means, deviations = found.reshape((2, *array.shape[:-1]))
        return means, deviations

    def parameter_nodes(self, points: Optional[Floats]) -> tuple[Nodes, int]:
        """The nodes of a function of the parameters for each of the points in space, and their power of two."""
        rows = {} if points is None else {leaf.coordinate: leaf(x) for leaf, x in zip(self._leaves(), points.T)}
        nodes, exponent = contracted(self._nodes, rows)
        return nodes, self._exponent + exponent

    def _leaves(self) -> list[Leaf]:
        return sorted((node for node in self._nodes.values() if isinstance(node, Leaf)), key=lambda v: v.coordinate)

    def _evaluate(self, columns: list[Floats]) -> tuple[Floats, Integers]:
        """Each coordinate has an entry for every point, or one for all."""
        count = max(map(len, columns))
        mantissas, exponents = np.empty(count), np.empty(count, dtype=np.int64)
        for start in range(0, count, _BATCH):
            batch = np.s_[start:start + _BATCH]
            mantissas[batch], exponents[batch] = self._sweep([x if len(x) == 1 else x[batch] for x in columns])
        return mantissas, exponents

    def _sweep(self, columns: list[Floats]) -> tuple[Floats, Integers]:
        values: dict[int, Floats] = {}
        exponents: Integers = np.array([self._exponent])
        for k, node in self._nodes.items():
            if isinstance(node, Leaf):
                rows = node(columns[node.coordinate])
            else:
                rows = node(*(values.pop(child) for child in node.children))
            # The function is linear in every node, so each point may take a power of two out of each.
            shifts = np.frexp(np.abs(rows).max(axis=1))[1]
            values[k] = np.ldexp(rows, -shifts[:, None])
            exponents = exponents + shifts
        return values[0][:, 0], np.where(values[0][:, 0] == 0, 0, exponents)
