"""Times for random parameters: certified solves, quasi-Monte Carlo on the same fields, and a surrogate."""

from __future__ import annotations

import functools
import math

from runs import Run, print_table

from . import cases
from .cases import Case
from .machine import STANDARD_DGEMM, Machine, Row, megabytes

SAMPLED_ACCURACIES = (1e-3, 1e-4)


def _width(interval: dict[str, float]) -> str:
    """Half of it, relative to the middle."""
    return f"{(interval['upper'] - interval['lower']) / abs(interval['upper'] + interval['lower']):.0e}"


def uncertainty(machine: Machine) -> None:
    @functools.cache
    def run_of(case: Case) -> Run:
        options = case.options
        if case.time_limit is not None:
            options += f" --max-walltime={math.ceil(case.time_limit * STANDARD_DGEMM / machine.dgemm)}"
        return machine.fastest(options, case.processes)

    def solved(case: Case) -> Row:
        run = run_of(case)
        if run["status"] != "converged":
            return [*case.label, f"stopped after {machine.scaled(run['seconds'])}, at {run['error_upper']:.0e}",
                    "", "", "", ""]
        quantity = run["quantities"][0]
        return [*case.label, machine.scaled(run["seconds"]), _width(quantity),
                _width(quantity["standard_deviation"]), run["max_rank"], megabytes(run)]

    print_table("Random parameters", ["problem", "d", "tol", "seconds", "mean to", "deviation to", "rank", "MB"],
                map(solved, cases.UNCERTAINTY))

    def sampled(field: str, accuracy: float) -> Row:
        case, found = cases.PLANE_FIELDS[field], machine.script("quasi_monte_carlo.py", field, accuracy)
        run = run_of(case)
        return [case.name, f"{accuracy:.0e}", machine.scaled(found["seconds"]), found["points"], found["degree"],
                f"{found['error']:.0e}", _width(run["quantities"][0]), machine.scaled(run["seconds"])]

    print_table("Against quasi-Monte Carlo",
                ["problem", "accuracy", "seconds", "points", "degree", "estimated error", "htwave's bound",
                 "its seconds on 2"],
                (sampled(field, accuracy) for field in cases.PLANE_FIELDS for accuracy in SAMPLED_ACCURACIES))

    field = cases.PLANE_FIELDS["uniform-20"]
    print_table("Surrogates", ["work", "seconds", "rank", "kB"],
                ([name, machine.scaled(found["seconds"]), found["rank"], f"{found['bytes'] / 1e3:.0f}"]
                 for name, found in machine.script("surrogates.py", cases.UNIFORM_WAVES, field.tol).items()))
