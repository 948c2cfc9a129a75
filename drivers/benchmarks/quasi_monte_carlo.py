"""Quasi-Monte Carlo for the mean of the integral of u, where -div(k grad u) = 1 on the unit square and u = 0 around it.

Each scrambled Sobol' point gets a plain spectral Galerkin solve. The error is estimated, and has no bound.
As a script, it prints the figures for a field's name and an accuracy as JSON.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

DEGREES = (6, 8, 10, 12, 14, 16, 20, 24)
FINE_DEGREE, FINE_POINTS = 32, 16  # the solves with which the bias of a degree is estimated
SCRAMBLINGS = 8  # their scatter estimates the error of one
FEWEST_POINTS, MOST_POINTS = 16, 2**16


class Field(NamedTuple):
    """With g the sum of size p_j / j^2 times the j-th plane wave: exp(g) for normal p_j, or 1 + g for uniform ones."""

    parameters: int
    is_lognormal: bool
    size: float = 1


FIELDS = {"uniform-20": Field(20, False, 0.547), "lognormal-4": Field(4, True), "lognormal-20": Field(20, True)}


class Estimate(NamedTuple):
    mean: float
    error: float  #: relative, as a root mean square, with the bias
    degree: int
    points: int
    seconds: float


class SpectralSolver:
    """Products of integrated Legendre polynomials, assembled by sum factorisation and solved by Cholesky's method."""

    def __init__(self, field: Field, degree: int) -> None:
        self.field, self.size = field, degree - 1
        # In turn, the waves have (0, 1), (1, 0), (0, 2), (1, 1), ... periods in the two coordinates.
        periods = np.array([(a, total - a) for total in range(1, field.parameters + 1)
                            for a in range(total + 1)][:field.parameters])
        nodes, weights = special.roots_legendre(degree + 4 * periods.max() + 4)
        legendre = special.eval_legendre(np.arange(degree + 1), nodes[:, None])
        values, slopes = (legendre[:, 2:] - legendre[:, :-2]) / (4 * np.arange(1, degree) + 2), legendre[:, 1:-1]
        self.masses, self.stiffnesses = (np.einsum("q,qi,qj->ijq", weights / 2, f, f).reshape(-1, len(nodes))
                                         for f in (values, slopes))
        self.load = np.kron(weights / 2 @ values, weights / 2 @ values)
        cosines = np.cos(np.pi * periods[:, :, None] * (nodes + 1))
        amplitudes = field.size / np.arange(1, field.parameters + 1)**2
        self.waves = np.einsum("j,jq,jr->qrj", amplitudes, cosines[:, 0], cosines[:, 1])

    def integral(self, parameters: Any) -> float:
        g = self.waves @ parameters
        k = np.exp(g) if self.field.is_lognormal else 1 + g
        matrix = np.hstack([self.stiffnesses @ k, self.masses @ k]) @ np.hstack([self.masses, self.stiffnesses]).T
        matrix = matrix.reshape([self.size] * 4).transpose(0, 2, 1, 3).reshape(self.size**2, -1)
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        return float(self.load @ linalg.cho_solve(factor, self.load, check_finite=False))

    def mean(self, sequence: Any, count: int) -> float:
        """Over the next points of a Sobol' sequence."""
        shares = sequence.random(count) + 0.5**31  # the middles of its cells, since 0 has no normal quantile
        return float(np.mean([self.integral(p) for p in
                              (special.ndtri(shares) if self.field.is_lognormal else 2 * shares - 1)]))


def tuned(field: Field, accuracy: float) -> Estimate:
    """The lowest degree with half the accuracy, and then the fewest points. Finding them is not timed."""
    def mean(degree: int, count: int) -> float:
        return SpectralSolver(field, degree).mean(qmc.Sobol(field.parameters, seed=0), count)

    fine = mean(FINE_DEGREE, FINE_POINTS)
    for degree in DEGREES:
        if (bias := abs(mean(degree, FINE_POINTS) / fine - 1)) <= accuracy / 2:
            break
    solver = SpectralSolver(field, degree)
    sequences = [qmc.Sobol(field.parameters, seed=seed) for seed in range(SCRAMBLINGS)]
    count, means = FEWEST_POINTS, np.array([solver.mean(sequence, FEWEST_POINTS) for sequence in sequences])
    while (error := float(np.hypot(bias, means.std(ddof=1) / means.mean()))) > accuracy:
        if bias > accuracy / 2 or count == MOST_POINTS:
            raise ValueError(f"quasi-Monte Carlo does not reach {accuracy}")
        count, means = 2 * count, (means + [solver.mean(sequence, count) for sequence in sequences]) / 2
    start = time.perf_counter()
    return Estimate(mean(degree, count), error, degree, count, time.perf_counter() - start)


if __name__ == "__main__":
    print(json.dumps(tuned(FIELDS[sys.argv[1]], float(sys.argv[2]))._asdict()))
