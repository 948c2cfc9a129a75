"""The manual's distributions: their intervals, their weights in a Rule, and bases that suit them."""

import math

import numpy as np
import scipy.linalg
import scipy.special

from . import formula, line

CUT = 9  # in standard deviations
NORMAL_CELLS = 12
DEFAULTS = {"uniform": (-1.0, 1.0), "normal": (0.0, 1.0)}


class Measure:
    """One item of --distribution. Its `cells` resolve the density, and the logarithm if it `is_logarithmic`."""

    def __init__(self, text):
        self.kind, _, rest = text.partition("(")
        self.arguments = [formula.parse(part) for part in formula.components(rest[:-1])] if rest else DEFAULTS[text]
        self.is_logarithmic, self.is_normal = self.kind.startswith("log"), self.kind.endswith("normal")
        first, last = self.arguments[0], self.arguments[-1]
        if self.is_normal:
            self.cells = first + last * np.linspace(-CUT, CUT, NORMAL_CELLS + 1)
        else:
            self.cells = np.array([0.0, 1.0]) if self.kind == "beta" else np.unique(self.arguments)
        if self.is_logarithmic:
            lower, upper = np.exp(self.cells[[0, -1]]) if self.is_normal else self.cells
            self.cells = np.geomspace(lower, upper, 1 + max(NORMAL_CELLS * self.is_normal,
                                                            math.ceil(math.log2(upper / lower))))
        self.interval = tuple(self.cells[[0, -1]].tolist())
        self.breaks = self.cells
        if self.kind == "beta":
            self.breaks = line.graded(np.linspace(0, 1, 5), [end for end, power in enumerate(self.arguments)
                                                             if power % 1], line.QUADRATURE_LAYERS)

    def variable(self, p):
        return np.log(p) if self.is_logarithmic else p

    def _density(self, p):
        """Up to a factor."""
        first, last = self.arguments[0], self.arguments[-1]
        if self.kind == "beta":
            return p ** (first - 1) * (1 - p) ** (last - 1)
        if self.kind == "triangular":
            mode = self.arguments[1]
            return np.where(p < mode, (p - first) / (mode - first or 1), (last - p) / (last - mode or 1))
        slope = 1 / p if self.is_logarithmic else 1 + 0 * p
        return slope * np.exp(-((self.variable(p) - first) / last) ** 2 / 2) if self.is_normal else slope

    def weights(self, rule):
        """From those of the length. The cells of a beta density get their probabilities, since it may have poles."""
        weights = (rule.weights * self._density(rule.x)).reshape(len(rule.breaks) - 1, -1)
        if self.kind == "beta":
            below = np.diff(scipy.special.betainc(*self.arguments, rule.breaks))
            above = -np.diff(scipy.special.betainc(*self.arguments[::-1], 1 - rule.breaks))
            weights *= (np.where(rule.breaks[1:] <= 0.5, below, above) / (weights.sum(1) + 1e-300)).clip(0)[:, None]
        return weights.ravel()

    def nodal_basis(self, breaks, degree):
        """Between the corners, the Lagrange polynomials in the variable at this measure's Gauss points, and those."""
        rule, cells = line.Rule([breaks.resolving], self), breaks.resolving
        x = cells[:-1, None] + np.diff(cells)[:, None] * (line.NODES + 1) / 2
        columns, points = [], []
        for lower, upper in zip(breaks.corners, breaks.corners[1:]):
            inside = (lower < rule.x) & (rule.x < upper)
            nodes = _gauss_points(self.variable(rule.x[inside]), rule.roots[inside], degree + 1)
            for k, node in enumerate(nodes):
                others = np.delete(nodes, k)
                columns.append(((self.variable(x)[..., None] - others) / (node - others)).prod(-1)
                               * ((lower < x) & (x < upper)))
            points.append(np.exp(nodes) if self.is_logarithmic else nodes)
        return line.Piecewise(cells, line.TRANSFORM @ np.stack(columns, -1)), np.concatenate(points)


def _gauss_points(x, roots, count):
    """The Ritz values of x on the polynomials that are orthonormal under the squares of the roots."""
    basis, centred = [roots / np.linalg.norm(roots)], x - np.average(x, weights=roots ** 2)
    while len(basis) < count:
        vector, known = centred * basis[-1], np.array(basis)
        for _ in range(2):
            vector -= (known @ vector) @ known
        basis.append(vector / np.linalg.norm(vector))
    return scipy.linalg.eigvalsh((np.array(basis) * x) @ np.transpose(basis))


def read(text, count):
    """A Measure for each parameter."""
    measures = [Measure(item) for item in formula.components(text)]
    return measures * count if len(measures) == 1 else measures
