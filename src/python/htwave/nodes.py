"""The nodes of a hierarchical Tucker function. Each stands for as many functions as its rank says."""

from dataclasses import dataclass, replace
from typing import Union

import numpy as np

from .datasets import Floats
from .distributions import Distribution


@dataclass(frozen=True)
class Leaf:
    coordinate: int
    breaks: Floats
    array: Floats  #: Legendre coefficients, by cell, degree and function

    def __call__(self, x: Floats) -> Floats:
        cell = np.searchsorted(self.breaks[1:-1], x, side="right")
        a, b = self.breaks[cell], self.breaks[cell + 1]
        degree = self.array.shape[1] - 1
        polynomials = np.polynomial.legendre.legvander(((x - a) - (b - x)) / (b - a), degree)  # type: ignore
        return (polynomials[:, None, :] @ self.array[cell])[:, 0]

    def integrals(self) -> Floats:
        return np.diff(self.breaks) @ self.array[:, 0]

    def moment_rows(self, distribution: Distribution) -> Floats:
        """The functions in an orthonormal basis that starts with 1. So the first row holds their means."""
        x, weights = distribution.rule(self.breaks, self.array.shape[1])
        values = self(x)
        means = weights @ values
        return np.vstack([means, np.linalg.qr(np.sqrt(weights)[:, None] * (values - means), mode="r")])


@dataclass(frozen=True)
class Inner:
    children: tuple[int, int]
    array: Floats  #: the transfer tensor, by the first child's function, the second's, and its own

    def __call__(self, first: Floats, second: Floats) -> Floats:
        """Either child may have one row for all points, which is then contracted first."""
        if len(first) <= len(second):
            return (second[:, None, :] @ np.tensordot(first, self.array, (1, 0)))[:, 0]
        return (first[:, None, :] @ np.tensordot(second, self.array, (1, 1)))[:, 0]

    def products(self, first: Floats, second: Floats) -> Floats:
        """For each pair of a row of `first` and one of `second`: (n, a, r1) and (n, b, r2) give (n, a, b, r).

        Either n may be 1.
        """
        if first[..., 0].size <= second[..., 0].size:
            return second[:, None] @ np.tensordot(first, self.array, (2, 0))
        return (first[:, None] @ np.tensordot(second, self.array, (2, 1))).swapaxes(1, 2)


Node = Union[Leaf, Inner]
#: By number. Children come before their parent, so the root is the last.
Nodes = dict[int, Node]


def combined(node: Node, matrix: Floats) -> Node:
    """The node whose functions are the combinations in the matrix's columns."""
    return replace(node, array=node.array @ matrix)


def unit_scaled(array: Floats) -> tuple[Floats, int]:
    """An array whose largest entry is about 1, and the power of two that restores the given one."""
    shift = int(np.frexp(np.abs(array).max())[1])
    return np.ldexp(array, -shift), shift
