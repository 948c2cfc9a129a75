"""Times on one and two processes, beside their targets."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from runs import Run, print_table

from . import cases
from .baseline import tuned
from .cases import Case
from .machine import Machine, Row, megabytes

PHASES = ("eigenproblems", "sums", "truncation", "certificate", "files")
MANY_PROCESSES = 16
LONG_RUN = 5  # seconds, from which a run is also timed on the other number of processes
LONG_SPECTRUM = 60  # seconds, from which a force field is timed only on two processes


def poisson(machine: Machine) -> None:
    runs = [(case, machine.fastest(case.options, case.processes)) for case in cases.POISSON]
    print_table("Poisson's equation", ["method", "d", "tol", "processes", "seconds", "target", "rank", "MB"],
                ([*case.label, case.processes, machine.scaled(run["seconds"]), case.target, run["max_rank"],
                  megabytes(run)] for case, run in runs))

    def shares(index: int) -> Row:
        case, run = runs[index]
        seconds = {case.processes: run["seconds"]}
        if run["seconds"] > LONG_RUN:
            seconds[3 - case.processes] = machine.fastest(case.options, 3 - case.processes)["seconds"]
        rate = sum(run["flops_per_process"]) / case.processes / run["seconds"]
        return [*case.label, *(f"{run['phase_seconds'][phase] / run['seconds']:.0%}" for phase in PHASES),
                f"{rate / machine.dgemm:.0%}", f"{seconds[1] / seconds[2]:.2f}" if len(seconds) == 2 else ""]

    print_table("Where the time goes", ["method", "d", "tol", *PHASES, "of `dgemm`", "speed-up on 2"],
                map(shares, range(len(runs))))


def baseline(machine: Machine) -> None:
    def row(case: Case) -> Row:
        seconds, error, terms = tuned(1 + np.arange(1, case.dim + 1) / (3 * case.dim), case.tol)
        ratio = machine.fastest(case.options)["seconds"] / seconds
        return [*case.label[1:], machine.scaled(seconds), f"{error:.0e}", terms, f"{ratio:.0f}"]

    print_table("A plain exponential sum", ["d", "tol", "seconds", "true error", "terms", "times as fast as galerkin"],
                map(row, cases.POISSON[:2]))


def wider(machine: Machine) -> None:
    def row(case: Case) -> Row:
        run = machine.fastest(case.options, case.processes)
        return [*case.label, machine.scaled(run["seconds"]), case.target, run["max_rank"], megabytes(run)]

    print_table("Coupled problems and boundary data, on two processes",
                ["problem", "d", "tol", "seconds", "target", "rank", "MB"], map(row, cases.WIDER))


def engine(machine: Machine) -> None:
    def row(case: Case) -> Row:
        one, two = machine.fastest(case.options), machine.fastest(case.options, 2)
        path = machine.run(case.options, MANY_PROCESSES)["critical_path"]["flops"]
        return [*case.label, machine.scaled(one["seconds"]), "" if np.isnan(case.target) else case.target,
                one["max_rank"], megabytes(one), f"{one['seconds'] / two['seconds']:.2f}",
                f"{one['flops_per_process'][0] / path:.1f}"]

    print_table("The engine, on one process",
                ["problem", "d", "tol", "seconds", "target", "rank", "MB", "speed-up on 2",
                 f"on {MANY_PROCESSES}, in flops"], map(row, cases.ENGINE))


def contrast(machine: Machine) -> None:
    def row(case: Case) -> Row:
        run = machine.fastest(case.options)
        return [case.name, case.label[2], machine.scaled(run["seconds"]), case.target, run["max_rank"], megabytes(run)]

    with tempfile.TemporaryDirectory() as folder:
        print_table("High contrast, on one process", ["problem", "tol", "seconds", "target", "rank", "MB"],
                    map(row, [*cases.CONTRAST, cases.conductivity_map(Path(folder))]))


def eigen(machine: Machine) -> None:
    def row(case: Case) -> Row:
        run = machine.fastest(case.options, command="eigen")
        return [*case.label, machine.scaled(run["seconds"]), case.target, _proven(run), run["max_rank"], megabytes(run)]

    print_table("Eigenvalues, on one process", ["problem", "d", "width", "seconds", "target", "proven", "rank", "MB"],
                map(row, cases.EIGEN))
    if machine.eigenproblems:
        _force_fields(machine)


def spectra(machine: Machine) -> None:
    def row(case: Case) -> Row:
        run = machine.fastest(case.options, case.processes, "eigen")
        return [*case.label, len(run["eigenvalues"]), machine.scaled(run["seconds"]),
                "" if np.isnan(case.target) else case.target, _proven(run), run["max_rank"], megabytes(run)]

    print_table("Many levels, on two processes",
                ["problem", "d", "width", "levels", "seconds", "target", "proven", "rank", "MB"],
                map(row, cases.SPECTRA))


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
    def row(case: Case) -> Row:
        run = machine.fastest(case.options, 2)
        return [*case.label, machine.scaled(run["seconds"]), case.target, run["max_rank"], megabytes(run)]

    print_table("Convection and drift, on two processes", ["problem", "d", "tol", "seconds", "target", "rank", "MB"],
                map(row, cases.DRIFT))


def evolutions(machine: Machine) -> None:
    def row(case: Case) -> Row:
        run = machine.fastest(case.options, 2, "evolve")
        gain = ""
        if run["seconds"] > LONG_RUN:
            gain = f"{machine.fastest(case.options, 1, 'evolve')['seconds'] / run['seconds']:.2f}"
        return [*case.label, machine.scaled(run["seconds"]), case.target, run["iterations"],
                "yes" if run["proven"] else "no", megabytes(run), gain]

    print_table("Evolutions, on two processes",
                ["problem", "d", "tol", "seconds", "target", "slabs", "proven", "MB", "speed-up on 2"],
                map(row, cases.EVOLUTIONS))


def stepping(machine: Machine) -> None:
    print_table("An implicit Euler step from Python", ["start, tol", "fresh solver", "reused solver", "ratio"],
                ([name, machine.scaled(fresh), machine.scaled(reused), f"{fresh / reused:.1f}"]
                 for name, (fresh, reused) in machine.script("stepping.py").items()))
