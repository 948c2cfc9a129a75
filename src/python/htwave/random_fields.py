"""The Karhunen-Loeve terms of a stationary random field on a box, as a formula. docs/tables.md derives them."""

import heapq
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, Union

import numpy as np

from .tables import Table

_MOST_TERMS = 1000
_MOST_LENGTHS = 200  # of a Gaussian covariance along a side; its quadrature has a few points for each
_LEAST_EIGENVALUE = 1e-13  # of the largest; below it a computed eigenfunction is noise
_POINTS_PER_WAVE = 12  # in a table, for each half wave of its function


class RandomField(NamedTuple):
    """The sum of psi_j(x) p_j, for independent parameters with the mean 0 and the variance 1."""

    terms: tuple[str, ...]  #: the formulas of the psi_j, by falling eigenvalue
    table: dict[str, Table]  #: the tables that they call, for the keyword of this name
    eigenvalues: tuple[float, ...]  #: the integrals of their squares
    share: float  #: of the field's variance, averaged over the box, that the terms keep
    first_parameter: int = 1

    @property
    def formula(self) -> str:
        return "+".join(f"{term}*p{j}" for j, term in enumerate(self.terms, self.first_parameter))

    @property
    def parameters(self) -> int:
        return len(self.terms)


class _Exponential:
    """The eigenpairs of exp(-|s - t| / length) on a side: cosines and sines about its middle, in turn."""

    def __init__(self, lower: float, upper: float, length: float, count: int) -> None:
        self._middle, half = (lower + upper) / 2, (upper - lower) / 2
        # The angle a = frequency * half solves a = n pi / 2 + atan(half / (length a)), whose right side falls.
        start = np.arange(count) * np.pi / 2
        low, high = start, start + np.pi / 2
        for _ in range(100):
            angles = (low + high) / 2
            is_below = angles - start < np.arctan2(half / length, angles)
            low, high = np.where(is_below, angles, low), np.where(is_below, high, angles)
        self._frequencies = angles / half
        self.eigenvalues = 2 * length / (1 + (length * self._frequencies) ** 2)
        self._norms = np.sqrt(half * (1 + (-1.0) ** np.arange(count) * np.sin(2 * angles) / (2 * angles)))

    def factor(self, n: int, x: str, name: str, tables: dict[str, Table]) -> tuple[float, str]:
        shifted = f"({x}{-self._middle:+})" if self._middle else x
        return 1 / self._norms[n], f"{'sin' if n % 2 else 'cos'}({float(self._frequencies[n])!r}*{shifted})"


class _Gaussian:
    """Those of exp(-(s - t)^2 / length^2), by Nystrom's method with Gauss points."""

    def __init__(self, lower: float, upper: float, length: float, count: int) -> None:
        if upper - lower > _MOST_LENGTHS * length:
            raise ValueError(f"length: a Gaussian covariance needs at least 1/{_MOST_LENGTHS} of the side")
        self._side, self._length = (lower, upper), length
        points, weights = np.polynomial.legendre.leggauss(40 + int(6 * (upper - lower) / length))  # type: ignore
        self._points = lower + (points + 1) * (upper - lower) / 2
        roots = np.sqrt(weights * (upper - lower) / 2)
        values, vectors = np.linalg.eigh(roots[:, None] * self._kernel(self._points) * roots)
        kept = np.flatnonzero(values > _LEAST_EIGENVALUE * values[-1])[::-1][:count]
        self.eigenvalues = values[kept]
        self._weights = roots[:, None] * vectors[:, kept] / self.eigenvalues

    def _kernel(self, x: Any) -> Any:
        return np.exp(-((x[:, None] - self._points) / self._length) ** 2)

    def factor(self, n: int, x: str, name: str, tables: dict[str, Table]) -> tuple[float, str]:
        if name not in tables:
            # Powers of two give the tables of one side the same knots.
            waves = max(n + 1, min((self._side[1] - self._side[0]) / self._length / 2, 4 * (n + 1)))
            grid = np.linspace(*self._side, 2 ** math.ceil(math.log2(_POINTS_PER_WAVE * waves)) + 1)
            values = self._kernel(grid) @ self._weights[:, n]
            tables[name] = Table(grid, values * math.copysign(1, values[0]), interpolation="cubic")
        return 1.0, f"{name}({x})"


