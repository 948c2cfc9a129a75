"""Times for random parameters: certified solves, quasi-Monte Carlo on the same fields, and a surrogate."""

from __future__ import annotations

import functools
import math

from runs import Run, print_table

from . import cases
from .cases import Case
from .machine import STANDARD_DGEMM, Machine, Row, megabytes

SAMPLED_ACCURACIES = (1e-3, 1e-4)
PATIENCE = 3  # in targets


def _width(interval: dict[str, float]) -> str:
    """Half of it, relative to the middle."""
    return f"{(interval['upper'] - interval['lower']) / abs(interval['upper'] + interval['lower']):.0e}"


def uncertainty(machine: Machine) -> None:
    @functools.cache
    def run_of(case: Case) -> Run:
        seconds = PATIENCE * case.target * STANDARD_DGEMM / machine.dgemm
        return machine.fastest(case.options + ("" if math.isnan(seconds) else f" --max-walltime={math.ceil(seconds)}"),
                               case.processes)

    def solved(case: Case) -> Row:
        run = run_of(case)
        if run["status"] != "converged":
            return [*case.label, f"not reached: {run['error_upper']:.0e}", case.target, "", "", "", ""]
        quantity = run["quantities"][0]
        return [*case.label, machine.scaled(run["seconds"]), "" if math.isnan(case.target) else case.target,
                _width(quantity), _width(quantity["standard_deviation"]), run["max_rank"], megabytes(run)]

    print_table("Random parameters, on two processes",
                ["problem", "d", "tol", "seconds", "target", "mean to", "deviation to", "rank", "MB"],
                map(solved, cases.UNCERTAINTY))

    def sampled(field: str, accuracy: float) -> Row:
        case, found = cases.PLANE_FIELDS[field], machine.script("quasi_monte_carlo.py", field, accuracy)
        run = run_of(case)
        return [case.name, f"{accuracy:.0e}", machine.scaled(found["seconds"]), found["points"], found["degree"],
                f"{found['error']:.0e}", _width(run["quantities"][0]), machine.scaled(run["seconds"])]

    print_table("Quasi-Monte Carlo for the mean, on one process",
                ["problem", "accuracy", "seconds", "points", "degree", "estimated error", "htwave's bound",
                 "its seconds on 2"],
                (sampled(field, accuracy) for field in cases.PLANE_FIELDS for accuracy in SAMPLED_ACCURACIES))

    field = cases.PLANE_FIELDS["uniform-20"]
    print_table("The surrogate of the random field, on one process", ["work", "seconds", "target", "rank", "kB"],
                ([name, machine.scaled(found["seconds"]), found["target"], found["rank"], f"{found['bytes'] / 1e3:.0f}"]
                 for name, found in machine.script("surrogates.py", cases.UNIFORM_WAVES, field.tol).items()))
