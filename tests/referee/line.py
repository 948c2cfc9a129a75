"""One coordinate: where to break it, Gauss rules, and piecewise polynomials."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from . import formula, products

NODES, WEIGHTS = legendre.leggauss(24)
TRANSFORM = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1))  # from values to Legendre coefficients
RESOLVED = 1e-6  # on a resolved cell, the size of the Legendre terms from the 12th on, relative to the function
DEEPEST_SPLIT = 14
GRADING = 0.2  # the ratio of neighbouring cells towards a singular point
QUADRATURE_LAYERS = 16


class Breaks(NamedTuple):
    corners: np.ndarray  # the ends, and where a formula jumps or kinks
    resolving: np.ndarray  # these and more, so that every formula is nearly a polynomial on each cell
    singular: list  # the ends at which a formula has a pole or an infinite slope

    def for_quadrature(self):
        return graded(self.resolving, self.singular, QUADRATURE_LAYERS)


def graded(breaks, points, layers):
    """The breaks, with geometrically shrinking cells on both sides of those among them that are `points`."""
    added = [point + (breaks[k] - point) * GRADING ** np.arange(1, layers + 1) for point in points
             for k in np.searchsorted(breaks, point) + np.array([-1, 1]) if 0 <= k < len(breaks)]
    return np.unique(np.concatenate([breaks, *added]))


def _zeros(tree, lower, upper):
    x = np.linspace(lower, upper, 258)
    signs = np.sign(products.values((tree,), x))
    yield from x[signs == 0]
    for k in np.flatnonzero(signs[:-1] * signs[1:] < 0):
        a, b = x[k], x[k + 1]
        for _ in range(8):
            fine = np.linspace(a, b, 129)
            first = np.argmax(np.sign(products.values((tree,), fine)) != signs[k])
            a, b = fine[first - 1], fine[first]
        yield b


def _is_singular(factor, end, inwards):
    """Whether the difference quotients grow towards the end."""
    steps = inwards * np.array([1e-5, 2e-5, 1e-9, 2e-9])
    near = products.values((factor,), end + steps)
    return abs(near[3] - near[2]) * 1e4 > 5 * abs(near[1] - near[0]) + 1e-9 * (abs(near).max() + 1e-3)


def find_breaks(factors, lower, upper, measure=None):
    length = upper - lower
    trees = [factor for factor in factors if not isinstance(factor, products.Fit)]
    switches = {switch for tree in trees for switch in formula.switches(tree)}
    corners = [lower]
    for zero in sorted(zero for switch in switches for zero in _zeros(switch, lower, upper)):
        if corners[-1] + 1e-12 * length < zero < upper - 1e-12 * length:
            corners.append(zero)
    breaks = corners = np.array(corners + [upper])
    singular = [end for end, inwards in ((lower, length), (upper, -length))
                if not measure and any(_is_singular(tree, end, inwards) for tree in trees)]
    if measure:
        breaks = np.union1d(breaks, measure.cells)
    for _ in range(DEEPEST_SPLIT):
        x = breaks[:-1, None] + np.diff(breaks)[:, None] * (NODES + 1) / 2
        rough = np.zeros(len(x), bool)
        for tree in trees:
            samples = products.values((tree,), x)
            rough |= abs(samples @ TRANSFORM[12:].T).max(1) > RESOLVED * abs(samples).max()
        rough &= ~np.isin(breaks[:-1], singular) & ~np.isin(breaks[1:], singular)
        if not rough.any():
            break
        breaks = np.union1d(breaks, (breaks[:-1] + breaks[1:])[rough] / 2)
    return Breaks(corners, breaks, singular)


class Rule:
    """Gauss points on the common cells of several lists of breaks. With a Measure the weights add up to 1.

    Functions are held as *samples*, a column each: the values, then the slopes, both times the roots of the weights,
    and last the values at the two ends. Under a Measure, all but the values are 0.
    """

    def __init__(self, lists, measure=None):
        self.measure, lists = measure, [*lists, *([measure.breaks] if measure else [])]
        self.breaks = np.unique(np.clip(np.concatenate(lists), lists[0][0], lists[0][-1]))
        self.offsets = np.diff(self.breaks)[:, None] * (NODES + 1) / 2
        self.x = (self.breaks[:-1, None] + self.offsets).ravel()
        self.x = np.clip(self.x, *np.nextafter(self.breaks[[0, -1]], self.breaks[[-1, 0]]))  # never on a pole
        self.weights = (np.diff(self.breaks)[:, None] * WEIGHTS / 2).ravel()
        if measure:
            self.weights = measure.weights(self)
            self.weights /= self.weights.sum()
        self.roots = np.sqrt(self.weights)
        self.values = functools.cache(lambda factors: products.values(factors, self.x))

    def sample(self, functions):
        # Local coordinates come from offsets, which keep their digits in cells as narrow as the spacing of doubles.
        cells = functions.cell_of(self.breaks[:-1])
        widths = np.diff(functions.breaks)[cells, None]
        local = 2 * ((self.breaks[:-1] - functions.breaks[cells])[:, None] + self.offsets) / widths - 1
        values, slopes = functions.on_cells(cells, local)
        samples = np.vstack([values.reshape(len(self.x), -1) * self.roots[:, None],
                             slopes.reshape(len(self.x), -1) * self.roots[:, None],
                             functions.at(functions.breaks[[0, -1]])[0]])
        if self.measure:
            samples[len(self.x):] = 0
        return samples

    def weighted(self, samples, factors, constant):
        """The samples of the same functions for integrals with the weight `constant` times the factors."""
        values, ends = self.values(factors), products.values(factors, self.breaks[[0, -1]])
        return samples * np.sqrt(constant * np.concatenate([values, values, ends]))[:, None]

    def _rows(self, samples, integral, slope):
        if integral.side is not None:
            return samples[[integral.side - 2]]
        return samples[slope * len(self.x):(slope + 1) * len(self.x)]

    def _density(self, integral):
        if integral.side is not None:
            return products.values(integral.factors, self.breaks[[-integral.side]])
        return self.values(integral.factors)

    def matrix(self, integral, tests, trials):
        return (self._rows(tests, integral, integral.test).T * self._density(integral)) @ self._rows(
            trials, integral, integral.trial)

    def vector(self, integral, tests):
        weights = self.roots if integral.side is None else 1.0
        return (weights * self._density(integral)) @ self._rows(tests, integral, integral.trial)


class Piecewise(NamedTuple):
    """Functions in the layout of a result file's leaf."""
    breaks: np.ndarray
    legendre: np.ndarray  # [cell][degree + 1][function]

    @classmethod
    def interpolating(cls, factor_lists, breaks):
        x = breaks[:-1, None] + np.diff(breaks)[:, None] * (NODES + 1) / 2
        return cls(breaks, TRANSFORM @ np.stack([products.values(factors, x) for factors in factor_lists], -1))

    def cell_of(self, x):
        return np.clip(np.searchsorted(self.breaks, x, "right") - 1, 0, len(self.breaks) - 2)

    def on_cells(self, cells, local):
        """The values and the slopes at the points local[k] in [-1, 1] of the cells[k]."""
        size = self.legendre.shape[1]
        basis, coefficients = legendre.legvander(local, size - 1), self.legendre[cells]
        slopes = basis[..., :max(size - 1, 1)] @ (_differentiation(size) @ coefficients)
        return basis @ coefficients, slopes * (2 / np.diff(self.breaks)[cells, None, None])

    def at(self, x):
        cells = self.cell_of(x)
        local = 2 * (x - self.breaks[cells]) / np.diff(self.breaks)[cells] - 1
        return [array[:, 0] for array in self.on_cells(cells, local[:, None])]

    def combined(self, matrix):
        return Piecewise(self.breaks, self.legendre @ matrix)


@functools.cache
def _differentiation(size):
    return legendre.legder(np.eye(size))