def _leading_products(eigenvalues: Sequence[Any], count: int) -> list[tuple[float, tuple[int, ...]]]:
    """The largest products of one eigenvalue from each falling list, with the numbers of their factors."""
    def entry(numbers: tuple[int, ...]) -> tuple[float, tuple[int, ...]]:
        return -math.prod(sorted(float(values[n]) for values, n in zip(eigenvalues, numbers))), numbers

    found: list[tuple[float, tuple[int, ...]]] = []
    queue = [entry((0,) * len(eigenvalues))]
    seen = set()
    while queue and len(found) < count:
        negated, numbers = heapq.heappop(queue)
        found.append((-negated, numbers))
        for i, n in enumerate(numbers):
            if n + 1 < len(eigenvalues[i]) and (after := (*numbers[:i], n + 1, *numbers[i + 1:])) not in seen:
                seen.add(after)
                heapq.heappush(queue, entry(after))
    return found


def karhunen_loeve(box: Any, length: Union[float, Sequence[float]], terms: int, *, covariance: str = "exponential",
                   variance: float = 1.0, name: str = "kl", first_parameter: int = 1) -> RandomField:
    """The leading terms of a field whose covariance is `variance` times a product over the coordinates.

    Its factors are exp(-|r| / length) for "exponential", and exp(-(r / length)^2) for "gaussian". `box` is a pair
    (lower, upper) or a list of up to three, and `length` one number or one for each. A second field of one problem
    needs another `name` for its tables, and a `first_parameter` after those of the first.
    """
    kinds = {"exponential": _Exponential, "gaussian": _Gaussian}
    if covariance not in kinds:
        raise ValueError(f"covariance: {covariance!r} is not exponential or gaussian")
    try:
        sides = np.atleast_2d(np.asarray(box, dtype=float))
    except (TypeError, ValueError):
        sides = np.empty(0)
    if sides.shape not in ((1, 2), (2, 2), (3, 2)) or not (np.isfinite(sides).all() and (np.diff(sides) > 0).all()):
        raise ValueError("box: one to three pairs (lower, upper) with lower < upper are needed")
    lengths = np.asarray(length, dtype=float).ravel()
    if len(lengths) not in (1, len(sides)) or not (np.isfinite(lengths) & (lengths > 0)).all():
        raise ValueError("length: a positive number is needed, or one for each side of the box")
    if not 1 <= operator.index(terms) <= _MOST_TERMS:
        raise ValueError(f"terms: a number from 1 to {_MOST_TERMS} is needed")
    if not 0 < variance < math.inf:
        raise ValueError("variance: a positive number is needed")
    if operator.index(first_parameter) < 1:
        raise ValueError("first_parameter: the parameters count from 1")

    lines: list[Any] = [kinds[covariance](lower, upper, own, terms)
                        for (lower, upper), own in zip(sides.tolist(), np.resize(lengths, len(sides)).tolist())]
    products = _leading_products([line.eigenvalues for line in lines], terms)
    if len(products) < terms:
        raise ValueError(f"terms: only {len(products)} terms of this covariance are above rounding")
    formulas = []
    tables: dict[str, Table] = {}
    for value, numbers in products:
        scales, factors = zip(*(line.factor(n, f"x{i}", f"{name}{i}_{n + 1}", tables)
                                for i, (line, n) in enumerate(zip(lines, numbers), 1)))
        formulas.append("*".join([repr(float(math.sqrt(variance * value) * math.prod(scales))), *factors]))
    share = sum(value for value, _ in products) / float(np.diff(sides).prod())
    return RandomField(tuple(formulas), tables, tuple(variance * value for value, _ in products), min(share, 1.0),
                       first_parameter)
