"""Transitions from the ground state."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Optional

import numpy as np

from .result import Result


class Transition(NamedTuple):
    """From the first state to another. The interval holds if those of both states do; the intensity is an estimate."""

    state: int  #: from 0
    lower: float
    value: float
    upper: float
    intensity: Optional[float]  #: the value times the sum of the squared matrix elements; None without dipoles
    label: str  #: of the state's leading product, such as "2v1+v3"; empty if the result has no assignments


def _dipole_matrix(result: Result, dipole: Any) -> Any:
    if isinstance(dipole, str):
        if dipole not in result.matrices:
            raise ValueError(f"dipoles: the result has no quantity {dipole!r}, but {list(result.matrices) or 'none'}")
        return result.matrices[dipole]
    shape = (len(result.eigenvalues),) * 2
    if np.shape(dipole) != shape:
        raise ValueError(f"dipoles: each must be the formula of a quantity, or a matrix of the shape {shape}")
    return np.asarray(dipole)


def transitions(result: Result, dipoles: Optional[Iterable[Any]] = None) -> list[Transition]:
    """One for each state above the first.

    `dipoles` are the components of the dipole: keys of `result.matrices`, or matrices. By default they are all of
    `result.matrices`.
    """
    if not result.eigenvalues:
        raise ValueError("the result is not one of eigen(), and has no levels")
    if dipoles is None:
        dipoles = result.matrices
    elif isinstance(dipoles, str) or (isinstance(dipoles, np.ndarray) and dipoles.ndim == 2):
        dipoles = [dipoles]
    rows = [_dipole_matrix(result, dipole)[0] for dipole in dipoles]
    ground, found = result.eigenvalues[0], []
    for k, level in enumerate(result.eigenvalues[1:], 1):
        value = level.value - ground.value
        found.append(Transition(
            state=k,
            lower=max(0.0, float(np.nextafter(level.lower - ground.upper, -np.inf))),
            value=value,
            upper=float(np.nextafter(level.upper - ground.lower, np.inf)),
            intensity=abs(value) * float(sum(abs(row[k])**2 for row in rows)) if rows else None,
            label=result.assignments[k][0].label if result.assignments and result.assignments[k] else ""))
    return found
