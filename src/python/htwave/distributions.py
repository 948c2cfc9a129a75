"""The distribution of one random parameter: its interval, its quadrature and its samples."""

import math
from typing import NamedTuple

import h5py
import numpy as np

from .datasets import Floats, optional, read_floats

_KINDS = {"uniform": 2, "normal": 2, "lognormal": 2, "loguniform": 2, "beta": 2, "triangular": 3}  # in the file's order
_NORMAL_CUT = 9  # standard deviations
_DENSITY_NODES = 12  # of a Gauss rule, beyond those for the polynomials; they integrate a density over one panel
_BETA_PANELS = 256  # resolve the peak of beta(1000,1000), the narrowest that is accepted


class Distribution(NamedTuple):
    """A name and its arguments, as in --distribution."""

    kind: str = "uniform"
    arguments: tuple[float, ...] = (-1.0, 1.0)

    def __str__(self) -> str:
        return f"{self.kind}({','.join(repr(number).removesuffix('.0') for number in self.arguments)})"

    @property
    def interval(self) -> tuple[float, float]:
        """A normal parameter is cut 9 standard deviations from its mean, and so is a lognormal one's logarithm."""
        first, last = self.arguments[0], self.arguments[-1]
        if self.kind not in ("normal", "lognormal"):
            return (0.0, 1.0) if self.kind == "beta" else (first, last)
        lower, upper = first - _NORMAL_CUT * last, first + _NORMAL_CUT * last
        return (lower, upper) if self.kind == "normal" else (math.exp(lower), math.exp(upper))

    def sample(self, random: np.random.Generator, count: int) -> Floats:
        if self.kind == "loguniform":
            return np.exp(random.uniform(math.log(self.arguments[0]), math.log(self.arguments[1]), count))
        values: Floats = getattr(random, self.kind)(*self.arguments, count)
        return values

    def rule(self, breaks: Floats, terms: int) -> tuple[Floats, Floats]:
        """Nodes and weights for the mean of the product of two piecewise polynomials with `terms` terms on a cell."""
        panels = self._panel_ends()
        ends = np.union1d(breaks, panels[(breaks[0] < panels) & (panels < breaks[-1])])
        nodes, weights = np.polynomial.legendre.leggauss(  # type: ignore
            terms + (0 if self.kind == "uniform" else _DENSITY_NODES))
        halves = np.diff(ends)[:, None] / 2
        x = ends[:-1, None] + halves * (1 + nodes)
        if self.kind == "beta":
            masses = self._beta_masses(x, (1 - ends[1:, None]) + halves * (1 - nodes), halves, weights)
        else:
            masses = halves * weights * self._density(x)
        return x.ravel(), masses.ravel() / masses.sum()

    def _panel_ends(self) -> Floats:
        """Between these the density is smooth and varies little."""
        lower, upper = self.interval
        if self.kind == "normal":
            return np.linspace(lower, upper, 2 * _NORMAL_CUT + 1)
        if self.kind in ("lognormal", "loguniform"):
            return np.geomspace(lower, upper, max(2 * _NORMAL_CUT, math.ceil(math.log2(upper / lower))) + 1)
        if self.kind == "beta":
            graded = 0.5**np.arange(1, 53)
            return np.concatenate([graded, 1 - graded, np.linspace(0, 1, _BETA_PANELS + 1)])
        return np.array(self.arguments)

    def _density(self, x: Floats) -> Floats:
        """Up to a factor."""
        first, second = self.arguments[:2]
        if self.kind == "normal":
            return np.exp(-((x - first) / second)**2 / 2)
        if self.kind == "lognormal":
            return np.exp(-((np.log(x) - first) / second)**2 / 2) / x
        if self.kind == "triangular":
            rising = x < second
            return np.where(rising, x - first, self.arguments[2] - x) / np.where(
                rising | (second == self.arguments[2]), second - first, self.arguments[2] - second)
        return 1 / x if self.kind == "loguniform" else np.ones_like(x)

    def _beta_masses(self, x: Floats, one_minus_x: Floats, halves: Floats, weights: Floats) -> Floats:
        """The outermost panels are too narrow to matter, but for their probability, which has a closed form."""
        a, b = self.arguments
        logarithms = (a - 1) * np.log(x) + (b - 1) * np.log(one_minus_x) + np.log(halves)
        for panel, power in (0, a), (-1, b):
            logarithms[panel] = power * np.log(2 * halves[panel]) - math.log(2 * power)
        masses: Floats = weights * np.exp(logarithms - logarithms.max())
        return masses


def _is_admissible(distribution: Distribution) -> bool:
    first, second, last = *distribution.arguments[:2], distribution.arguments[-1]
    if distribution.kind in ("normal", "lognormal", "beta"):
        return second > 0 and (distribution.kind != "beta" or first > 0)
    return first <= second <= last and (distribution.kind != "loguniform" or first > 0)


def read_distributions(group: h5py.Group, box: Floats) -> tuple[Distribution, ...]:
    """Those of a group in the layout of /solution; raises ValueError unless they fit the last sides of its box."""
    count = int(optional(group.attrs, "parameters", 0))
    if not 0 <= count <= len(box):
        raise ValueError(f"{group.name} has a number of parameters that is out of range")
    if "distributions" not in group:
        return (Distribution(),) * count
    rows, kinds = read_floats(group, "distributions"), list(_KINDS)
    if rows.shape == (count, 4) and np.isfinite(rows).all() and np.isin(rows[:, 0], range(len(kinds))).all():
        found = tuple(Distribution(kinds[int(kind)], tuple(arguments[:_KINDS[kinds[int(kind)]]]))
                      for kind, *arguments in rows.tolist())
        if all(_is_admissible(own) and np.allclose(own.interval, side, rtol=1e-12, atol=1e-12 * np.ptp(side))
               for own, side in zip(found, box[len(box) - count:])):
            return found
    raise ValueError(f"{group.name}/distributions does not fit the parameters")
