"""Prints, as JSON, the seconds of an implicit Euler step from Python with a fresh and with a reused solver."""

import json
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import htwave

DIM, STEPS, STEP = 10, 20, 1e-3
SINES, PARABOLAS = "prod(sin(pi*x))", "prod(x*(1-x))"
CASES: dict[str, dict[str, Any]] = {  # the options of the stationary problem whose solution is the start
    "sines, 1e-6": dict(rhs=SINES, tol=1e-6),
    "parabolas, 1e-4": dict(rhs=PARABOLAS, tol=1e-4),
    "parabolas, 1e-8": dict(rhs=PARABOLAS, tol=1e-8),
    "sines with a potential and a weight, 1e-4": dict(rhs=SINES, tol=1e-4, potential="50*exp(-30*(x-i/11)^2)",
                                                      weight="1+x/2")}


def median_step(u: htwave.Result, solve: Callable[..., htwave.Result]) -> float:
    seconds = []
    for _ in range(STEPS):
        start = time.perf_counter()
        u = solve(rhs_file=u)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def fresh_and_reused(options: dict[str, Any]) -> list[float]:
    u = htwave.solve(dim=DIM, quiet=True, **options)
    euler: dict[str, Any] = options | dict(dim=DIM, reaction=1 / STEP, rhs=0, rhs_file_scale=1 / STEP, quiet=True)
    return [median_step(u, partial(htwave.solve, **euler)), median_step(u, htwave.Solver(**euler).solve)]


if __name__ == "__main__":
    print(json.dumps({name: fresh_and_reused(options) for name, options in CASES.items()}))
