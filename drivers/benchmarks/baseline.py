"""A plain exponential sum for -sum_i a_i d_i^2 u = 1 on the unit cube, with u = 0 on its boundary.

With the operator A_i of coordinate i, u is the integral over t > 0 of the product of the exp(-t A_i) 1. The baseline
takes polynomials for each A_i and the trapezoidal rule in log t. It neither compresses its terms nor bounds its error.
"""

from __future__ import annotations

import itertools
import timeit
from typing import Any, NamedTuple

import numpy as np

DEGREES = (32, 48, 64, 96, 128, 192, 256, 384, 512)
STEPS = (1.0, 0.8, 0.7, 0.6, 0.5)


class Sum(NamedTuple):
    weights: Any  #: by term
    factors: Any  #: by coordinate, term and mode
    energies: Any  #: of the modes
    load: Any  #: the function 1 in the modes


def exponential_sum(diffusion: Any, degree: int, step: float, tol: float) -> Sum:
    # The integrals of the orthonormal Legendre polynomials have the identity as their stiffness matrix.
    points, shares = np.polynomial.legendre.leggauss(degree + 1)  # type: ignore
    legendre = np.polynomial.legendre.legvander(points, degree)  # type: ignore
    basis = (legendre[:, 2:] - legendre[:, :-2]) / (2 * np.sqrt(2 * np.arange(1, degree) + 1))
    masses, modes = np.linalg.eigh(basis.T @ (basis * shares[:, None] / 2))
    energies, load = 1 / masses, shares / 2 @ basis @ modes / np.sqrt(masses)
    lowest = energies.min() * diffusion.sum()
    times = np.exp(np.arange(np.log(tol**(4 / 3) / lowest / len(diffusion)), np.log(-np.log(tol) / lowest), step))
    return Sum(step * times, np.exp(-diffusion[:, None, None] * times[:, None] * energies) * load, energies, load)


def exact_energy(diffusion: Any) -> float:
    """From the heat that is left in a rod, by its sine series or, at early times, by that of two half lines."""
    step, early = 0.1, 2e-3
    times = np.exp(np.arange(-50, 3, step))
    own = np.outer(diffusion, times)
    waves = (np.pi * np.arange(1, 100, 2))**2
    heat = np.where(own < early, 1 - 4 * np.sqrt(own / np.pi), np.exp(-own[..., None] * waves) @ (8 / waves))
    return float(step * times @ heat.prod(axis=0))


def true_error(diffusion: Any, v: Sum) -> float:
    """Relative, in the energy norm. It is a difference of squares, and so no better than about 1e-7."""
    masses = v.factors @ v.factors.transpose(0, 2, 1)
    slopes = (v.factors * v.energies) @ v.factors.transpose(0, 2, 1) * diffusion[:, None, None]
    energy = v.weights @ (masses.prod(axis=0) * (slopes / masses).sum(axis=0)) @ v.weights
    work = v.weights @ (v.factors @ v.load).prod(axis=0)
    return float(np.sqrt(abs(1 + (energy - 2 * work) / exact_energy(diffusion))))


def tuned(diffusion: Any, tol: float) -> tuple[float, float, int]:
    """The seconds, true error and terms of the first sum that meets the tolerance. Finding it is not timed."""
    for degree, step in itertools.product(DEGREES, STEPS):
        v = exponential_sum(diffusion, degree, step, tol)
        if (error := true_error(diffusion, v)) <= tol:
            seconds = min(timeit.repeat(lambda: exponential_sum(diffusion, degree, step, tol), number=1))
            return seconds, error, len(v.weights)
    raise ValueError(f"no exponential sum reaches {tol}")
