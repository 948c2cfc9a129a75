"""How the cost depends on the dimension and on the number of processes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from runs import Run, print_table

from .cases import GALERKIN, RICHARDSON, SPRINGS, Case
from .machine import Machine, Row, megabytes

GROWTH_DIMS = (128, 1280)
EQUALISING_FACTOR = 0.8  # on the tolerance in the smaller dimension, until its rank is that of the larger
GROWTH = [Case("Poisson", 0, 1e-4, GALERKIN), Case("springs", 0, 1e-3, SPRINGS)]
SHARED = [Case("richardson", 64, 1e-3, RICHARDSON, processes=16), Case("galerkin", 64, 1e-6, GALERKIN, processes=16),
          Case("springs", 8, 1e-5, SPRINGS, processes=16)]
LARGEST = Case("galerkin", 4096, 1e-1, GALERKIN)

MODELLED = [Case("Poisson", 1024, 1e-4, GALERKIN),
            Case("tridiagonal", 8, 1e-3, "--method=galerkin --diffusion=tridiag:2,-1")]
COUNTED_PROCESSES = (1, 2, 4, 8, 16, 32)
SHOWN_PROCESSES = (2, 8, 32, 128)
LATENCY, BANDWIDTH = 2e-6, 1e10  # assumed for the model's network, in seconds and bytes a second


def growth(machine: Machine) -> None:
    def row(case: Case) -> Row:
        small, large = (case._replace(dim=dim) for dim in GROWTH_DIMS)
        runs = [machine.fastest(each.options) for each in (small, large)]
        while runs[0]["max_rank"] < runs[1]["max_rank"]:
            small = small._replace(tol=small.tol * EQUALISING_FACTOR)
            runs[0] = machine.fastest(small.options)
        ratios = (runs[1]["seconds"] / runs[0]["seconds"], int(megabytes(runs[1])) / int(megabytes(runs[0])))
        return [case.name, case.label[2], *(cell for run in runs for cell in (
            machine.scaled(run["seconds"]), run["max_rank"], megabytes(run))), *(f"{r:.1f}" for r in ratios)]

    columns = [name for dim in GROWTH_DIMS for name in (f"d = {dim}: seconds", "rank", "MB")]
    print_table("Growth with the dimension", ["problem", "tol", *columns, "time ratio", "memory ratio"],
                map(row, GROWTH))


def shares(machine: Machine) -> None:
    def row(case: Case) -> Row:
        one, many = machine.run(case.options), machine.run(case.options, case.processes)
        return [*case.label, *(f"{max(many[key]) / one[key][0]:.1%}"
                               for key in ("flops_per_process", "peak_tensor_bytes_per_process"))]

    print_table("Several processes", ["problem", "d", "tol", "flops", "tensor memory"], map(row, SHARED))


def scalapack(machine: Machine) -> None:
    ranks = (32, 48, 64, 96, 128, 200)
    nodes = machine.kernels(2, ranks)["nodes"]
    print_table("Process groups", ["rank", *map(str, ranks)],
                ([job.upper(), *(f"{nodes[str(r)]['alone'][job] / nodes[str(r)]['group'][job]:.3g}" for r in ranks)]
                 for job in ("qr", "svd")))


def files(machine: Machine) -> None:
    run = machine.run(f"{LARGEST.options} --checkpoint=c.h5 --checkpoint-every=0", 2)
    result = run["phase_seconds"]["files"] - run["checkpoint_seconds"]
    print_table("Checkpoints", ["file", "MB", "seconds"], [
        ["checkpoint", f"{run.file_bytes['c.h5'] / 1e6:.0f}",
         machine.scaled(run["checkpoint_seconds"] / run["checkpoints"])],
        ["result", f"{run.file_bytes['htwave.h5'] / 1e6:.0f}", machine.scaled(result)]])


def _fitted(values: Any, terms: Any) -> Any:
    """The combination of the `terms`, functions of the number of processes, with the least relative misfit."""
    known = values > 0
    rows = terms(np.array(COUNTED_PROCESSES, float)[known]) / values[known, None]
    return terms(np.array(SHOWN_PROCESSES, float)) @ np.linalg.lstsq(rows, np.ones(known.sum()), rcond=None)[0]


def _speed_ups(runs: list[Run]) -> Iterator[tuple[str, Any]]:
    """Turns the critical paths into times, with the rate of the first run and the assumed network."""
    setup, output = (runs[0]["phase_seconds"][phase] for phase in ("setup", "files"))
    alone = runs[0]["seconds"] - setup - output
    flops, messages, volume = (np.array([run["critical_path"][key] for run in runs], float)
                               for key in ("flops", "messages", "bytes"))
    seconds = alone * _fitted(flops, lambda p: np.c_[1 / p, np.log2(p), p > 1]) / flops[0]
    for counts, cost in (messages, LATENCY), (volume, 1 / BANDWIDTH):
        seconds += cost * _fitted(counts, lambda p: np.c_[np.log2(p), p > 1])
    yield "the solve", alone / seconds
    yield "with set-up and the result file", (alone + setup + output) / (seconds + setup + output)


def model(machine: Machine) -> None:
    counted = [(case, [machine.run(case.options, processes) for processes in COUNTED_PROCESSES]) for case in MODELLED]
    print_table("The critical path", ["problem", "processes", *map(str, COUNTED_PROCESSES)],
                ([case.name, name, *(f"{run['critical_path'][key] / unit:.0f}" for run in runs)]
                 for case, runs in counted
                 for name, key, unit in (("GFlop", "flops", 1e9), ("MB", "bytes", 1e6), ("messages", "messages", 1))))
    print_table("A model for many processes", ["problem", "processes", *map(str, SHOWN_PROCESSES)],
                ([case.name, name, *(f"{value:.1f}" for value in values)]
                 for case, runs in counted for name, values in _speed_ups(runs)))
