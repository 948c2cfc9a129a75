"""Evaluates a small function with few calls of NumPy for one point, and with few passes over memory for many."""

import numpy as np

from .datasets import Floats
from .nodes import Inner, Leaf, Nodes

_BLOCK = 4096  # points; their intermediate values stay in the cache
_FEW = 6  # points, below which it is faster to take one at a time


def _in_powers(leaf: Leaf) -> Floats:
    """The coefficients of the powers of a cell's own variable, which runs from -1 to 1."""
    terms = leaf.array.shape[1]
    change = np.zeros((terms, terms))
    for degree in range(terms):
        change[:degree + 1, degree] = np.polynomial.legendre.leg2poly([0] * degree + [1])  # type: ignore
    return change @ leaf.array


class Evaluator:
    """For nodes whose values stay within the range of a double, and points in their box."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._outputs = nodes[0].array.shape[2]
        leaves = sorted(((k, node) for k, node in nodes.items() if isinstance(node, Leaf)),
                        key=lambda pair: pair[1].coordinate)
        cells, terms, rank = np.max([leaf.array.shape for _, leaf in leaves], axis=0)

        # The cells of all leaves form one table, padded with zeros.
        self._first_cells = np.cumsum([0, *(len(leaf.array) for _, leaf in leaves[:-1])])
        self._middles = np.concatenate([(leaf.breaks[1:] + leaf.breaks[:-1]) / 2 for _, leaf in leaves])
        self._halves = np.concatenate([np.diff(leaf.breaks) / 2 for _, leaf in leaves])
        self._inner_breaks = np.full((len(leaves), cells - 1), np.inf)
        self._table = np.zeros((len(self._middles), terms, rank))
        self._degrees = np.arange(float(terms))
        self._powers: dict[int, Floats] = {}  # by degree, function and cell
        for (k, leaf), first in zip(leaves, self._first_cells):
            own_cells, own_terms, own_rank = leaf.array.shape
            self._inner_breaks[leaf.coordinate, :own_cells - 1] = leaf.breaks[1:-1]
            self._table[first:first + own_cells, :own_terms, :own_rank] = powers = _in_powers(leaf)
            self._powers[k] = np.ascontiguousarray(powers.transpose(1, 2, 0))

        # One point fills a list: first with the padded values of the leaves, then with those of the inner nodes.
        places = {k: leaf.coordinate for k, leaf in leaves}
        self._steps: list[tuple[int, int, Floats, tuple[int, ...]]] = []
        for k, node in nodes.items():
            if isinstance(node, Inner):
                places[k] = len(places)
                padding = [(0, rank - size if isinstance(nodes[child], Leaf) else 0)
                           for child, size in zip(node.children, node.array.shape)]
                core = np.pad(node.array, [*padding, (0, 0)])
                first, second = (places[child] for child in node.children)
                self._steps.append((first, second, core.reshape(len(core), -1), core.shape[1:]))

    def one(self, point: Floats) -> Floats:
        """The values of the root's functions."""
        column = point[:, None]
        cells = self._first_cells + (column >= self._inner_breaks).sum(axis=1)
        t = (point - self._middles[cells]) / self._halves[cells]
        values: list[Floats] = list((t[:, None, None]**self._degrees @ self._table.take(cells, axis=0))[:, 0])
        for first, second, core, shape in self._steps:
            values.append(values[second].dot(values[first].dot(core).reshape(shape)))
        return values[-1]

    def many(self, points: Floats) -> Floats:
        """A row of these values for each row of the points."""
        values = np.empty((len(points), self._outputs))
        if len(points) < _FEW:
            for row, point in zip(values, points):
                row[:] = self.one(point)
            return values
        for start in range(0, len(points), _BLOCK):
            values[start:start + _BLOCK] = self._block(np.ascontiguousarray(points[start:start + _BLOCK].T)).T
        return values

    def _block(self, columns: Floats) -> Floats:
        """The points run fastest in all arrays."""
        values: dict[int, Floats] = {}
        for k, node in self._nodes.items():
            if isinstance(node, Inner):
                first, second = (values.pop(child) for child in node.children)
                products = (first[:, None] * second).reshape(-1, columns.shape[1])
                values[k] = node.array.reshape(len(products), -1).T @ products
            else:
                values[k] = self._leaf(node, self._powers[k], columns[node.coordinate])
        return values[0]

    def _leaf(self, leaf: Leaf, coefficients: Floats, x: Floats) -> Floats:
        first = self._first_cells[leaf.coordinate]
        if len(leaf.array) == 1:
            t = (x - self._middles[first]) / self._halves[first]
            powers = np.empty((len(coefficients), len(x)))
            powers[0] = 1
            for degree in range(1, len(powers)):
                np.multiply(powers[degree - 1], t, out=powers[degree])
            return coefficients[:, :, 0].T @ powers
        cells = np.searchsorted(leaf.breaks[1:-1], x, side="right")
        t = (x - self._middles[first:].take(cells)) / self._halves[first:].take(cells)
        values = coefficients[-1].take(cells, axis=1)
        for row in coefficients[-2::-1]:  # Horner's rule
            values *= t
            values += row.take(cells, axis=1)
        return values
