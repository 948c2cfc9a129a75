"""A hierarchical Tucker function of piecewise polynomials, as a result file stores it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Union

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .datasets import Floats, read_floats

Integers = NDArray[np.int64]

_BATCH = 2048


@dataclass(frozen=True)
class _Leaf:
    coordinate: int
    breaks: Floats
    legendre: Floats

    def __call__(self, x: Floats) -> Floats:
        cell = np.searchsorted(self.breaks[1:-1], x, side="right")
        a, b = self.breaks[cell], self.breaks[cell + 1]
        degree = self.legendre.shape[1] - 1
        polynomials = np.polynomial.legendre.legvander(((x - a) - (b - x)) / (b - a), degree)  # type: ignore
        return (polynomials[:, None, :] @ self.legendre[cell])[:, 0]


@dataclass(frozen=True)
class _Inner:
    children: tuple[int, int]
    transfer: Floats

    def __call__(self, first: Floats, second: Floats) -> Floats:
        """Either child may have one row for all points, which is then contracted first."""
        if len(first) <= len(second):
            return (second[:, None, :] @ np.tensordot(first, self.transfer, (1, 0)))[:, 0]
        return (first[:, None, :] @ np.tensordot(second, self.transfer, (1, 1)))[:, 0]


def _finite(group: h5py.Group, path: str, ndim: int) -> Floats:
    array = read_floats(group, path)
    if array.ndim != ndim or array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{group.name}/{path} has the wrong shape or a number that is not finite")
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
        self._nodes: dict[int, Union[_Leaf, _Inner]] = {}  # children come before their parent
        for node in reversed(self.preorder()):
            self._nodes[node] = self._read(group, node)
        leaves = sorted((leaf for leaf in self._nodes.values() if isinstance(leaf, _Leaf)), key=lambda v: v.coordinate)
        if [leaf.coordinate for leaf in leaves] != list(range(len(leaves))) or len(leaves) != self.dim:
            raise ValueError("the leaves are not the coordinates")
        if self.ranks[0] != 1 and not is_family:
            raise ValueError("the root's rank is not 1")
        self.box: Floats = np.array([leaf.breaks[[0, -1]] for leaf in leaves])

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

    def _read(self, group: h5py.Group, node: int) -> Union[_Leaf, _Inner]:
        first, second = map(int, self.children[node])
        array = _finite(group, f"node/{node}/{'legendre' if first == -1 else 'transfer'}", 3)
        self.ranks[node] = array.shape[2]
        if first != -1:
            if array.shape[:2] != (self.ranks[first], self.ranks[second]):
                raise ValueError(f"{group.name}/node/{node} does not fit the ranks of its children")
            return _Inner((first, second), array)
        breaks = _finite(group, f"node/{node}/breaks", 1)
        if len(breaks) != len(array) + 1 or (np.diff(breaks) <= 0).any():
            raise ValueError(f"{group.name}/node/{node} has breaks that do not fit its cells")
        return _Leaf(second, breaks, array)

    @classmethod
    def members(cls, group: h5py.Group) -> list["Function"]:
        """The functions of a group whose root has a column for each."""
        family = cls(group, is_family=True)
        root = family._nodes[0]
        array = root.legendre if isinstance(root, _Leaf) else root.transfer
        family.ranks[0] = 1
        return [family.with_root(array[:, :, k:k + 1]) for k in range(array.shape[2])]

    def with_root(self, array: Floats) -> "Function":
        """The function that differs from this one only in the array of its root."""
        root = self._nodes[0]
        if array.shape != (*(root.legendre if isinstance(root, _Leaf) else root.transfer).shape[:2], 1):
            raise ValueError("a root does not fit the function")
        if not np.isfinite(array).all():
            raise ValueError("a root has a number that is not finite")
        other = copy.copy(self)
        other._nodes = {**self._nodes,
                        0: replace(root, legendre=array) if isinstance(root, _Leaf) else replace(root, transfer=array)}
        return other

    def arrays(self) -> tuple[list[list[int]], int, list[tuple[Floats, Floats]]]:
        """The tree, the exponent, and each node's array and breaks, as the file has them."""
        nodes = (self._nodes[k] for k in range(len(self.children)))
        return self.children.tolist(), self._exponent, [
            (node.legendre, node.breaks) if isinstance(node, _Leaf) else (node.transfer, np.zeros(0)) for node in nodes]

    def gradient(self, points: ArrayLike) -> Floats:
        """The partial derivatives at points of shape (..., dim), in that shape."""
        derivatives = []
        for k, leaf in sorted(((k, node) for k, node in self._nodes.items() if isinstance(node, _Leaf)),
                              key=lambda pair: pair[1].coordinate):
            slopes = np.polynomial.legendre.legder(leaf.legendre, axis=1)  # type: ignore
            other = copy.copy(self)
            other._nodes = {**self._nodes, k: replace(leaf, legendre=2 * slopes / np.diff(leaf.breaks)[:, None, None])}
            derivatives.append(other(points))
        return np.stack(derivatives, axis=-1)

    def __call__(self, points: ArrayLike) -> Floats:
        """The values at points of shape (..., dim). One number stands for all coordinates of one point."""
        return np.ldexp(*self.frexp(points))

    def frexp(self, points: ArrayLike) -> tuple[Floats, Integers]:
        """The values as mantissa * 2**exponent, for those outside the range of a double."""
        array = self._points(points)
        mantissas, exponents = self._evaluate(list(array.reshape(-1, self.dim).T))
        return mantissas.reshape(array.shape[:-1]), exponents.reshape(array.shape[:-1])

    def slice(self, coordinates: Sequence[int], at: Union[ArrayLike, None] = None,
              points: int = 101) -> tuple[list[Floats], Floats]:
        """The axes and values of a grid in `coordinates`, through the point `at`, by default the box's centre."""
        if not coordinates or len(set(coordinates) & set(range(self.dim))) != len(coordinates):
            raise ValueError(f"the coordinates must be distinct numbers from 0 to {self.dim - 1}")
        columns = list(self._points(self.box.mean(axis=1) if at is None else at).reshape(self.dim, 1))
        axes = [np.linspace(self.box[i, 0], self.box[i, 1], points) for i in coordinates]
        for i, grid in zip(coordinates, np.meshgrid(*axes, indexing="ij")):
            columns[i] = grid.ravel()
        return axes, np.ldexp(*self._evaluate(columns)).reshape([points] * len(axes))

    def _points(self, points: ArrayLike) -> Floats:
        if np.ma.is_masked(points):  # type: ignore
            raise ValueError("a coordinate is masked; say what it stands for with filled()")
        array = np.asarray(points, dtype=np.float64)
        if array.ndim == 0:
            array = np.full(self.dim, array)
        if array.shape[-1] != self.dim:
            raise ValueError(f"points must have the shape (..., {self.dim}), not {array.shape}")
        outside = np.argwhere(~((array >= self.box[:, 0]) & (array <= self.box[:, 1])))
        if len(outside):
            raise ValueError(f"{array[tuple(outside[0])]} in coordinate {outside[0, -1]} is outside the box")
        return array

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
            if isinstance(node, _Leaf):
                rows = node(columns[node.coordinate])
            else:
                rows = node(*(values.pop(child) for child in node.children))
            # The function is linear in every node, so each point may take a power of two out of each.
            shifts = np.frexp(np.abs(rows).max(axis=1))[1]
            values[k] = np.ldexp(rows, -shifts[:, None])
            exponents = exponents + shifts
        return values[0][:, 0], np.where(values[0][:, 0] == 0, 0, exponents)
