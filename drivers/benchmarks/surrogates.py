"""Prints, as JSON, how fast the surrogates are for a conductivity with 20 parameters on the square and a tolerance."""

import itertools
import json
import pickle
import sys
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

import htwave

BATCH, BATCHES, CALLS = 100_000, 10, 10_000
SENSORS = list(itertools.product((0.2, 0.45, 0.7), repeat=2))  # no two of them are mirror images


def timed(surrogate: htwave.Surrogate, work: Callable[[], object], times: int) -> dict[str, Any]:
    return dict(seconds=min(timeit.repeat(work, number=times, repeat=3)), rank=surrogate.max_rank,
                bytes=len(pickle.dumps(surrogate)))


def measured(conductivity: str, tol: str) -> dict[str, Any]:
    result = htwave.solve(dim=2, parameters=20, conductivity=conductivity, quantity="1", tol=tol, quiet=True)
    quantity, sensors = result.surrogate("1"), result.surrogate(sensors=SENSORS)
    draws = np.ascontiguousarray(quantity.draw(BATCH))
    return {f"{BATCHES * BATCH:,} values of the quantity in batches": timed(quantity, lambda: quantity(draws), BATCHES),
            f"{CALLS:,} calls for nine sensors": timed(sensors, lambda: sensors(draws[0]), CALLS)}


if __name__ == "__main__":
    print(json.dumps(measured(*sys.argv[1:])))
