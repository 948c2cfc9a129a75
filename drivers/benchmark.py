#!/usr/bin/python3
"""Measures every figure in docs/performance.md, and prints the tables. It needs two idle cores."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from runs import ROOT, Run, exponent, launch, parser, print_table, solve

GRADED = "--diffusion=diag:1+i/(2*d)"
DIAGONAL_CASES = [("richardson", 16, 1e-3), ("richardson", 64, 1e-3), ("galerkin", 64, 1e-4), ("galerkin", 64, 1e-6),
                  ("galerkin", 32, 1e-8), ("galerkin", 1024, 1e-4)]
PARALLEL_CASES = [case for case in DIAGONAL_CASES if case[1] == 64]
PHASES = ("wavelets", "eigenproblems", "sums", "truncation", "certificate", "files")
MODEL_PROCESSES = (1, 2, 4, 8, 16, 32)
LATENCY, BANDWIDTH = 2e-6, 1e10  # assumed for the model's network, in seconds and bytes a second

WELL = "--box=-9:9 --potential=x^2 --rhs=prod(exp(-x^2/2))"
WIDER_CASES = [
    ("springs", 32, 1e-4, f"{WELL} --interaction=chain((xi-xj)^2)"),
    ("springs", 128, 1e-3, f"{WELL} --interaction=chain((xi-xj)^2)"),
    ("mean field", 64, 1e-4, f"{WELL} --interaction=pairs((xi-xj)^2)/d"),
    ("attraction", 16, 1e-4, f"{WELL} --interaction=-0.8*chain(xi*xj)"),
    ("Rouse chain", 64, 1e-3, f"{WELL} --diffusion=tridiag:2,-1 --method=galerkin"),
    ("rotors", 4, 1e-4, "--box=0:2*pi --boundary=PP --reaction=1 --interaction=ring(2-2*cos(xi-xj)) --rhs=1+cos(x1)"),
    ("random field", 2, 1e-3, str(ROOT / "drivers/problems/random-field.ini")),
    ("product conductivity", 4, 1e-4, "--conductivity=prod(1+x/2)"),
    ("negative reaction", 5, 1e-4, "--reaction=-40"),
    ("Dirichlet data", 100, 1e-4, "--dirichlet=chain(xi*xj)"),
    ("Robin faces", 6, 1e-4, "--boundary=RR --robin=2"),
    ("periodic", 8, 1e-4, "--boundary=PP --potential=5+5*sin(2*pi*x) --rhs=prod(exp(x))"),
    ("insulated", 4, 1e-4, "--boundary=NN --rhs=prod(2*x)-1"),
    ("varying flux", 2, 1e-4, "--box=0:2,0:1 --boundary=DD,NN --neumann=sin(5*x1)")]
REFERENCE_DGEMM = 40e9

Row = Sequence[object]


def options(method: str, dim: int, tol: float, more: str = "") -> str:
    return f"--method={method} --dim={dim} --tol={tol} {more}"


def kernels(build: Path, processes: int, ranks: Sequence[int] = ()) -> Any:
    return json.loads(launch(build / "htwave-kernels", [str(rank) for rank in ranks], processes))


def fastest(build: Path, arguments: str, processes: int = 1) -> Run:
    """Of up to five runs, as many as start within five seconds."""
    runs: list[Run] = []
    while len(runs) < 5 and sum(run["seconds"] for run in runs) < 5:
        runs.append(solve(build, arguments, processes))
    return min(runs, key=lambda run: run["seconds"])


def megabytes(run: Run) -> str:
    return f"{max(run['peak_memory_bytes_per_process']) / 1e6:.0f}"


def single_core(build: Path) -> None:
    dgemm = kernels(build, 1)["dgemm"]
    runs: list[tuple[Row, Run]] = []

    def rows() -> Iterator[Row]:
        cases = [(case, name, more) for case in DIAGONAL_CASES for name, more in (("identity", ""), ("graded", GRADED))]
        for case, name, more in [*cases, (("galerkin", 4, 1e-3), "tridiag:2,-1", "--diffusion=tridiag:2,-1")]:
            run = fastest(build, options(*case, more))
            label = [case[0], case[1], f"{case[2]:.0e}"]
            if name != "graded":
                runs.append((label, run))
            yield [*label, name, f"{run['seconds']:.1f}", f"{run['error_upper']:.1e}", run["max_rank"],
                   run["iterations"], megabytes(run)]

    print_table(f"One core, whose dgemm runs at {dgemm / 1e9:.1f} GFlop/s",
                ["method", "d", "tol", "diffusion", "seconds", "bound", "rank", "iterations", "MB"], rows())
    print_table("Shares of the time, and of the dgemm rate", ["method", "d", "tol", *PHASES, "of dgemm"],
                ([*label, *(f"{run['phase_seconds'][phase] / run['seconds']:.0%}" for phase in PHASES),
                  f"{run['flops_per_process'][0] / run['seconds'] / dgemm:.0%}"] for label, run in runs))


def growth(build: Path) -> None:
    dims = (64, 128, 256, 640)
    seconds = [fastest(build, options("galerkin", dim, 1e-4))["seconds"] for dim in dims]
    print_table("Galerkin at 1e-4", ["d", *map(str, dims), "fitted exponent"],
                [["seconds", *(f"{value:.1f}" for value in seconds), f"{exponent(dims, seconds):.2f}"]])


def parallel(build: Path) -> None:
    def row(case: tuple[str, int, float]) -> Row:
        one, two = (fastest(build, options(*case), processes) for processes in (1, 2))
        eight = solve(build, options(*case), 8)
        shares = (f"{max(eight[key]) / one[key][0]:.1%}" for key in ("flops_per_process",
                                                                     "peak_tensor_bytes_per_process"))
        return [case[0], f"{case[2]:.0e}", f"{one['seconds'] / two['seconds']:.2f}", *shares]

    print_table("d = 64", ["method", "tol", "speed-up on 2", "flops, busiest of 8", "tensor memory, busiest of 8"],
                map(row, PARALLEL_CASES))


def scalapack(build: Path) -> None:
    ranks = (32, 48, 64, 96, 128, 200)
    nodes = kernels(build, 2, ranks)["nodes"]
    print_table("Speed-up of two processes on one node of the tree", ["rank", *map(str, ranks)],
                ([job.upper(), *(f"{nodes[str(r)]['alone'][job] / nodes[str(r)]['group'][job]:.3g}" for r in ranks)]
                 for job in ("qr", "svd")))


def model(build: Path) -> None:
    """Fits the counted critical path of oversubscribed runs, and turns it into time with assumed rates."""
    measured = np.array(MODEL_PROCESSES, float)
    shown = np.array([1, 8, 32, 128, 1024], float)

    def paths(runs: list[Run]) -> Any:
        return np.array([[run["critical_path"][key] for key in ("flops", "messages", "bytes")] for run in runs])

    def fitted(values: Any, terms: Callable[[Any], Any]) -> Any:
        known = values > 0
        weights = np.linalg.lstsq(terms(measured[known]) / values[known, None], np.ones(known.sum()), rcond=None)[0]
        return terms(shown) @ weights

    def seconds(flops: Any, path: Any) -> Any:
        messages, volume = (fitted(path[:, k], lambda p: np.c_[np.log2(p), p > 1]) for k in (1, 2))
        return flops / rate + LATENCY * messages + volume / BANDWIDTH

    runs = [solve(build, options("galerkin", 1024, 1e-3), processes) for processes in MODEL_PROCESSES]
    serial = sum(runs[0]["phase_seconds"][phase] for phase in ("setup", "files"))
    rate = runs[0]["flops_per_process"][0] / (runs[0]["seconds"] - serial)
    strong_path = paths(runs)
    strong = seconds(fitted(strong_path[:, 0], lambda p: np.c_[1 / p, np.log2(p)]), strong_path)
    weak_path = paths([solve(build, options("galerkin", 4 * p, 1e-3), p) for p in MODEL_PROCESSES])
    slope, offset = np.polyfit(np.log(np.log2(4 * measured)), np.log(weak_path[:, 0]), 1)
    weak = seconds(np.exp(offset) * np.log2(4 * shown) ** slope, weak_path)
    print_table("Counted at d = 1024", ["processes", *map(str, MODEL_PROCESSES)], [
        ["GFlop, busiest process", *(f"{max(run['flops_per_process']) / 1e9:.2f}" for run in runs)],
        ["MB sent, busiest process", *(f"{max(run['bytes_sent_per_process']) / 1e6:.1f}" for run in runs)],
        ["messages, busiest process", *(max(run["messages_sent_per_process"]) for run in runs)],
        ["GFlop on the critical path", *(f"{flops / 1e9:.2f}" for flops in strong_path[:, 0])]])
    print_table(f"Model, at {rate / 1e9:.1f} GFlop/s a process", ["processes", *(f"{p:.0f}" for p in shown)], [
        ["strong, d = 1024: speed-up", *(f"{strong[0] / value:.0f}" for value in strong)],
        [f"the same with {serial:.1f} s of start-up and output",
         *(f"{(strong[0] + serial) / (value + serial):.0f}" for value in strong)],
        ["weak, d = 4 a process: seconds", *(f"{value:.3f}" for value in weak)]])


def checkpoints(build: Path) -> None:
    run = solve(build, options("galerkin", 1024, 1e-3, "--checkpoint=c.h5 --checkpoint-every=0"), 2)
    each = run["checkpoint_seconds"] / run["checkpoints"]
    print_table("Checkpoints at d = 1024", ["seconds each", "share of the default interval"],
                [[f"{each:.2f}", f"{each / 600:.2%}"]])


def coupled(build: Path) -> None:
    def row(case: tuple[int, float]) -> Row:
        diffusion = f"tridiag:2,{case[1]:g}"
        run = solve(build, options("galerkin", case[0], 1e-2, f"--diffusion={diffusion} --max-walltime=600"), 2)
        return [diffusion, case[0], run["status"], f"{run['seconds']:.0f}", f"{run['error_upper']:.1e}",
                run["max_rank"], megabytes(run)]

    print_table("Galerkin at 1e-2, on two processes", ["diffusion", "d", "status", "seconds", "bound", "rank", "MB"],
                map(row, [(64, -0.5), (8, -1), (16, -1)]))


def wider(build: Path) -> None:
    scale = kernels(build, 1)["dgemm"] / REFERENCE_DGEMM

    def row(case: tuple[str, int, float, str]) -> Row:
        name, dim, tol, more = case
        run = solve(build, f"--dim={dim} --tol={tol} {more}", 2)
        return [name, dim, f"{tol:.0e}", f"{scale * run['seconds']:.1f}", run["max_rank"], megabytes(run)]

    print_table("Wider problems on two processes, scaled to a dgemm of 40 GFlop/s",
                ["problem", "d", "tol", "seconds", "rank", "MB"], map(row, WIDER_CASES))


def main() -> None:
    sections = {section.__name__: section
                for section in (single_core, growth, parallel, scalapack, model, checkpoints, coupled, wider)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    given = arguments.parse_args()
    for name in given.only:
        sections[name](given.build)


if __name__ == "__main__":
    main()
