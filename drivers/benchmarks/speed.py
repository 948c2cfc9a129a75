"""Times on one and two processes. Each table's title is its heading in docs/performance.md."""

from __future__ import annotations

import functools
import statistics
import tempfile
from pathlib import Path

import numpy as np

from runs import Run, print_table

from . import cases
from .baseline import tuned
from .cases import Case
from .machine import Machine, Row, megabytes

PHASES = ("eigenproblems", "sums", "truncation", "certificate", "files")
COSTS = ("seconds", "rank", "MB")
MANY_PROCESSES = 16
TIMED_PAIRS = 3  # of runs on one and on two processes, of whose ratios the median counts
LONG_RUN = 5  # seconds, from which an evolution is also timed on one process
LONG_SPECTRUM = 60  # seconds, from which a force field is timed only on two processes


def _costs(machine: Machine, run: Run) -> Row:
    return [machine.scaled(run["seconds"]), run["max_rank"], megabytes(run)]


def poisson(machine: Machine) -> None:
    @functools.cache
    def timed(case: Case) -> tuple[Run, float]:
        """The fastest run on the case's processes, and the speed-up of two processes over one."""
        pairs = [{processes: machine.run(case.options, processes) for processes in (1, 2)} for _ in range(TIMED_PAIRS)]
        return (min((pair[case.processes] for pair in pairs), key=lambda run: run["seconds"]),
                statistics.median(pair[1]["seconds"] / pair[2]["seconds"] for pair in pairs))

    def costs(case: Case) -> Row:
        run, speed_up = timed(case)
        return [*case.label, case.processes, *_costs(machine, run), f"{speed_up:.2f}"]

    def shares(case: Case) -> Row:
        run, _ = timed(case)
        rate = sum(run["flops_per_process"]) / case.processes / run["seconds"]
        return [*case.label, *(f"{run['phase_seconds'][phase] / run['seconds']:.0%}" for phase in PHASES),
                f"{rate / machine.dgemm:.0%}"]

    print_table("Poisson's equation", ["method", "d", "tol", "processes", *COSTS, "speed-up on 2"],
                map(costs, cases.POISSON))
    print_table("Where the time goes", ["method", "d", "tol", *PHASES, "of `dgemm`"], map(shares, cases.POISSON))


def baseline(machine: Machine) -> None:
    def row(case: Case) -> Row:
        seconds, error, terms = tuned(1 + np.arange(1, case.dim + 1) / (3 * case.dim), case.tol)
        ratio = machine.fastest(case.options)["seconds"] / seconds
        return [*case.label[1:], machine.scaled(seconds), f"{error:.0e}", terms, f"{ratio:.0f}"]

    print_table("Against a plain exponential sum",
                ["d", "tol", "seconds", "true error", "terms", "times as fast as galerkin"],
                map(row, cases.POISSON[:2]))


def wider(machine: Machine) -> None:
    print_table("Coupled problems and boundary data", ["problem", "d", "tol", *COSTS],
                ([*case.label, *_costs(machine, machine.fastest(case.options, case.processes))]
                 for case in cases.WIDER))


def engine(machine: Machine) -> None:
    def row(case: Case) -> Row:
        one, two = machine.fastest(case.options), machine.fastest(case.options, 2)
        path = machine.run(case.options, MANY_PROCESSES)["critical_path"]["flops"]
        return [*case.label, *_costs(machine, one), f"{one['seconds'] / two['seconds']:.2f}",
                f"{one['flops_per_process'][0] / path:.1f}"]

    print_table("The engine", ["problem", "d", "tol", *COSTS, "speed-up on 2", f"on {MANY_PROCESSES}, in flops"],
                map(row, cases.ENGINE))


def contrast(machine: Machine) -> None:
    def row(case: Case) -> Row:
        return [case.name, case.label[2], *_costs(machine, machine.fastest(case.options))]

    with tempfile.TemporaryDirectory() as folder:
        print_table("High contrast", ["problem", "tol", *COSTS],
                    map(row, [*cases.CONTRAST, cases.conductivity_map(Path(folder))]))


def eigen(machine: Machine) -> None:
    def row(case: Case) -> Row:
        run = machine.fastest(case.options, command="eigen")
        return [*case.label, *_costs(machine, run), _proven(run)]

    print_table("Eigenvalues", ["problem", "d", "width", *COSTS, "proven"], map(row, cases.EIGEN))


def spectra(machine: Machine) -> None:
    def row(case: Case) -> Row:
        run = machine.fastest(case.options, case.processes, "eigen")
        return [*case.label, len(run["eigenvalues"]), *_costs(machine, run), _proven(run)]

    print_table("Many levels", ["problem", "d", "width", "levels", *COSTS, "proven"], map(row, cases.SPECTRA))
    if machine.eigenproblems:
        _force_fields(machine)


def _force_fields(machine: Machine) -> None:
    def row(text: str) -> Row:
        name, *rest = text.split()
        rest = rest or [f"--tol={cases.FORCE_FIELD_TOL}"]
        options = " ".join([str(Path(name).resolve()), *rest])
        two = machine.fastest(options, 2, "eigen")
        scaling = ["", "", ""]
        if two["seconds"] < LONG_SPECTRUM:
            one = machine.fastest(options, 1, "eigen")
            path = machine.run(options, MANY_PROCESSES, "eigen")["critical_path"]["flops"]
            scaling = [machine.scaled(one["seconds"]), f"{one['seconds'] / two['seconds']:.2f}",
                       f"{one['flops_per_process'][0] / path:.1f}"]
        return [Path(name).stem, two["dim"], " ".join(rest), machine.scaled(two["seconds"]), *scaling,
                two["max_rank"], megabytes(two)]

    print_table("Force fields", ["problem", "d", "options", "seconds on 2", "on 1", "speed-up on 2",
                                 f"on {MANY_PROCESSES}, in flops", "rank", "MB"], map(row, machine.eigenproblems))


def _proven(run: Run) -> str:
    return "yes" if all(level["proven"] for level in run["eigenvalues"]) else "no"


def drift(machine: Machine) -> None:
    print_table("Convection and drift", ["problem", "d", "tol", *COSTS],
                ([*case.label, *_costs(machine, machine.fastest(case.options, 2))] for case in cases.DRIFT))


def evolutions(machine: Machine) -> None:
    def row(case: Case) -> Row:
        run = machine.fastest(case.options, 2, "evolve")
        gain = ""
        if run["seconds"] > LONG_RUN:
            gain = f"{machine.fastest(case.options, 1, 'evolve')['seconds'] / run['seconds']:.2f}"
        return [*case.label, machine.scaled(run["seconds"]), run["iterations"], "yes" if run["proven"] else "no",
                megabytes(run), gain]

    print_table("Evolutions", ["problem", "d", "tol", "seconds", "slabs", "proven", "MB", "speed-up on 2"],
                map(row, cases.EVOLUTIONS))


def stepping(machine: Machine) -> None:
    print_table("Time steps from Python", ["start, tol", "fresh solver", "reused solver", "ratio"],
                ([name, machine.scaled(fresh), machine.scaled(reused), f"{fresh / reused:.1f}"]
                 for name, (fresh, reused) in machine.script("stepping.py").items()))
