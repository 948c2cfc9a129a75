"""Prints, as JSON, the seconds of an implicit Euler step from Python with a fresh and with a reused solver."""

import json
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import htwave

DIM, STEPS, STEP, TOL = 10, 20, 1e-3, 1e-6
STARTS = {"a product of sines": "d*pi^2*prod(sin(pi*x))", "Poisson's solution": "1"}
EULER: dict[str, Any] = dict(dim=DIM, reaction=1 / STEP, rhs=0, rhs_file_scale=1 / STEP, tol=TOL, quiet=True)


def median_step(u: htwave.Result, solve: Callable[..., htwave.Result]) -> float:
    seconds = []
    for _ in range(STEPS):
        start = time.perf_counter()
        u = solve(rhs_file=u)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


if __name__ == "__main__":
    starts = {name: htwave.solve(dim=DIM, rhs=rhs, tol=TOL, quiet=True) for name, rhs in STARTS.items()}
    print(json.dumps({name: [median_step(u, solve) for solve in (partial(htwave.solve, **EULER),
                                                                 htwave.Solver(**EULER).solve)]
                      for name, u in starts.items()}))
