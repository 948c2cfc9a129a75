"""Reads the assignments of a result's states, and the matrices of its quantities."""

from typing import NamedTuple

import h5py
import numpy as np

from .datasets import Floats, read_floats


class ProductState(NamedTuple):
    """A product of one-dimensional states, with an estimate of its squared overlap with an eigenfunction."""

    quantum_numbers: tuple[int, ...]
    weight: float

    @property
    def label(self) -> str:
        """As the report prints it: "2v1+v3" for the numbers (2, 0, 1), and "0" for the lowest product."""
        return "+".join(f"{n if n > 1 else ''}v{i}" for i, n in enumerate(self.quantum_numbers, 1) if n) or "0"


def read_assignments(file: h5py.File, count: int, dim: int) -> list[list[ProductState]]:
    if "assignments" not in file:
        return []
    states, weights, quanta = (np.asarray(file[f"assignments/{name}"]) for name in ("states", "weights", "quanta"))
    if states.shape != weights.shape or (states < 0).any() or (quanta < 0).any() or not (
            (weights >= 0) & (weights <= 1)).all():
        raise ValueError("the file is damaged in /assignments")
    numbers = np.zeros((len(states), dim), int)
    numbers[quanta[:, 0], quanta[:, 1]] = quanta[:, 2]
    assignments: list[list[ProductState]] = [[] for _ in range(count)]
    for state, row, weight in zip(states.tolist(), numbers.tolist(), weights.tolist()):
        assignments[state].append(ProductState(tuple(row), weight))
    return assignments


def read_matrix(group: h5py.Group, count: int) -> Floats:
    values = read_floats(group, "values")
    if values.shape != (count, count) or not np.isfinite(values).all():
        raise ValueError(f"the file is damaged in {group.name}")
    return values
